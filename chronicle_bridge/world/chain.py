"""The world's Markov chain, held as independent parts that are never multiplied out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints
from chronicle_bridge.world.rows import Rows

_DENSE_STATES = 200
"""Up to this size a dense matrix product beats a sparse one."""
_GROUP_STATES = 32
"""Neighbouring tiny parts are applied together, up to this size, to save passes over the vector."""


@dataclass(frozen=True, eq=False)
class Part:
    """One independently moving piece of the world, over the states that it can reach."""

    name: str
    states: tuple[str, ...]
    start: int
    rows: Rows


class Chain:
    """The reachable states of all parts together, numbered 0 to `size - 1`.

    A *cell* is a combination of the parts' states, numbered in mixed radix, and the world's states
    are the reachable cells in order. Vectors over states lie along the last axis.
    """

    def __init__(self, parts: tuple[Part, ...]) -> None:
        self.parts = parts
        self.shape = tuple(len(part.states) for part in parts)
        self.strides = tuple(math.prod(self.shape[index + 1 :]) for index in range(len(parts)))
        start = sum(part.start * stride for part, stride in zip(parts, self.strides, strict=True))
        self.cells = np.arange(self.shape[0]) if len(parts) == 1 else self._reachable_cells(start)
        self.size = len(self.cells)
        self.start = int(np.searchsorted(self.cells, start))

    def _reachable_cells(self, start: int) -> Ints:
        seen = np.zeros(math.prod(self.shape), dtype=bool)
        scratch = np.empty(len(seen), dtype=np.int32)
        frontier = np.array([start])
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
        if len(self.parts) == 1:
            return self.parts[0].states[state]
        cell = int(self.cells[state])
        return ", ".join(
            f"{part.name}={part.states[cell // stride % len(part.states)]}"
            for part, stride in zip(self.parts, self.strides, strict=True)
        )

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
    def _pattern(self) -> _Operator:
        parts = (replace(p, rows=replace(p.rows, chances=np.ones_like(p.rows.chances))) for p in self.parts)
        return _Operator(Chain(tuple(parts)))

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
        return self.expect(marked) > 0

    def ancestors(self, marked: Bools, through: Bools | None = None) -> Bools:
        """Add to `marked` every state that can reach it along states in `through`."""
        return self._closure(marked, np.ones(self.size, dtype=bool) if through is None else through, True)

    def descendants(self, marked: Bools) -> Bools:
        """Add to `marked` every state that it can reach."""
        return self._closure(marked, np.ones(self.size, dtype=bool), False)

    def _closure(self, marked: Bools, through: Bools, backward: bool) -> Bools:
        if self.sparse_matrix is not None:
            matrix = self.sparse_matrix.T.tocsr() if backward else self.sparse_matrix
            return _search(matrix, marked, through)
        apply = self.expect if backward else self.predict
        while (added := (apply(marked) > 0) & through & ~marked).any():
            marked = marked | added
        return marked

    @cached_property
    def sparse_matrix(self) -> Any:
        """P as a scipy array if the world is one large part, and `None` otherwise."""
        return self.parts[0].rows.sparse() if len(self.parts) == 1 and self.size > _DENSE_STATES else None

    @cached_property
    def _operator(self) -> _Operator:
        return _Operator(self)


def _step_part(cells: Ints, rows: Rows, size: int, stride: int, scratch: Array) -> Ints:
    """Move one part in each of `cells` in every way that it can, and list the distinct results."""
    own = cells // stride % size
    if rows.counts[own].sum() > 2 * len(scratch):  # a wide frontier: go through the grid, not a list
        grid = np.zeros(len(scratch), dtype=np.float32)
        grid[cells] = 1
        matrix = rows.dense().T > 0 if size <= _DENSE_STATES else rows.sparse().T > 0
        return np.flatnonzero(_apply([matrix.astype(np.float32)], grid[None], stride))
    places, columns, _ = rows.entries(own)
    moved = cells[places] + (columns - own[places]) * stride
    order = np.arange(len(moved), dtype=np.int32)
    scratch[moved] = order
    return moved[scratch[moved] == order]


def _search(matrix: Any, marked: Bools, through: Bools) -> Bools:
    """Search a sparse graph from all marked nodes at once, by way of one extra node."""
    from scipy.sparse import csgraph, csr_array

    size, sources = len(marked), np.flatnonzero(marked)
    columns = np.concatenate([np.where(through[matrix.indices], matrix.indices, size), sources])
    edges = np.append(matrix.indptr, len(columns))
    graph = csr_array((np.ones(len(columns)), columns.astype(np.int32), edges.astype(np.int32)), (size + 1,) * 2)
    found = np.zeros(size + 1, dtype=bool)
    found[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]


def _apply(factors: list[Any], vectors: Array, inner: int = 1) -> Array:
    """Multiply each row of `vectors` by the Kronecker product of `factors` and an identity of size `inner`."""
    shape = vectors.shape
    for factor in reversed(factors):
        size = factor.shape[0]
        if inner == 1:
            flat = vectors.reshape(-1, size)
            vectors = flat @ factor.T if isinstance(factor, np.ndarray) else (factor @ flat.T).T
        elif isinstance(factor, np.ndarray):
            vectors = factor @ vectors.reshape(-1, size, inner)
        else:
            turned = vectors.reshape(-1, size, inner).swapaxes(0, 1).reshape(size, -1)
            vectors = (factor @ turned).reshape(size, -1, inner).swapaxes(0, 1)
        inner *= size
    return vectors.reshape(shape)


class _Operator:
    """Applies P one factor at a time, on the grid of the states that the parts can enter.

    A part's start may never be entered again. Leaving it out shrinks the grid from (n + 1)^k cells
    to n^k, and then only the world's start lies outside, with one row of its own.
    """

    def __init__(self, chain: Chain) -> None:
        self.size, self.start = chain.size, chain.start
        self.factors: list[Any] = []
        inside, cells = np.ones(chain.size, dtype=bool), np.zeros(chain.size, dtype=np.int64)
        for index, part in enumerate(chain.parts):
            entered = np.bincount(part.rows.columns, minlength=len(part.states)) > 0
            entered |= len(chain.parts) == 1
            self._add(part.rows.restricted(np.flatnonzero(entered)))
            own = chain.coordinate(index)
            inside &= entered[own]
            cells = cells * entered.sum() + (np.cumsum(entered) - 1)[own]
        self.transposed = [factor.T for factor in self.factors]
        self.grid_size = math.prod(factor.shape[0] for factor in self.factors)
        self.states = _as_slice(np.flatnonzero(inside))
        self.cells = None if inside.sum() == self.grid_size else cells[inside]
        self.start_row = None
        if not inside.all():
            _, targets, chances = chain.successors(np.array([chain.start]))
            self.start_row = np.bincount(targets, chances, chain.size)

    def _add(self, rows: Rows) -> None:
        if self.factors and self.factors[-1].shape[0] * len(rows) <= _GROUP_STATES:
            self.factors[-1] = np.kron(self.factors[-1], rows.dense())
        else:
            thin = len(rows) > _DENSE_STATES and len(rows.columns) * 4 < len(rows) ** 2
            self.factors.append(rows.sparse() if thin else rows.dense())

    def _through_grid(self, factors: list[Any], vectors: Floats) -> Floats:
        if self.cells is None and self.start_row is None:
            return _apply(factors, vectors)
        result = np.zeros(vectors.shape)
        if self.cells is None:
            result[..., self.states] = _apply(factors, vectors[..., self.states])
        else:
            grid = np.zeros((*vectors.shape[:-1], self.grid_size))
            grid[..., self.cells] = vectors[..., self.states]
            result[..., self.states] = _apply(factors, grid)[..., self.cells]
        return result

    def expect(self, values: Floats) -> Floats:
        result = self._through_grid(self.factors, values)
        if self.start_row is not None:
            result[..., self.start] = values @ self.start_row
        return result

    def predict(self, beliefs: Floats) -> Floats:
        result = self._through_grid(self.transposed, beliefs)
        if self.start_row is not None and beliefs[..., self.start].any():
            result += beliefs[..., self.start, None] * self.start_row
        return result


def _as_slice(places: Ints) -> Ints | slice:
    """A slice copies nothing, so use one where the places are consecutive."""
    if len(places) and places[-1] - places[0] + 1 == len(places):
        return slice(int(places[0]), int(places[-1]) + 1)
    return places
