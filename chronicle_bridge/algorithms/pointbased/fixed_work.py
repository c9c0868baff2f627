"""A good value function for a story, from an amount of work that depends on the model alone."""

from __future__ import annotations

import math
from contextlib import suppress

from chronicle_bridge.algorithms.pointbased.search import Search
from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

_WORK = 5e8
_MOST_CELLS = 20_000_000
"""The most known states, times outcomes, times world states."""
_GAP = 0.002
_SETTLED = 1e-4


def story_vectors(model: GoalPomdp) -> tuple[dict[int, Floats], float | None, float | None]:
    """Give vectors for each known state, and proven lower and upper bounds; or none, if the model is too large."""
    if len(model.folded.open_states) * model.signal_count * model.reading_count * (model.size + 1000) > _MOST_CELLS:
        return {}, None, None
    search, quiet = Search(model.folded, math.inf, _GAP, 0), 0
    with suppress(TimeoutError):
        for _ in search.rounds(policy_first=True):
            if search.outcomes.work > _WORK:
                break
            if search.lower:
                search.outcomes.allowance = 1.5 * _WORK
        # The gap is the start's alone, and other policies go elsewhere.
        while search.policy and quiet < 3 and search.outcomes.work < _WORK:
            quiet = quiet + 1 if search.policy.improve(_GAP) < _SETTLED else 0
    lower, upper = search.bounds()
    return (model.unfold(search.policy.upper.plan()).costs if search.policy and upper else {}), lower, upper
