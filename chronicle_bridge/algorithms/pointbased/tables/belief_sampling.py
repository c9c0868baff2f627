"""Belief sampling: finds the beliefs that good policies meet, by playing episodes.

The episodes follow the alpha vectors, the fast informed bound, or the underlying MDP's policy as in FSVI, with some
random actions. As in HSVI, the beliefs with the greatest weighted gap are added too.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from chronicle_bridge.algorithms.pointbased.tables.alpha_vectors import AlphaVectors
from chronicle_bridge.algorithms.pointbased.tables.belief_graph import MOST_CELLS
from chronicle_bridge.algorithms.pointbased.tables.sawtooth import SawtoothBound
from chronicle_bridge.algorithms.pointbased.work import Work
from chronicle_bridge.base.arrays import Floats, Ints, greatest, groups
from chronicle_bridge.model.beliefs import normalised, start_beliefs
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.plans import VectorPlan

_BY_LOWER_BOUND, _BY_MDP, _GUIDES = 0, 1, 4
"""Of every four episodes, one follows the informed bound, one the underlying MDP, and two the alpha vectors."""
_MOST_EXPLORATION = 0.2
_MOST_SAMPLED_CELLS = 8_000_000
_GROWTH = 0.6
"""A round adds this share of nodes."""


def grow(sawtooth: SawtoothBound, vectors: AlphaVectors, progress: float, generator: np.random.Generator) -> Ints:
    """Choose the points to expand next: no more than the memory, and the work left after `progress`, can take."""
    graph, model = vectors.graph, vectors.graph.model
    count = max(min(100, 20 + model.graph.count // 10), int(_GROWTH * len(graph)))
    room = min(MOST_CELLS / graph.cells - 1, 1 / max(progress, 1e-3))
    count = max(1, min(count, int(0.75 * room * len(graph))))
    length = int(min(3 * graph.horizon, 200, max(2, _MOST_SAMPLED_CELLS / 12 / model.size)))
    episodes = max(12, min(5 * count, _MOST_SAMPLED_CELLS // model.size) // length)
    plan = vectors.in_use().plan(everywhere=False)
    met = graph.add_beliefs(*sample_beliefs(model, plan, sawtooth.informed, episodes, length, generator, graph.work))
    return np.append(met[~np.isin(met, graph.points)][:count], _widest_gaps(sawtooth, vectors, count // 3))


def _widest_gaps(sawtooth: SawtoothBound, vectors: AlphaVectors, count: int) -> Ints:
    """List the points beyond the nodes with the greatest gap, weighted by the visits of the lower bound's policy."""
    visits = sawtooth.visits()
    weighted = visits * (vectors.values - sawtooth.values)[: len(visits)]
    weighted[vectors.graph.points] = 0
    return greatest(weighted, count)


def sample_beliefs(
    model: Model,
    plan: VectorPlan,
    informed: Floats,
    episodes: int,
    length: int,
    generator: np.random.Generator,
    work: Work,
) -> tuple[Ints, Floats]:
    """List the observed states and beliefs that are met, in a random order that favours the early and the common."""
    first = generator.choice(len(model.start.chances), episodes, p=model.start.chances)
    observed, states = model.start.observed[first], model.start.states[first]
    beliefs, guides = start_beliefs(model, observed), np.arange(episodes) % _GUIDES
    exploration = generator.random(episodes) * _MOST_EXPLORATION
    met = []
    for step in range(length):
        kept = ~model.goal[observed, states] & model.reachability.winning[observed, states]
        observed, states, guides, exploration = observed[kept], states[kept], guides[kept], exploration[kept]
        beliefs = normalised(beliefs[kept] * ~model.goal[observed])[0]
        met.append((observed, beliefs, np.full(len(observed), max(model.discount, 0.5) ** (step / 2))))
        if not len(observed):
            break
        actions = model.mdp.solution.actions[observed, states]
        for origin, places in groups(observed):
            chosen = work.product(beliefs[places], informed[origin]).argmin(axis=1)
            if origin in plan.costs:
                planned = plan.actions[origin][work.product(beliefs[places], plan.costs[origin].T).argmin(axis=1)]
                chosen = np.where(guides[places] == _BY_LOWER_BOUND, chosen, planned)
            actions[places] = np.where(guides[places] == _BY_MDP, actions[places], chosen)
            work.add(0, 6)
        exploring = generator.random(len(observed)) < exploration
        actions[exploring] = generator.integers(model.action_count, size=exploring.sum())
        states, signals, observations = model.sample(
            observed, states, actions, partial(_draws, generator, len(observed))
        )
        work.add(10 * beliefs.size, 50 + 12 * len(np.unique(observed * model.action_count + actions)))
        beliefs, observed = model.update(beliefs, observed, actions, signals, observations), signals
    observed, beliefs, weights = map(np.concatenate, zip(*met, strict=True))
    keys = (observed + beliefs @ generator.random(model.size)).round(9)
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    order = firsts[np.argsort(generator.exponential(size=len(firsts)) / np.bincount(places, weights))]
    return observed[order], beliefs[order]


def _draws(generator: np.random.Generator, count: int, purpose: Ints | int) -> Floats:
    return generator.random(count)
