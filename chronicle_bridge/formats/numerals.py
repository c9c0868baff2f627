"""Numbers as text."""

from __future__ import annotations

import math

import numpy as np

from chronicle_bridge.base.arrays import Floats


class Numerals:
    """Writes arrays of numbers, and remembers the size of the smallest that was not 0."""

    def __init__(self) -> None:
        self.smallest = math.inf

    def texts(self, values: Floats) -> list[str]:
        distinct, places = np.unique(values, return_inverse=True)
        self.smallest = np.abs(distinct[distinct != 0]).min(initial=self.smallest)
        return np.array([number_text(value) for value in distinct.tolist()], dtype=object)[places].tolist()

    def text(self, value: float) -> str:
        self.smallest = min(self.smallest, abs(value) or math.inf)
        return number_text(value)


def number_text(value: float) -> str:
    """Write 15 digits, which keeps a row's sum within 1e-14 of 1."""
    return f"{value + 0.0:.15g}"
