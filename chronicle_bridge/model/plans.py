"""What a back end hands back: a description of how to act, which the policies stage runs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from chronicle_bridge.base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class VectorPlan:
    """In story state q, attempt `events[q][i]` for the row i of `costs[q]` that is least at the belief."""

    costs: dict[int, Floats]
    events: dict[int, Ints]


@dataclass(frozen=True, eq=False)
class TablePlan:
    """For a robot that sees the world: attempt `events[q, s]`."""

    events: Ints


@dataclass(frozen=True, eq=False)
class GraphPlan:
    """A controller: in node n attempt `events[n]`, then go to `following[n, hit, reading]` (-1: none)."""

    events: Ints
    following: Ints
    start: int


@dataclass(frozen=True)
class RulePlan:
    """A built-in rule that needs only the model: `qmdp`, `greedy` or `random`."""

    rule: str


class Planner(ABC):
    """An online solver, asked for one attempt at a time. The caller keeps the exact belief."""

    @abstractmethod
    def choose(self, belief: Floats, story_state: int, seed: int) -> int:
        """Give the number of the event to attempt. Any randomness should come from `seed`."""

    def close(self) -> None:  # noqa: B027 (most planners hold nothing)
        """Release whatever the planner holds."""


StoredPlan = VectorPlan | TablePlan | GraphPlan | RulePlan
Plan = StoredPlan | Planner


def least(costs: Floats) -> Ints:
    """Give each row's first column within rounding of its least, so that last digits break no ties."""
    lowest = costs.min(axis=1, keepdims=True)
    return (costs <= lowest + 1e-12 * np.abs(lowest)).argmax(axis=1)
