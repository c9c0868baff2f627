"""Means with their intervals."""

from __future__ import annotations

import math
from typing import NamedTuple

from chronicle_bridge.base.arrays import Array


class Estimate(NamedTuple):
    """A sample's mean. One value alone gives no spread, and so no interval."""

    mean: float
    deviation: float | None
    size: int

    @classmethod
    def of(cls, sample: Array) -> Estimate:
        return cls(float(sample.mean()), float(sample.std(ddof=1)) if len(sample) > 1 else None, len(sample))

    def interval(self, level: float = 0.95) -> tuple[float, float] | None:
        """Student's t interval."""
        from scipy.special import stdtrit

        if self.deviation is None:
            return None
        half = float(stdtrit(self.size - 1, (1 + level) / 2)) * self.deviation / math.sqrt(self.size)
        return self.mean - half, self.mean + half
