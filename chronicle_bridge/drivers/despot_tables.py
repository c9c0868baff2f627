"""The tables from which our DESPOT program plans: the flat layout's steps, and the bounds of its search."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from chronicle_bridge.base.arrays import Array, Floats, groups
from chronicle_bridge.drivers.regrets import regrets
from chronicle_bridge.model.interface import RUINOUS
from chronicle_bridge.model.layouts.interface import Layout

_VERSION = 1
_MOST_SWEEPS = 2000
_HORIZONS = 7
"""After this many times 1 / (1 - discount) sweeps, a thousandth of the first error is left."""


class Tables:
    """Every table is of costs, `[state, action]`. DESPOT maximises, so our optimistic bound is its upper one."""

    def __init__(self, layout: Layout, discount: float, options: Mapping[str, Any]) -> None:
        layout.check_size(every_action=True)
        self.layout, self.discount, model = layout, discount, layout.model
        self.moves = sparse.vstack(layout.matrices(layout.transitions(), layout.size), format="csr")
        self.plain = layout.cost_table(discount)
        self.over = model.goal[layout.known, layout.hidden] | (layout.known < 0)
        if options["rewards"] == "plain":
            self.costs = self.plain
            seeing = self._sweep(lambda table: table.min(axis=1, keepdims=True), self.costs.min())
        else:
            self.over |= ~model.sure[layout.known, layout.hidden]
            self.costs = seeing = self._regrets()
        self.seeing_actions = seeing.argmin(axis=1)
        self.optimistic = seeing if options["upper"] == "mdp" else self._for_ever(self.costs.min())
        self.pessimistic = self._pessimistic(options["lower"], options["rewards"])

    def _regrets(self) -> Floats:
        layout = self.layout
        table = np.zeros((layout.size, layout.action_count))
        for known, states in groups(layout.known):
            if known >= 0:
                own = regrets(layout.model, known)[:, layout.hidden[states]].T
                table[states, : own.shape[1]], table[states, own.shape[1] :] = own, RUINOUS
        return table

    def _pessimistic(self, lower: str | None, rewards: str) -> Floats:
        finite = np.where(self.costs < RUINOUS, self.costs, 0)
        dearest = finite.max(axis=0).min() if rewards == "plain" else finite.max()
        if lower == "trivial":
            return self._for_ever(dearest)
        if rewards == "plain" or self.layout.model.discount < 1:
            return self._sweep(lambda table: table, finite.max(axis=0))
        # A robot that never finishes regrets the whole cost of each step, on average.
        idling = np.abs(self.plain[~self.over].min(axis=1)).max(initial=0) or dearest
        return self.costs + self.discount * self._for_ever(idling)

    def _for_ever(self, cost: Any) -> Floats:
        return np.full(self.costs.shape, cost / (1 - self.discount))

    def _sweep(self, later: Callable[[Floats], Floats], first: Any) -> Floats:
        """Iterate from a cost of `first` at every step. `later` picks the costs to go from the last table."""
        table, count = self._for_ever(first), self.layout.action_count
        blocks = [self.moves[action * len(table) : (action + 1) * len(table)] for action in range(count)]
        for _ in range(min(_MOST_SWEEPS, math.ceil(_HORIZONS / (1 - self.discount)))):
            ahead = np.broadcast_to(later(table) * ~self.over[:, None], table.shape)
            means = [block @ column for block, column in zip(blocks, ahead.T, strict=True)]
            table = np.minimum(RUINOUS, self.costs + self.discount * np.column_stack(means))
        return table

    def write(self, stream: BinaryIO) -> None:
        for array in self._arrays():
            stream.write(np.int64(array.size).tobytes() + array.tobytes())

    def _arrays(self) -> Iterator[Array]:
        layout = self.layout
        yield from (np.array([_VERSION], dtype=np.int32), self.over, self.seeing_actions.astype(np.int32))
        yield from (-self.costs, -self.pessimistic, -self.optimistic)
        # In the order of their hidden states, one draw moves the world alike whatever the action.
        order = np.argsort(layout.hidden, kind="stable")
        moves = self.moves[:, order].sorted_indices()
        yield from (moves.indptr.astype(np.int64), order[moves.indices].astype(np.int32), moves.data)
        seen = sparse.vstack(layout.matrices(layout.observations(), layout.outcome_count), format="csr")
        yield from (seen.indptr.astype(np.int64), seen.indices.astype(np.int32), seen.data)
