"""The help that both online solvers get: what each action loses against a robot that sees the hidden state.

A policy's expected total of these regrets is its expected cost less a constant. So the best policy is the same, but
progress counts at once, however far off the goal is, and a simulation's luck no longer hides it.
"""

from __future__ import annotations

import numpy as np

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.model.interface import FINITE_BELOW, RUINOUS, Model

HELP = "fully observed values"


def regrets(model: Model, known: int) -> Floats:
    """`[i, hidden]` is the regret of open action i: `RUINOUS` if it risks a dead end, and 0 once all is decided."""
    costs = model.action_costs(model.seeing.costs, known, model.open_actions(known))
    losses = np.where(costs > FINITE_BELOW, RUINOUS, costs - costs.min(axis=0))
    return np.where(model.sure[known] & ~model.goal[known], losses, 0)


def ruin(model: Model) -> float:
    """A finite price for losing the certainty of finishing."""
    return model.dead_end_cost * max(1.0, float(np.abs(model.seeing.costs[model.sure]).max(initial=0)))
