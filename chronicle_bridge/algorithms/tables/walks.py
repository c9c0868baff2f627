"""Finds the beliefs that good policies meet, by playing episodes."""

from __future__ import annotations

from functools import partial

import numpy as np

from chronicle_bridge.algorithms.tables.work import Work
from chronicle_bridge.base.arrays import Floats, Ints, groups
from chronicle_bridge.model.interface import Model, normalised
from chronicle_bridge.model.plans import VectorPlan

_HOPEFUL, _SEEING, _GUIDES = 0, 1, 4
"""Of every four walkers, one trusts the informed bound, one acts as if it saw the state, and two follow the plan."""
_MOST_STRAYING = 0.2


def walk(
    model: Model,
    plan: VectorPlan,
    informed: Floats,
    walkers: int,
    length: int,
    generator: np.random.Generator,
    work: Work,
) -> tuple[Ints, Floats]:
    """List the known states and beliefs that are met, in a random order that favours the early and the common."""
    first = generator.choice(len(model.start.chances), walkers, p=model.start.chances)
    known, states = model.start.known[first], model.start.states[first]
    beliefs, guides = model.start_beliefs(known), np.arange(walkers) % _GUIDES
    straying = generator.random(walkers) * _MOST_STRAYING
    trail = []
    for step in range(length):
        kept = ~model.goal[known, states] & model.sure[known, states]
        known, states, guides, straying = known[kept], states[kept], guides[kept], straying[kept]
        beliefs = normalised(beliefs[kept] * ~model.goal[known])[0]
        trail.append((known, beliefs, np.full(len(known), max(model.discount, 0.5) ** (step / 2))))
        if not len(known):
            break
        actions = model.seeing.actions[known, states]
        for own, places in groups(known):
            chosen = work.product(beliefs[places], informed[own]).argmin(axis=1)
            if own in plan.costs:
                planned = plan.actions[own][work.product(beliefs[places], plan.costs[own].T).argmin(axis=1)]
                chosen = np.where(guides[places] == _HOPEFUL, chosen, planned)
            actions[places] = np.where(guides[places] == _SEEING, actions[places], chosen)
            work.add(0, 6)
        strays = generator.random(len(known)) < straying
        actions[strays] = generator.integers(model.action_count, size=strays.sum())
        states, signals, readings = model.sample(known, states, actions, partial(_draws, generator, len(known)))
        work.add(10 * beliefs.size, 50 + 12 * len(np.unique(known * model.action_count + actions)))
        beliefs, known = model.update(beliefs, known, actions, signals, readings), signals
    known, beliefs, weights = map(np.concatenate, zip(*trail, strict=True))
    keys = (known + beliefs @ generator.random(model.size)).round(9)
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    order = firsts[np.argsort(generator.exponential(size=len(firsts)) / np.bincount(places, weights))]
    return known[order], beliefs[order]


def _draws(generator: np.random.Generator, count: int, purpose: Ints | int) -> Floats:
    return generator.random(count)
