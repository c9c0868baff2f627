"""A good value function for a story, from an amount of work that depends on the model alone."""

from __future__ import annotations

import math

import numpy as np

from chronicle_bridge.algorithms.pointbased import walks
from chronicle_bridge.algorithms.pointbased.outcomes import Outcomes
from chronicle_bridge.algorithms.pointbased.upper import UpperBound
from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.model.interface import FINITE_BELOW
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

_WORK = 30_000_000
"""The most points, times cells in one point's backup, over all rounds."""


def story_vectors(model: GoalPomdp) -> tuple[dict[int, Floats], float | None]:
    """Give vectors for each story state and a proven upper bound; or none, if the model is too large."""
    cells = model.size * model.reading_count * model.action_count + 200
    if 30 * cells * len(model.open_states) > _WORK:
        return {}, None
    upper, generator = UpperBound(Outcomes(model, math.inf)), np.random.default_rng(0)
    walks.seed_points(upper)
    upper.improve(1e-2, 2)
    spent, quiet = 0, 0
    for wanted in (6, 9, 13, 20, 30):
        before = upper.bound
        walks.walk(upper, generator, wanted, int(min(max(10, before / 3), 100)))
        upper.improve(1e-3, 8)
        spent += 8 * cells * sum(map(len, upper.points.values()))
        quiet = quiet + 1 if upper.bound > before * (1 - 3e-4) else 0
        if spent > _WORK or quiet == 2:
            break
    if upper.bound > FINITE_BELOW:
        return {}, None
    return {q: upper.nodes.costs[upper.active[q]] for q in upper.points}, upper.bound * (1 + 1e-10)
