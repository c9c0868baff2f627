"""Checks what each solver said against what is proven, and against what the policies did."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from chronicle_bridge.backends.interface import Claim
from chronicle_bridge.base.arrays import Array
from chronicle_bridge.model.interface import Model
from chronicle_bridge.results.bounds import signed
from chronicle_bridge.results.estimates import guarded
from chronicle_bridge.results.row import Result
from chronicle_bridge.results.statistics import Estimate, Guarded
from chronicle_bridge.simulator.record import DEAD_END

_TAIL = 5e-6
_FEWEST_EPISODES = 30
_SLACK = 1e-4


def _plausible(sample: Guarded) -> tuple[float, float]:
    """Bound the true mean generously."""
    if len(sample.sample) < _FEWEST_EPISODES:
        return -np.inf, np.inf
    (down, up), slack = sample.margins(_TAIL), _SLACK * abs(sample.mean)
    return sample.mean - down - slack, sample.mean + up + slack


def _plain(sample: Array) -> tuple[float, float]:
    reach = max(Estimate.of(sample).deviation or 0, abs(float(sample.mean())))
    return _plausible(Guarded(sample, reach, reach))


def _side(row: Result, low: bool) -> str:
    """Name, in the user's sign, the bound that is the lower or upper one on the cost."""
    return "lower" if low == (row.sign > 0) else "upper"


def check_discounted(row: Result, claim: Claim | None, model: Model) -> None:
    """Set a claim about discounted steps against the discounted steps that the row's own policy took."""
    if claim is None or model.objective != "steps" or claim.discount == 1 or not row.episodes:
        return
    run = row._run
    # An unfinished episode would go on paying; for the lower claim, assume that it does so for ever.
    later, dead = claim.discount**run.steps / (1 - claim.discount), run.endings == DEAD_END
    spent = 1 / (1 - claim.discount) - later + later * (model.dead_end_cost if dead.any() else 1) * dead
    most = spent + later * ~(run.finished | dead)
    found = f"its policy's simulated discounted cost is {most.mean():.4g}"
    if _plain(spent)[0] > claim.high:
        row.warnings.append(f"its claim is contradicted: it promised at most {claim.high:.4g}, but {found}")
    if _plain(most)[1] < claim.low and not row.dead_end_risk:
        row.warnings.append(f"its claim is contradicted: it said that none beats {claim.low:.4g}, but {found}")


def check_own_bounds(row: Result) -> None:
    """Withdraw a bound that was given as proven, and that the row's own episodes contradict."""
    if not row.episodes:
        return
    floor, ceiling = signed(row.sign, row.lower_bound, row.upper_bound)
    low, high = _plausible(guarded(row._run)) if row.estimate is not None else (_plain(row._run.totals)[0], np.inf)
    wrong = []
    if floor is not None and high < floor:
        wrong, floor = [(True, floor)], None
    if ceiling is not None and (low > ceiling or row.dead_ends or row.dead_end_risk):
        wrong, ceiling = [*wrong, (False, ceiling)], None
    for side, bound in wrong:
        named = f"its {_side(row, side)} bound of {row.sign * bound:.6g}"
        row.warnings.append(f"{named} is contradicted by simulation, and withdrawn")
        row.progress = []
    row.lower_bound, row.upper_bound = signed(row.sign, floor, ceiling)


def check_across(
    rows: Sequence[Result], samples: Mapping[Result, Guarded], floor: float | None, ceiling: float | None
) -> None:
    """Set each row's claims against the table's proven bounds on the cost, and against every row's estimate."""
    ranges = {row: _plausible(sample) for row, sample in samples.items()}
    least = min(ranges, key=lambda row: ranges[row][1], default=None)
    for row in rows:
        low, high = signed(row.sign, row.claimed_lower_bound, row.claimed_upper_bound)
        causes: list[tuple[bool, float, str]] = []
        if low is not None and ceiling is not None and low > ceiling + _SLACK * abs(ceiling):
            causes.append((True, low, f"a policy is proven to achieve {row.sign * ceiling:.6g}"))
        elif low is not None and least and low > ranges[least][1]:
            causes.append((True, low, f"the policy of {least.label} achieves {least.estimate:.6g}"))
        if high is not None and floor is not None and high < floor - _SLACK * abs(floor):
            causes.append((False, high, f"it is proven that no policy beats {row.sign * floor:.6g}"))
        elif high is not None and row in ranges and high < ranges[row][0]:
            causes.append((False, high, f"its own policy achieves only {row.estimate:.6g}"))
        for side, claim, cause in causes:
            row.warnings.append(
                f"its claimed {_side(row, side)} bound of {row.sign * claim:.6g} is contradicted: {cause}"
            )
        if floor is not None and row in ranges and ranges[row][1] < floor:
            row.warnings.append(f"its estimate beats the proven bound of {row.sign * floor:.6g}, which is contradicted")
