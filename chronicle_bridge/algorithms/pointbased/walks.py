"""Finds the beliefs at which the policy is improved."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.algorithms.pointbased.upper import UpperBound
from chronicle_bridge.base.arrays import BATCH_CELLS, groups, pick
from chronicle_bridge.model.interface import normalised

_CURIOSITY = 0.1
"""The chance that a walk attempts a random event."""


def seed_points(upper: UpperBound) -> None:
    """Give every story state a typical belief, and the typical beliefs after the hits that lead to it."""
    model = upper.model
    history = [model.first_beliefs(1)]
    for _ in range(20):
        history.append(model.chain.predict(history[-1]))
    typical = np.mean(history[1:], axis=0)
    entries, chances = normalised(typical * model.chances)
    arrivals: dict[int, set[int]] = {story_state: set() for story_state in upper.points}
    for story_state in upper.points:
        for event, target in enumerate(model.dfa.rows[story_state]):
            if target != story_state and target in arrivals and chances[event] > 0:
                arrivals[target].add(event)
    for story_state, events in arrivals.items():
        upper.outcomes.check_time()
        upper.add_points(story_state, np.concatenate([typical, entries[sorted(events)[:8]]]))


def walk(upper: UpperBound, generator: np.random.Generator, wanted: int, length: int) -> None:
    """Follow the policy from the start and from known points, and add up to `wanted` points a story state."""
    model, outcomes = upper.model, upper.outcomes
    each = max(1, min(wanted // 2, BATCH_CELLS // (model.size * length * 2 * len(upper.points))))
    beliefs = np.concatenate([own[generator.integers(len(own), size=each)] for own in upper.points.values()])
    story_states = np.repeat(list(upper.points), each)
    beliefs = np.concatenate([beliefs, model.first_beliefs(len(beliefs))])
    story_states = np.concatenate([story_states, np.zeros_like(story_states)])
    going_on = model.dfa.live & ~model.dfa.accepting
    seen = []
    for _ in range(length):
        outcomes.check_time()
        draws = generator.random((4, len(beliefs)))
        events = generator.integers(model.event_count, size=len(beliefs))
        for story_state, places in groups(np.where(draws[0] < _CURIOSITY, -1, story_states)):
            if story_state >= 0:
                events[places] = upper.attempts(story_state, beliefs[places])
        states = pick(model.chain.predict(beliefs), draws[1])
        hits = draws[2] < model.chances[events, states]
        beliefs = model.update(
            beliefs, story_states, events, hits, model.observation.emissions.sample(states, draws[3])
        )
        story_states = np.where(hits, model.dfa.table[story_states, events], story_states)
        beliefs, story_states = beliefs[going_on[story_states]], story_states[going_on[story_states]]
        seen.append((beliefs, story_states))
        if not len(beliefs):
            break
    beliefs, story_states = map(np.concatenate, zip(*seen, strict=True))
    for story_state, places in groups(story_states):
        upper.add_points(story_state, beliefs[generator.permutation(places)[: 8 * wanted]], wanted)
