"""A table of probabilities or payoffs as a file writes it, which can name the line of any cell."""

from __future__ import annotations

import math
import re
from array import array
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice

import numpy as np

from chronicle_bridge.base.arrays import Bools, Floats, Ints, batches, spans
from chronicle_bridge.base.errors import quoted
from chronicle_bridge.model_file import limits
from chronicle_bridge.model_file.overlay import Overlay
from chronicle_bridge.model_file.source import NUMBER, Source
from chronicle_bridge.problem_file import rounding
from chronicle_bridge.world.rows import Rows

EACH = -2
"""In an index, says that the text has a number for each place along its axis."""

_FOREIGN = re.compile(r"[^-+.0-9eE\s]")
_LONE_SIGN = re.compile(r"([-+])(\s+)(?=[\d.])")
_PIECE = re.compile(r".{1,1000000}\S*", re.DOTALL)
_WORD = re.compile(r"\S+")


class Sheet:
    """With `chances`, the last axis holds distributions. `title` names the table in messages.

    Each text gets a stamp for its box, followed by one for each of its numbers.
    """

    def __init__(self, source: Source, title: str, line: int, shape: Sequence[int], chances: bool) -> None:
        self.source, self.title, self.line, self.chances = source, title, line, chances
        self.cells = Overlay(shape, f"{source.where(line)}: {title}")
        self._range = (-rounding.DUST, 1 + rounding.NEAR) if chances else (-limits.LARGEST_VALUE, limits.LARGEST_VALUE)
        self._texts: list[str] = []
        self._lines, self._stamps = array("q"), array("q", [0])

    def write(self, index: Sequence[int], text: str, line: int) -> None:
        """Give the box `index` the numbers, or the keyword, of a `text` that begins on `line`."""
        low, high = self._range
        if EACH not in index and NUMBER.fullmatch(word := text.strip()) and low <= (value := float(word)) <= high:
            self.cells.fill(index, value, self._stamp(text, line, 1) + 1)
            return
        shape, keyword = self.cells.shape, text.strip().lower() if self.chances and len(text) < 10_000 else ""
        sizes = [size for size, place in zip(shape, index, strict=True) if place == EACH]
        if keyword == "uniform":
            self.cells.fill(index, 1 / shape[-1], self._stamp(text, line, 0))
        elif keyword == "identity":
            if len(sizes) != 2 or sizes[0] != sizes[1]:
                raise self.source.error(line, f"identity needs a square matrix, which this part of {self.title} is not")
            self.write_sparse(index, np.arange(sizes[0]) * (sizes[0] + 1), np.ones(sizes[0]), line)
        else:
            values = self._numbers(text, line)
            if len(values) != math.prod(sizes):
                wanted = " by ".join(f"{size:,}" for size in sizes) + " numbers" if sizes else "one number"
                raise self.source.error(line, f"{self.title} needs {wanted} here, not {len(values):,}")
            places = np.flatnonzero(values)
            self._replace(index, places, values[places], self._stamp(text, line, len(values)), places + 1)

    def write_sparse(self, index: Sequence[int], places: Ints, values: Floats, line: int) -> None:
        """Make the box 0, but for some `places` along its `EACH` axes."""
        self._replace(index, places, values, self._stamp("", line, 1), np.ones_like(places))

    def _replace(self, index: Sequence[int], places: Ints, values: Floats, stamp: int, later: Ints) -> None:
        self.cells.fill(index, 0.0, stamp)
        axes = [axis for axis, place in enumerate(index) if place == EACH]
        self.cells.scatter(index, axes, places, values, stamp + later)

    def _stamp(self, text: str, line: int, count: int) -> int:
        self._texts.append(text)
        self._lines.append(line)
        self._stamps.append(self._stamps[-1] + 1 + count)
        return self._stamps[-2]

    def _numbers(self, text: str, line: int) -> Floats:
        low, high = self._range
        with suppress(ValueError):
            if not _FOREIGN.search(text):
                pieces = [np.array(piece[0].split(), dtype=np.float64) for piece in _PIECE.finditer(text)]
                values = np.concatenate([np.empty(0), *pieces])
                if ((low <= values) & (values <= high)).all():
                    return values
        if _LONE_SIGN.search(text):
            return self._numbers(_LONE_SIGN.sub(r"\2\1", text), line)
        word = next(
            word for word in _WORD.finditer(text) if not NUMBER.fullmatch(word[0]) or not low <= float(word[0]) <= high
        )
        if not NUMBER.fullmatch(word[0]):
            cause = "is not a number"
        else:
            cause = "is not a probability" if self.chances else f"goes past the limit of {high:g}"
        raise self.source.error(line + text.count("\n", 0, word.start()), f"{quoted(word[0])} in {self.title} {cause}")

    def rows(self, describe: Callable[[int], str]) -> Rows:
        """Give the distributions, with rounding settled. `describe` names a row, given its number."""
        width, count = self.cells.shape[-1], math.prod(self.cells.shape[:-1])
        cells, chances = self.cells.nonzeros()
        edges = np.searchsorted(cells, np.arange(count + 1) * width)
        self.settle(edges, chances, np.arange(count), describe)
        kept = chances > 0
        return Rows(np.concatenate([[0], np.cumsum(kept)])[edges], cells[kept] % width, chances[kept], width)

    def settle(self, edges: Ints, chances: Floats, rows: Ints, describe: Callable[[int], str]) -> None:
        """Check that each of `rows`, whose nonzeros lie between `edges`, is a distribution, and rescale it in place."""
        np.maximum(chances, 0, out=chances)
        counts = np.diff(edges)
        totals = np.bincount(np.repeat(np.arange(len(rows)), counts), chances, len(rows))
        miss = np.abs(totals - 1)
        wrong = miss > rounding.FARTHEST + rounding.DUST
        if not wrong.any():
            doubtful = np.flatnonzero(miss > rounding.NEAR)
            for batch in batches(len(doubtful), self.cells.shape[-1]):
                wrong[doubtful[batch]] = self._unexcused(rows[doubtful[batch]])
        if wrong.any():
            row, total = int(rows[wrong.argmax()]), totals[wrong.argmax()]
            fault = f"sums to {total:.10g}, not 1" if total else "is missing, or all 0"
            raise self.source.error(self._line_of(row), f"{describe(row)} {fault}")
        if len(rescaled := np.flatnonzero(miss > rounding.DUST)):
            row, others = int(rows[rescaled[0]]), len(rescaled) - 1
            also = f", as {'was 1 more row' if others == 1 else f'were {others:,} more rows'}" if others else ""
            text = f"{describe(row)} sums to {totals[rescaled[0]]:.10g}, and was normalised{also}"
            self.source.warn(self._line_of(row), text)
        off = np.flatnonzero(miss >= 1e-15)
        chances[spans(edges[off], counts[off])] /= np.repeat(totals[off], counts[off])
        np.minimum(chances, 1, out=chances)

    def whole_rows(self, rows: Ints) -> tuple[Floats, Ints]:
        """Give `[row, column]` tables of the values and the stamps."""
        shape = self.cells.shape
        values, stamps = self.cells.at(
            np.unravel_index((rows[:, None] * shape[-1] + np.arange(shape[-1])).ravel(), shape)
        )
        return values.reshape(len(rows), -1), stamps.reshape(len(rows), -1)

    def _unexcused(self, rows: Ints) -> Bools:
        """Say which rows are further off than the digits that were written can explain."""
        values, stamps = self.whole_rows(rows)
        written, words = stamps >= 0, cache(lambda text: self._texts[text].split())
        decimals = np.zeros(values.shape, dtype=np.int64)
        for cell in zip(*np.nonzero(values), strict=True):
            text, place = self._origin(stamps[cell])
            word = "".join(words(text)[place : place + 1])
            decimals[cell] = len(word.partition(".")[2]) if "e" not in word.lower() else 0
        edges = np.concatenate([[0], np.cumsum(written.sum(axis=1))])
        return rounding.settle(values[written], edges, decimals[written]).wrong

    def _origin(self, stamp: int) -> tuple[int, int]:
        """Give the number of a stamp's text, and of its word there."""
        text = bisect_right(self._stamps, stamp) - 1
        return text, max(0, stamp - self._stamps[text] - 1)

    def _line_of(self, row: int) -> int:
        """Give the line that last wrote to a row."""
        if (stamp := int(self.whole_rows(np.array([row]))[1].max())) < 0:
            return self.line
        text, place = self._origin(stamp)
        word = next(islice(_WORD.finditer(self._texts[text]), place, None), None)
        return self._lines[text] + (self._texts[text].count("\n", 0, word.start()) if word else 0)
