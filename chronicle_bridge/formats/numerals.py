"""Numbers as text."""

from __future__ import annotations

import math

import numpy as np

from chronicle_bridge.base.arrays import Floats

DUST = 1e-12
"""An expected reward this small is what rounding left of 0, and a solver may drop it."""


class Numerals:
    """Writes arrays of numbers, and remembers the size of the smallest that was not 0."""

    def __init__(self) -> None:
        self.smallest = math.inf

    def texts(self, values: Floats, dust: float = 0.0) -> list[str]:
        """A number of size `dust` or less does not count as the smallest."""
        distinct, places = np.unique(values, return_inverse=True)
        sizes = np.abs(distinct, dtype=np.float64)
        self.smallest = float(sizes[sizes > dust].min(initial=self.smallest))
        return np.array([number_text(value) for value in distinct.tolist()], dtype=object)[places].tolist()

    def text(self, value: float, dust: float = 0.0) -> str:
        if abs(value) > dust:
            self.smallest = min(self.smallest, abs(value))
        return number_text(value)


def number_text(value: float) -> str:
    """Write 15 digits, which keeps a row's sum within 1e-14 of 1."""
    return f"{value + 0.0:.15g}"
