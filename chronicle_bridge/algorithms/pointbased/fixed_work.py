"""A good value function for a story, from an amount of work that depends on the model alone."""

from __future__ import annotations

import math

from chronicle_bridge.algorithms.pointbased.improver import Improver
from chronicle_bridge.algorithms.pointbased.outcomes import Outcomes
from chronicle_bridge.algorithms.pointbased.search import ROUNDING
from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

_WORK = 5e8
_MOST_CELLS = 20_000_000
"""The most known states, times outcomes, times world states."""
_GAP = 0.005
_SETTLED = 1e-4


def story_vectors(model: GoalPomdp) -> tuple[dict[int, Floats], float | None]:
    """Give vectors for each known state and a proven upper bound; or none, if the model is too large."""
    if len(model.folded.open_states) * model.signal_count * model.reading_count * (model.size + 1000) > _MOST_CELLS:
        return {}, None
    policy, quiet = Improver(Outcomes(model.folded, math.inf), 0), 0
    while quiet < 4 and policy.outcomes.work < _WORK:
        quiet = quiet + 1 if policy.improve(_GAP) < _SETTLED else 0
    if not math.isfinite(policy.upper.bound):
        return {}, None
    return model.unfold(policy.upper.plan()).costs, policy.upper.bound * (1 + ROUNDING)
