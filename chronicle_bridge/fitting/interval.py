"""How far the least expected steps might be from those of the fitted world."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chronicle_bridge.fitting.columns import Progress
from chronicle_bridge.fitting.estimate import Estimate, as_numbers, resampled

RESAMPLES = 199
FEWEST_RESAMPLES = 39
"""With fewer, no two of them hold a 95% interval."""
_PATIENCE = 60.0
"""If the default number of resamples would take more seconds than this, the user has to ask for them."""

Optimum = Callable[[dict[str, Any]], tuple[float, float]]
"""Gives bounds on the least expected steps of the problem that has these fields."""


class Steps(NamedTuple):
    """The fitted world's optimum, and a 95% interval for the true world's. `None` is unknown, or unbounded."""

    expected: float | None = None
    ci95: tuple[float, float | None] | None = None
    resamples: int = 0


@dataclass(frozen=True)
class Resampling:
    count: int | None
    seed: int
    progress: Progress

    def steps(self, estimate: Estimate, optimum: Optimum, warnings: list[str]) -> Steps:
        """The interval runs from a low rank of the resamples' lower bounds to a high rank of their upper bounds."""
        expected = optimum(estimate.fields(as_numbers))[1]
        shares, count = resampled(np.random.default_rng(self.seed)), RESAMPLES if self.count is None else self.count
        bounds, started = [], time.process_time()
        for done in range(1, count + 1):
            bounds.append(optimum(estimate.fields(shares)))
            spent = time.process_time() - started
            if self.count is None and spent > _PATIENCE / 20 and spent / done * count > _PATIENCE:
                warnings.append(
                    f"there is no interval, as resampling would take about {spent / done * count:.0f} s; "
                    f"--resamples {count} asks for it anyway"
                )
                return Steps(_finite(expected))
            self.progress("resampling", done, count)
        if not bounds:
            return Steps(_finite(expected))
        lower, upper = np.sort(bounds, axis=0).T
        rank = (count + 1) // 40
        return Steps(_finite(expected), (float(lower[rank - 1]), _finite(upper[-rank])), count)


def _finite(steps: float) -> float | None:
    return float(steps) if math.isfinite(steps) else None
