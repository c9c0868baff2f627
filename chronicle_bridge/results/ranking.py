"""Sets the rows of one problem and sensor setting against each other."""

from __future__ import annotations

from collections.abc import Sequence

from chronicle_bridge.model.yardstick import Yardstick
from chronicle_bridge.results import bounds, claims
from chronicle_bridge.results.estimates import guarded, in_units
from chronicle_bridge.results.row import Result
from chronicle_bridge.results.statistics import Guarded, difference

_TIE = 1e-9


def rank(rows: Sequence[Result], yardstick: Yardstick) -> None:
    """Fill in all that depends on the other rows, and check every claim. Do it once, after `record`."""
    sign = rows[0].sign
    for row in rows:
        claims.check_own_bounds(row)
        if yardstick.shared_floor and yardstick.floor is not None and row.status == "ok":
            low, high = bounds.signed(sign, row.lower_bound, row.upper_bound)
            low = yardstick.floor if low is None else max(low, yardstick.floor)
            row.lower_bound, row.upper_bound = bounds.signed(sign, low, high)
    proofs = [(yardstick.floor, yardstick.ceiling), *(bounds.signed(sign, r.lower_bound, r.upper_bound) for r in rows)]
    floor = max((low for low, _ in proofs if low is not None), default=None)
    ceiling = min((high for _, high in proofs if high is not None), default=None)
    samples = {row: guarded(row._run) for row in rows if row.estimate is not None}
    claims.check_across(rows, samples, floor, ceiling)
    best = _best(samples) if samples else None
    for row in rows:
        row.best_lower_bound, row.best_upper_bound = bounds.signed(sign, floor, ceiling)
        row.best_solver = best.label if best else None
        if best is None or row not in samples:
            continue
        _compare(row, best, samples)
        if floor:
            interval = samples[row].interval()
            row.excess = (samples[row].mean - floor) / abs(floor)
            row.excess_ci95 = interval and ((interval[0] - floor) / abs(floor), (interval[1] - floor) / abs(floor))


def _best(samples: dict[Result, Guarded]) -> Result:
    """Take the best estimate of the longest runs. A shorter run must beat that clearly."""
    longest = max(row.episodes for row in samples)
    least = min(own.mean for row, own in samples.items() if row.episodes == longest)
    tied = least + _TIE * abs(least)
    best = next(row for row, own in samples.items() if row.episodes == longest and own.mean <= tied)
    for row in sorted(samples, key=lambda row: samples[row].mean):
        if 1 < row.episodes < longest and difference(samples[row], samples[best])[2] < -_TIE * abs(least):
            return row
    return best


def _compare(row: Result, best: Result, samples: dict[Result, Guarded]) -> None:
    own, other = samples[row], samples[best]
    row.paired_episodes = min(row.episodes, best.episodes)
    gap, low, high = (0.0, 0.0, 0.0) if row is best else difference(own, other)
    row.difference, row.separated = row.sign * gap + 0.0, False
    if row.paired_episodes > 1:
        row.difference_ci95 = in_units(row.sign, (low, high))
        if row is not best:
            # Any ordered pair might have been picked, so the 5% is shared among them all.
            tail = 0.05 / (len(samples) * (len(samples) - 1))
            row.separated = difference(own, other, tail)[1] > _TIE * abs(other.mean)
