"""The world's Markov chain, held as independent parts that are never multiplied out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints
from chronicle_bridge.world.operator import DENSE_STATES, Operator, apply
from chronicle_bridge.world.rows import Rows, search

BEFORE_START = "(start)"
"""The name of the virtual state that stands for a start distribution."""


@dataclass(frozen=True, eq=False)
class Part:
    """One independently moving piece of the world, over the states that it can reach.

    `opening` is the distribution of its start, if the world's start is uncertain.
    """

    name: str
    states: tuple[str, ...]
    start: int
    rows: Rows
    opening: Floats | None = None


class Chain:
    """The reachable states of all parts together, numbered 0 to `size - 1`.

    A *cell* is a combination of the parts' states, numbered in mixed radix, and the world's states
    are the reachable cells in order. Vectors over states lie along the last axis.

    An uncertain start is one more state, the last, which is never entered and moves as the start
    distribution does. So `start` is always one state. Users see only the `real_size` states before it.
    """

    def __init__(self, parts: tuple[Part, ...]) -> None:
        self.parts = parts
        self.shape = tuple(len(part.states) for part in parts)
        self.strides = tuple(math.prod(self.shape[index + 1 :]) for index in range(len(parts)))
        start = sum(part.start * stride for part, stride in zip(parts, self.strides, strict=True))
        self.cells = np.arange(self.shape[0]) if len(parts) == 1 else self._reachable_cells(start)
        self.size = len(self.cells)
        self.start = int(np.searchsorted(self.cells, start))
        self.real_size = self.size - (parts[0].opening is not None)

    def _reachable_cells(self, start: int) -> Ints:
        seen = np.zeros(math.prod(self.shape), dtype=bool)
        scratch = np.empty(len(seen), dtype=np.int32)
        frontier = np.array([start])
        if self.parts[0].opening is not None:
            openings = (np.flatnonzero(part.opening) for part in self.parts if part.opening is not None)
            own = (states * stride for states, stride in zip(openings, self.strides, strict=True))
            frontier = np.append(reduce(np.add.outer, own), start)
        while len(frontier):
            seen[frontier] = True
            for part, size, stride in zip(self.parts, self.shape, self.strides, strict=True):
                frontier = _step_part(frontier, part.rows, size, stride, scratch)
            frontier = frontier[~seen[frontier]]
        return np.flatnonzero(seen)

    def coordinate(self, part: int, states: Ints | slice = slice(None)) -> Ints:
        """Give one part's own state in each of the world's `states`."""
        return self.cells[states] // self.strides[part] % self.shape[part]

    def state_name(self, state: int) -> str:
        """Name a state: `bank`, or with parts `alice=D, bob=S`."""
        if state == self.real_size:
            return BEFORE_START
        if len(self.parts) == 1:
            return self.parts[0].states[state]
        cell = int(self.cells[state])
        return ", ".join(
            f"{part.name}={part.states[cell // stride % len(part.states)]}"
            for part, stride in zip(self.parts, self.strides, strict=True)
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the real states."""
        return tuple(map(self.state_name, range(self.real_size)))

    def shown(self, beliefs: Floats) -> Floats:
        """Give beliefs over the real states, with the start distribution in place of the virtual state."""
        return beliefs if self.real_size == self.size else beliefs[..., :-1] + beliefs[..., -1:] * self._opening

    @cached_property
    def _opening(self) -> Floats:
        own = (p.opening[self.coordinate(index)] for index, p in enumerate(self.parts) if p.opening is not None)
        return reduce(np.multiply, own)[:-1]

    def sample(self, states: Ints, draws: Floats) -> Ints:
        """Move each of `states` one step, given a row of draws for each part."""
        cells = np.zeros_like(states)
        for index, part in enumerate(self.parts):
            cells += part.rows.sample(self.coordinate(index, states), draws[index]) * self.strides[index]
        return cells if len(self.parts) == 1 else np.searchsorted(self.cells, cells)

    @cached_property
    def successor_counts(self) -> Ints:
        counts = (part.rows.counts[self.coordinate(index)] for index, part in enumerate(self.parts))
        return reduce(np.multiply, counts)

    def count_moves(self, weights: Array) -> Floats:
        """Sum `weights` over each state's possible next states."""
        return self._pattern.expect(np.asarray(weights, dtype=np.float64))

    @cached_property
    def _pattern(self) -> Operator:
        return Operator(self, pattern=True)

    def successors(self, states: Ints) -> tuple[Ints, Ints, Floats]:
        """List the moves from `states`: the place in `states`, the next state and the chance of each."""
        origins, cells, chances = np.arange(len(states)), np.zeros_like(states), np.ones(len(states))
        for index, part in enumerate(self.parts):
            places, columns, factors = part.rows.entries(self.coordinate(index, states)[origins])
            origins, chances = origins[places], chances[places] * factors
            cells = cells[places] + columns * self.strides[index]
        return origins, np.searchsorted(self.cells, cells), chances

    def expect(self, values: Array) -> Floats:
        """Give, for each state, the mean of `values` over the next state: P v."""
        return self._operator.expect(np.asarray(values, dtype=np.float64))

    def predict(self, beliefs: Array) -> Floats:
        """Push distributions one step forward: b P."""
        return self._operator.predict(np.asarray(beliefs, dtype=np.float64))

    def may_enter(self, marked: Bools) -> Bools:
        """Mark the states from which the next state can be a marked one."""
        return self._support.expect(marked.astype(np.float64)) > 0

    def may_follow(self, marked: Bools) -> Bools:
        """Mark the states that can come next after a marked one."""
        return self._support.predict(marked.astype(np.float64)) > 0

    def ancestors(self, marked: Bools, through: Bools | None = None) -> Bools:
        """Add to `marked` every state that can reach it along states in `through`."""
        return self._closure(marked, np.ones(self.size, dtype=bool) if through is None else through, True)

    def descendants(self, marked: Bools) -> Bools:
        """Add to `marked` every state that it can reach."""
        return self._closure(marked, np.ones(self.size, dtype=bool), False)

    def _closure(self, marked: Bools, through: Bools, backward: bool) -> Bools:
        if self.sparse_matrix is not None:
            matrix = self.sparse_matrix.T.tocsr() if backward else self.sparse_matrix
            return search(matrix, marked, through)
        step = self.may_enter if backward else self.may_follow
        while (added := step(marked) & through & ~marked).any():
            marked = marked | added
        return marked

    @cached_property
    def _support(self) -> Operator:
        """An operator that has P's zeros and no others, though a product of tiny chances may underflow."""
        least = math.prod(float(part.rows.chances.min()) for part in self.parts)
        return self._operator if least > 1e-300 else self._pattern

    @cached_property
    def sparse_matrix(self) -> Any:
        """P as a scipy array if the world is one large part, and `None` otherwise."""
        return self.parts[0].rows.sparse() if len(self.parts) == 1 and self.size > DENSE_STATES else None

    @cached_property
    def _operator(self) -> Operator:
        return Operator(self)


def _step_part(cells: Ints, rows: Rows, size: int, stride: int, scratch: Array) -> Ints:
    """Move one part in each of `cells` in every way that it can, and list the distinct results."""
    own = cells // stride % size
    if rows.counts[own].sum() > 2 * len(scratch):  # a wide frontier: go through the grid, not a list
        grid = np.zeros(len(scratch), dtype=np.float32)
        grid[cells] = 1
        matrix = rows.dense().T > 0 if size <= DENSE_STATES else rows.sparse().T > 0
        return np.flatnonzero(apply([matrix.astype(np.float32)], grid[None], stride))
    places, columns, _ = rows.entries(own)
    moved = cells[places] + (columns - own[places]) * stride
    order = np.arange(len(moved), dtype=np.int32)
    scratch[moved] = order
    return moved[scratch[moved] == order]
