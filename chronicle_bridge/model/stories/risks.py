"""The price of a dead end, for solvers that discount."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.model.stories.prospects import Prospects

_SWEEPS = 300


def dead_end_cost(prospects: Prospects, discount: float) -> float:
    """Give the cost of each step in a dead end.

    Discounting caps what a gamble can save at the dearest step's cost over 1 - discount. This cost makes the
    smallest risk of a dead end that an attempt can bring, however far off, lose ten times that.
    """
    product = prospects.product
    dead, smallest = _least_risks(prospects, discount), 0.1
    for known in product.open_states:
        risks = product.after(dead, known, product.distinct_attempts(known))
        smallest = min(smallest, risks[risks > 0].min(initial=1))
    return float(product.graph.costs.max()) * float(f"{10 / max(smallest, 1e-8):.2g}")


def _least_risks(prospects: Prospects, discount: float) -> Floats:
    """Give, for each pair, the least discounted chance of a dead end that a seeing robot can achieve."""
    product, risks = prospects.product, prospects.dead_end.astype(np.float64)
    doubtful = ~prospects.sure & ~prospects.dead_end
    for _ in range(_SWEEPS):
        before = risks.copy()
        for known in (known for known in product.open_states if doubtful[known].any()):
            least = product.after(risks, known, product.distinct_attempts(known)).min(axis=0)
            risks[known, doubtful[known]] = discount * least[doubtful[known]]
        if (risks <= 1.01 * before).all():
            break
    return risks
