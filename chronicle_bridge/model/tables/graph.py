"""What can follow what in a table model, whatever the chances."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Bools, Floats, Ints
from chronicle_bridge.world.rows import Rows


class Graph:
    """`costs`, and every set of *choices*, is an `[action, state]` table."""

    def __init__(self, moves: Rows, costs: Floats) -> None:
        self.moves, self.costs, self.count = moves, costs, moves.width

    @cached_property
    def matrix(self) -> Any:
        return self.moves.sparse()

    def after(self, values: Floats | Bools) -> Floats:
        """Give each choice's mean of `values` one step later."""
        return (self.matrix @ values).reshape(self.costs.shape)

    def links(self, choices: Bools) -> tuple[Ints, Ints]:
        """List the state before and the state after for each way in which one of `choices` can turn out."""
        rows = np.flatnonzero(choices)
        counts = self.moves.counts
        return np.repeat(rows % self.count, counts[rows]), self.moves.columns[np.repeat(choices.ravel(), counts)]

    def nearer(self, targets: Bools, choices: Bools) -> Ints:
        """Give each state's next on a shortest way to `targets` by `choices`: `count` if it is there, or below 0."""
        before, after = self.links(choices)
        return self._search(targets, after, before)

    def reached(self, origins: Bools, choices: Bools) -> Bools:
        return self._search(origins, *self.links(choices)) >= 0

    def _search(self, origins: Bools, tails: Ints, heads: Ints) -> Ints:
        from scipy.sparse import csgraph

        firsts = np.flatnonzero(origins)
        links = self._square(np.append(tails, np.full(len(firsts), self.count)), np.append(heads, firsts))
        return csgraph.breadth_first_order(links, self.count)[1][:-1].astype(np.int64)

    def _square(self, tails: Ints, heads: Ints) -> Any:
        """Give the links as a matrix, with one spare state."""
        from scipy.sparse import csr_array

        places = tails.astype(np.int32), heads.astype(np.int32)
        return csr_array((np.ones(len(tails), dtype=bool), places), shape=(self.count + 1,) * 2)

    @cached_property
    def goal(self) -> Bools:
        """The states from which nothing is ever paid or earned again."""
        free = ~self.costs.any(axis=0)
        if not free.any():
            return free
        return self.nearer(~free, np.broadcast_to(free, self.costs.shape)) < 0
