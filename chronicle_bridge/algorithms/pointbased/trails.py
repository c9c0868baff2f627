"""Improves the controller along whole episodes.

Tuning looks one step ahead of the beliefs that nodes have on average. A plan that counts many steps needs more.
"""

from __future__ import annotations

import numpy as np

from chronicle_bridge.algorithms.pointbased.equations import backed_up
from chronicle_bridge.algorithms.pointbased.outcomes import Beliefs
from chronicle_bridge.algorithms.pointbased.upper import UpperBound
from chronicle_bridge.base.arrays import distinct_rows, groups

_WALKERS = 12
_WORTHWHILE = 1e-4
"""The share of a belief's cost that a new node must save there."""


def back_up_trails(upper: UpperBound, generator: np.random.Generator, length: int = 150) -> None:
    """Play episodes on exact beliefs, and back those up from the last to the first."""
    for beliefs in reversed(_trails(upper, generator, length)):
        wiring = upper.back_up(beliefs)
        costs = backed_up(upper.outcomes, wiring, upper.nodes.costs)
        better = np.einsum("ij,ij->i", costs, beliefs.weights) < upper.choose(beliefs)[0] * (1 - _WORTHWHILE)
        added = upper.nodes.add(wiring.chosen(better), costs[better])
        for known, rows in groups(wiring.known[better]):
            upper.active[known] = np.concatenate([upper.active[known], added[rows]])
    upper.note_start()


def _trails(upper: UpperBound, generator: np.random.Generator, length: int) -> list[Beliefs]:
    """List the distinct beliefs at each step."""
    outcomes, steps = upper.outcomes, list[Beliefs]()
    beliefs = outcomes.start.chosen(np.zeros(_WALKERS, dtype=np.int64))
    while len(beliefs.known) and len(steps) < length:
        steps.append(beliefs.chosen(distinct_rows(np.column_stack(beliefs))[0]))
        after = outcomes.after(beliefs, upper.nodes.wiring.actions[upper.choose(beliefs)[1]])
        chances = after.weights.sum(axis=1).reshape(-1, outcomes.count)
        drawn = (chances / generator.exponential(size=chances.shape)).argmax(axis=1)
        rows = np.arange(len(drawn)) * outcomes.count + drawn
        beliefs = after.chosen(rows[outcomes.stage_of[after.known[rows]] >= 0]).scaled()
    return steps
