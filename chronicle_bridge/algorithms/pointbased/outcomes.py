"""The outcomes of an attempt, for whole batches of beliefs and vectors."""

from __future__ import annotations

import time

import numpy as np

from chronicle_bridge.base.arrays import Floats, Ints
from chronicle_bridge.model.interface import FINITE_BELOW, RUINOUS
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp


class Outcomes:
    """Also keeps the deadline, which every long loop checks."""

    def __init__(self, model: GoalPomdp, deadline: float) -> None:
        self.model, self.deadline = model, deadline
        self.likelihood = model.observation.likelihood
        self.readings = len(self.likelihood)
        self.events = np.arange(model.event_count)
        self._probe = np.random.default_rng(0).random(model.size)

    def check_time(self) -> None:
        if time.perf_counter() > self.deadline:
            raise TimeoutError

    def weights(self, events: Ints, hit: int) -> Floats:
        """`[i, y, s]` is the chance of `hit` and reading y, if `events[i]` is attempted and s is entered."""
        chances = self.model.chances[events]
        return (chances if hit else 1 - chances)[:, None] * self.likelihood

    def branches(self, story_state: int) -> list[tuple[int, int, Ints]]:
        """List (hit, next story state, events), covering a miss and a hit on every event."""
        row = self.model.dfa.table[story_state]
        hits = [(1, target, np.flatnonzero(row == target)) for target in set(row.tolist())]
        return [(0, story_state, self.events), *hits]

    def keys(self, beliefs: Floats) -> list[int]:
        """Give equal numbers to beliefs that are equal but for rounding."""
        return np.rint((np.sqrt(beliefs) + (beliefs > 0)) @ self._probe * 1e10).astype(np.int64).tolist()


def capped(costs: Floats) -> Floats:
    """Restore `RUINOUS` wherever a mean gave it any weight."""
    costs[costs > FINITE_BELOW] = RUINOUS
    return costs
