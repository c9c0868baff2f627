"""The controller behind the upper bound."""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np

from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints, groups
from chronicle_bridge.model.interface import RUINOUS
from chronicle_bridge.model.plans import VectorPlan

GOAL, RUIN = 0, 1
SLOTS = 3
"""The most children among which one outcome is shared, unless the first policy needs more."""


class Wiring(NamedTuple):
    """Node n takes `actions[n]`. After outcome o it goes on to `children[n, o, i]` with chance `shares[n, o, i]`."""

    known: Ints
    actions: Ints
    children: Ints
    shares: Floats

    @classmethod
    def sure(cls, known: Ints, actions: Ints, children: Ints, slots: int) -> Wiring:
        """Give each outcome one child."""
        children = np.repeat(children[:, :, None], slots, axis=2)
        return cls(known, actions, children, np.zeros(children.shape) + (np.arange(slots) == 0))

    def chosen(self, rows: Array | slice) -> Wiring:
        return Wiring(self.known[rows], self.actions[rows], self.children[rows], self.shares[rows])

    @staticmethod
    def joined(*parts: Wiring) -> Wiring:
        return Wiring(*map(np.concatenate, zip(*parts, strict=True)))

    def leaning(self, favourites: Ints, steps: Floats) -> Wiring:
        """Move the part `steps[n, o]` of each outcome's shares to the child `favourites[n, o]`."""
        shares = self.shares * (1 - steps[:, :, None])
        shares[(self.children == favourites[:, :, None]) | (shares < 0.05 * steps[:, :, None])] = 0
        slots = shares.argmin(axis=2)[:, :, None] == np.arange(shares.shape[2])
        shares[slots] = 0
        shares[slots] = 1 - shares.sum(axis=2).ravel()
        children = np.where(slots | (shares == 0), favourites[:, :, None], self.children)
        return Wiring(self.known, self.actions, children, shares)


class Nodes:
    """Each node's vector `costs[n]` is at or above the backup of its children's. A node never changes.

    `visits[n, s]` is a guess at how often the node acts in each state.
    """

    def __init__(self, size: int, outcomes: int, slots: int) -> None:
        self.count, self.slots = 2, slots
        ends = np.full(2, -1)
        self.wiring = Wiring.sure(ends, ends.copy(), np.zeros((2, outcomes), dtype=np.int64), slots)
        self.costs = np.array([np.zeros(size), np.full(size, RUINOUS)])
        self.visits = np.zeros_like(self.costs)

    def add(self, wiring: Wiring, costs: Floats, visits: Floats | float = 0) -> Ints:
        added = self.count + np.arange(len(costs))
        if self.count + len(costs) > len(self.costs):
            self._select(np.minimum(np.arange(2 * (self.count + len(costs))), self.count - 1))
        for table, rows in zip((*self.wiring, self.costs, self.visits), (*wiring, costs, visits), strict=True):
            table[added] = rows
        self.count += len(costs)
        return added

    def _select(self, rows: Ints) -> None:
        self.wiring, self.costs, self.visits = self.wiring.chosen(rows), self.costs[rows], self.visits[rows]

    def reached(self, roots: Ints) -> Bools:
        reached, frontier = np.arange(self.count) <= RUIN, roots
        while len(frontier):
            reached[frontier] = True
            frontier = np.unique(self.wiring.children[frontier])
            frontier = frontier[~reached[frontier]]
        return reached

    def keeping(self, roots: Ints) -> tuple[Nodes, Ints]:
        """Give a copy without what `roots` cannot reach, and each old node's number in it."""
        reached, kept = self.reached(roots), copy(self)
        number = np.cumsum(reached) - 1
        kept._select(np.flatnonzero(reached))
        kept.wiring.children[:], kept.count = number[kept.wiring.children], len(kept.costs)
        return kept, number

    def plan(self, roots: Ints) -> VectorPlan:
        rows = np.flatnonzero(self.reached(roots))[RUIN + 1 :]
        members = {known: rows[places] for known, places in groups(self.wiring.known[rows])}
        return VectorPlan(
            {known: self.costs[own] for known, own in members.items()},
            {known: self.wiring.actions[own] for known, own in members.items()},
        ).pruned()
