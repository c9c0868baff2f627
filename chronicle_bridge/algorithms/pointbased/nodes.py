"""The pool of controller nodes behind the upper bound."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints, groups
from chronicle_bridge.model.interface import RUINOUS
from chronicle_bridge.model.plans import VectorPlan

GOAL, RUIN = 0, 1


class Nodes:
    """Node n attempts `events[n]` and goes on to `children[n, hit, reading]`.

    Its vector `costs[n]` is at or above the backup of its children's. An anchor's children are other
    anchors, which are never dropped, so it does not list them.
    """

    def __init__(self, size: int, readings: int) -> None:
        self.count = 2
        self.costs = np.array([np.zeros(size), np.full(size, RUINOUS)])
        self.children = np.zeros((2, 2, readings), dtype=np.int64)
        self.events = np.zeros(2, dtype=np.int64)
        self.story_states = np.full(2, -1)

    def add(self, story_states: Ints | int, events: Ints, children: Ints | int, costs: Floats) -> Ints:
        added = np.arange(self.count, self.count + len(events))
        if self.count + len(events) > len(self.events):
            self._select(np.minimum(np.arange(2 * (self.count + len(events))), self.count - 1))
        self.story_states[added], self.events[added] = story_states, events
        self.children[added], self.costs[added] = children, costs
        self.count += len(events)
        return added

    def _select(self, rows: Ints) -> None:
        self.costs, self.children = self.costs[rows], self.children[rows]
        self.events, self.story_states = self.events[rows], self.story_states[rows]

    def _reached(self, roots: Array) -> Bools:
        reached, frontier = np.arange(self.count) <= RUIN, roots
        while len(frontier):
            reached[frontier] = True
            frontier = np.unique(self.children[frontier])
            frontier = frontier[~reached[frontier]]
        return reached

    def keep(self, roots: Ints) -> Ints:
        """Drop what `roots` cannot reach, and give each old node's new number."""
        reached = self._reached(roots)
        number = np.cumsum(reached) - 1
        self._select(np.flatnonzero(reached))
        self.children, self.count = number[self.children], len(self.events)
        return number

    def plan(self, roots: Ints) -> VectorPlan:
        rows = np.flatnonzero(self._reached(roots))[RUIN + 1 :]
        members = {story_state: rows[places] for story_state, places in groups(self.story_states[rows])}
        return VectorPlan(
            {story_state: self.costs[own] for story_state, own in members.items()},
            {story_state: self.events[own] for story_state, own in members.items()},
        ).pruned()
