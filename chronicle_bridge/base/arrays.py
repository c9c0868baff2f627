"""Array types, and the few array idioms that several stages share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

BATCH_CELLS = 4_000_000
"""The number of cells that a temporary array should not exceed. Larger computations are done in batches."""


def groups(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each distinct key with the positions that hold it."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    edges = [0, *(np.flatnonzero(ordered[1:] != ordered[:-1]) + 1).tolist(), len(keys)]
    for index in range(len(edges) - 1 if len(keys) else 0):
        yield int(ordered[edges[index]]), order[edges[index] : edges[index + 1]]


def batches(count: int, cells_each: int, cells: int = BATCH_CELLS) -> Iterator[slice]:
    """Cut `range(count)` into slices of about `cells` cells."""
    size = max(1, cells // max(1, cells_each))
    for first in range(0, count, size):
        yield slice(first, min(count, first + size))


def spans(starts: Ints, counts: Ints) -> Ints:
    """Concatenate `range(start, start + count)` for each pair."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def added(places: Ints, weights: Floats, count: int) -> Floats:
    """Sum the weights by index: entry i of the result is the sum of `weights[places == i]`, for i < `count`."""
    return np.bincount(places, weights, count).astype(np.float64, copy=False)


def greatest(scores: Floats, count: int) -> Ints:
    """List up to `count` places whose scores are above 0, greatest first."""
    places = np.flatnonzero(scores > 0)
    return places[np.argsort(-scores[places], kind="stable")[:count]]


def pick(weights: Array, draws: Floats) -> Ints:
    """Sample a column of each row in proportion to its weight, given a uniform number in [0, 1) for each row."""
    totals = np.cumsum(weights, axis=1, dtype=np.float64)
    return (totals > (draws * totals[:, -1])[:, None]).argmax(axis=1)


def distinct_rows(rows: Array) -> tuple[Ints, Ints]:
    """Number the distinct rows in order of appearance. Give the first index of each, and every row's number."""
    seen: dict[bytes, int] = {}
    numbers = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows], dtype=np.int64)
    return np.unique(numbers, return_index=True)[1], numbers


def leading_bits(values: Floats) -> Ints:
    """Keep 40 bits of each fraction, so that the last digits do not matter. Stored fingerprints depend on this."""
    return (np.ascontiguousarray(values).view(np.int64) + 2048) >> 12
