"""The product of the parts' matrices, applied without ever being formed."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from chronicle_bridge.base.arrays import Array, Floats, Ints, batches
from chronicle_bridge.world.rows import Rows

if TYPE_CHECKING:
    from chronicle_bridge.world.chain import Chain

DENSE_STATES = 200
"""Up to this size a dense matrix product beats a sparse one."""
_GROUP_STATES = 32
"""Neighbouring tiny parts are applied together, up to this size, to save passes over the vector."""
_CACHED_CELLS = 50_000


def apply(factors: list[Any], vectors: Array, inner: int = 1) -> Array:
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


def _apply_dense(factors: list[Floats], vectors: Floats) -> Floats:
    """The same for dense factors. Each product sends its axis to the back, so none is cut into thin slices."""
    rows = vectors.reshape(-1, vectors.shape[-1])
    result = np.empty(rows.shape)
    for batch in batches(len(rows), rows.shape[1], _CACHED_CELLS):
        some = rows[batch]
        for factor in factors:
            some = some.reshape(len(some), len(factor), -1).swapaxes(1, 2) @ factor.T
        result[batch] = some.reshape(len(some), -1)
    return result.reshape(vectors.shape)


class Operator:
    """Applies P one factor at a time, on the grid of the states that the parts can enter.

    A part's start may never be entered again. Leaving it out shrinks the grid from (n + 1)^k cells
    to n^k, and then only the world's start lies outside, with one row of its own.
    """

    def __init__(self, chain: Chain, pattern: bool = False) -> None:
        """With `pattern`, every possible move has the weight 1."""
        self.size, self.start = chain.size, chain.start
        self.factors: list[Any] = []
        inside, cells = np.ones(chain.size, dtype=bool), np.zeros(chain.size, dtype=np.int64)
        for index, part in enumerate(chain.parts):
            entered = np.bincount(part.rows.columns, minlength=len(part.states)) > 0
            entered |= len(chain.parts) == 1
            if part.opening is not None:
                entered[: part.start] = True
            rows = part.rows if entered.all() else part.rows.restricted(np.flatnonzero(entered))
            self._add(replace(rows, chances=np.ones_like(rows.chances)) if pattern else rows)
            own = chain.coordinate(index)
            inside &= entered[own]
            cells = cells * entered.sum() + (np.cumsum(entered) - 1)[own]
        self.transposed = [factor.T for factor in self.factors]
        many_dense = len(self.factors) > 2 and all(isinstance(factor, np.ndarray) for factor in self.factors)
        self._apply = _apply_dense if many_dense else apply
        self.grid_size = math.prod(factor.shape[0] for factor in self.factors)
        self.states = _as_slice(np.flatnonzero(inside))
        self.cells = None if inside.sum() == self.grid_size else cells[inside]
        self.start_row = None
        if not inside.all():
            _, targets, chances = chain.successors(np.array([chain.start]))
            self.start_row = np.bincount(targets, np.ones_like(chances) if pattern else chances, chain.size)

    def _add(self, rows: Rows) -> None:
        if self.factors and self.factors[-1].shape[0] * len(rows) <= _GROUP_STATES:
            self.factors[-1] = np.kron(self.factors[-1], rows.dense())
        else:
            thin = len(rows) > DENSE_STATES and len(rows.columns) * 4 < len(rows) ** 2
            self.factors.append(rows.sparse() if thin else rows.dense())

    def _through_grid(self, factors: list[Any], vectors: Floats) -> Floats:
        if self.cells is None and self.start_row is None:
            return self._apply(factors, vectors)
        result = np.zeros(vectors.shape)
        if self.cells is None:
            result[..., self.states] = self._apply(factors, vectors[..., self.states])
        else:
            grid = np.zeros((*vectors.shape[:-1], self.grid_size))
            grid[..., self.cells] = vectors[..., self.states]
            result[..., self.states] = self._apply(factors, grid)[..., self.cells]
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
