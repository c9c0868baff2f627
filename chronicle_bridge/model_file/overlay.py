"""A table that is written in boxes, of which a later one covers an earlier one.

No box is filled in until all are known, so time and memory follow what is written and the nonzeros that remain.
"""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chronicle_bridge.base.arrays import Floats, Ints, batches
from chronicle_bridge.model_file import limits

ANY = -1
"""In an index, stands for every place along its axis."""


class _Layer(NamedTuple):
    """The boxes that are `ANY` on all but `axes`. A key is a box's first cell, and keys are in order."""

    axes: list[int]
    keys: Ints
    values: Floats
    stamps: Ints


class Overlay:
    """Cells are numbered with the last axis changing fastest. Of two boxes, that with the higher stamp shows."""

    def __init__(self, shape: Sequence[int], subject: str) -> None:
        self.shape, self.subject = tuple(shape), subject
        if math.prod(shape) >= 2**62:
            raise limits.ROWS.refusal(subject)
        self.strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        self._written: dict[int, tuple[array[int], array[float], array[int]]] = defaultdict(
            lambda: (array("q"), array("d"), array("q"))
        )
        self._lookups = 0

    def fill(self, index: Sequence[int], value: float, stamp: int) -> None:
        """Give one value to a whole box."""
        pattern, key = self._corner(index)
        keys, values, stamps = self._written[pattern]
        keys.append(key)
        values.append(value)
        stamps.append(stamp)

    def scatter(self, index: Sequence[int], axes: Sequence[int], places: Ints, values: Floats, stamps: Ints) -> None:
        """Give values to some of a box's `places`, which are numbered along its `axes`."""
        pattern, key = self._corner(index)
        self._count(10 * len(places))
        pattern |= sum(1 << axis for axis in axes)
        parts = key + self._offsets(axes, places), values, stamps
        for stored, part in zip(self._written[pattern], parts, strict=True):
            stored.frombytes(part.tobytes())  # type: ignore[attr-defined]

    def depends_on(self, axis: int) -> bool:
        return any(axis in layer.axes for layer in self._layers)

    def at(self, coordinates: Sequence[Ints]) -> tuple[Floats, Ints]:
        """Give the value and the stamp of some cells; 0 and -1 if unwritten.

        Axes may be left off the end, and then only the boxes that span them count.
        """
        count = len(coordinates[0])
        values, stamps = np.zeros(count), np.full(count, -1)
        for layer in self._layers:
            if max(layer.axes, default=0) < len(coordinates):
                self._count(count + 1000)
                keys = sum((coordinates[axis] * self.strides[axis] for axis in layer.axes), np.zeros(count, np.int64))
                found = np.minimum(np.searchsorted(layer.keys, keys), len(layer.keys) - 1)
                shows = (layer.keys[found] == keys) & (layer.stamps[found] > stamps)
                found = found[shows]
                values[shows], stamps[shows] = layer.values[found], layer.stamps[found]
        return values, stamps

    def nonzeros(self) -> tuple[Ints, Floats]:
        """List, in order, the cells that are not 0, with their values."""
        last, row_count = len(self.shape) - 1, math.prod(self.shape[:-1])
        limits.ROWS.check(row_count, self.subject)
        filled = np.flatnonzero(self._values(np.arange(row_count), self.shape[:-1])) * self.shape[-1]
        boxes = [(filled, [last])]
        for layer in self._layers:
            if last in layer.axes:
                boxes.append((layer.keys[layer.values != 0], [axis for axis in range(last) if axis not in layer.axes]))
        sizes = [math.prod(self.shape[axis] for axis in axes) if len(keys) else 0 for keys, axes in boxes]
        limits.CHANCES.check(sum(len(keys) * size for (keys, _), size in zip(boxes, sizes, strict=True)), self.subject)
        cells = np.concatenate(
            [
                (keys[:, None] + self._offsets(axes, np.arange(size))).ravel()
                for (keys, axes), size in zip(boxes, sizes, strict=True)
            ]
        )
        cells.sort()
        cells = cells[np.diff(cells, prepend=-1) > 0]
        values = self._values(cells, self.shape)
        return cells[values != 0], values[values != 0]

    def _values(self, cells: Ints, shape: tuple[int, ...]) -> Floats:
        values = np.empty(len(cells))
        for batch in batches(len(cells), len(shape)):
            values[batch] = self.at(np.unravel_index(cells[batch], shape))[0]
        return values

    def _corner(self, index: Sequence[int]) -> tuple[int, int]:
        pattern = key = 0
        for axis, place in enumerate(index):
            if place >= 0:
                pattern |= 1 << axis
                key += place * self.strides[axis]
        return pattern, key

    def _offsets(self, axes: Sequence[int], places: Ints) -> Ints:
        offsets = np.zeros(len(places), dtype=np.int64)
        for axis in reversed(axes):
            places, own = np.divmod(places, self.shape[axis])
            offsets += own * self.strides[axis]
        return offsets

    def _count(self, lookups: int) -> None:
        self._lookups += lookups
        limits.LOOKUPS.check(self._lookups, self.subject)

    @cached_property
    def _layers(self) -> list[_Layer]:
        """Asking for these ends the writing."""
        layers = []
        while self._written:
            pattern, parts = self._written.popitem()
            keys, values, stamps = map(np.asarray, parts)
            if len(order := np.argsort(keys, kind="stable")):
                latest = order[np.diff(keys[order], append=-1) != 0]
                axes = [axis for axis in range(len(self.shape)) if pattern >> axis & 1]
                layers.append(_Layer(axes, keys[latest], values[latest], stamps[latest]))
        return layers
