"""Sets the rows of one problem and sensor setting against each other."""

from __future__ import annotations

from collections.abc import Sequence

from chronicle_bridge.results.row import Result
from chronicle_bridge.results.statistics import Estimate


def _difference(row: Result, other: Result) -> Estimate:
    shared = min(row.episodes, other.episodes)
    return Estimate.of(row.steps[:shared] - other.steps[:shared])


def _best(rows: Sequence[Result]) -> Result:
    """Take the least mean of the longest runs. A shorter run must beat that clearly, on the shared episodes."""
    best, *others = sorted(rows, key=lambda row: (-row.episodes, row.mean_steps))
    for row in others:
        if (interval := _difference(row, best).interval()) and interval[1] < 0:
            best = row
    return best


def rank(rows: Sequence[Result]) -> None:
    floor = max((row.lower_bound for row in rows if row.lower_bound is not None), default=None)
    complete = [row for row in rows if row.mean_steps is not None]
    best = _best(complete) if complete else None
    for row in rows:
        row.best_lower_bound, row.best_solver = floor, best.solver if best else None
        if best is None or row.mean_steps is None:
            continue
        paired = _difference(row, best)
        row.difference, row.difference_ci95, row.paired_episodes = paired.mean, paired.interval(), paired.size
        if floor:
            row.excess = row.mean_steps / floor - 1
            row.excess_ci95 = (row.ci95[0] / floor - 1, row.ci95[1] / floor - 1) if row.ci95 else None
