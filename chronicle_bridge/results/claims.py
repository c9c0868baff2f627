"""Checks what a solver said against what its policy did."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.backends.interface import Claim
from chronicle_bridge.base.arrays import Array
from chronicle_bridge.results.row import Result
from chronicle_bridge.results.statistics import Estimate
from chronicle_bridge.simulator.episodes import DEAD_END, FINISHED

_LEVEL = 1 - 1e-5
_FEWEST_EPISODES = 30
_SLACK = 1e-4


def _plausible(sample: Array) -> tuple[float, float]:
    """Bound the true mean generously. A sample may miss a rare outcome altogether, so allow for a few."""
    low, high = Estimate.of(sample).interval(_LEVEL) or (-np.inf, np.inf)
    unseen = 12 * float(sample.mean()) / len(sample)
    return (low - unseen) * (1 - _SLACK), (high + unseen) * (1 + _SLACK)


def check_claims(row: Result, claim: Claim | None, dead_end_cost: float) -> None:
    """Warn of each contradiction, and withdraw the bound that it touches."""
    if row.episodes < _FEWEST_EPISODES:
        return
    run = row._run
    if claim:
        # An unfinished episode would go on paying; for the lower claim, assume that it does so for ever.
        later = claim.discount**run.steps / (1 - claim.discount)
        spent = 1 / (1 - claim.discount) - later + later * dead_end_cost * (run.endings == DEAD_END)
        most = spent + later * ~np.isin(run.endings, (FINISHED, DEAD_END))
        found = f"its policy's simulated discounted cost is {most.mean():.4g}"
        if _plausible(spent)[0] > claim.high:
            row.warnings.append(f"its claim is contradicted: it promised at most {claim.high:.4g}, but {found}")
        if _plausible(most)[1] < claim.low:
            row.warnings.append(f"its claim is contradicted: it said that none beats {claim.low:.4g}, but {found}")
            row.lower_bound, row.progress = None, []
    low, high = _plausible(run.steps)
    if row.upper_bound is not None and (low > row.upper_bound or row.dead_ends):
        row.warnings.append(f"its upper bound of {row.upper_bound:.6g} is contradicted by simulation, and withdrawn")
        row.upper_bound, row.progress = None, []
    if row.lower_bound is not None and not row.unfinished and high < row.lower_bound:
        row.warnings.append(f"its lower bound of {row.lower_bound:.6g} is contradicted by simulation, and withdrawn")
        row.lower_bound, row.progress = None, []
