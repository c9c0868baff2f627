"""Builds a model's yardstick from a fixed amount of work, so that it depends on the model alone."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.algorithms.pointbased.fixed_work import story_vectors
from chronicle_bridge.base.errors import LimitError
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp
from chronicle_bridge.model.tables.model import TableModel
from chronicle_bridge.model.yardstick import POINT_BASED, SEEING, Yardstick

_MOST_CELLS = 3_000_000
"""Past a table of this size, even the fully observed values would cost more than they save."""


def build_yardstick(model: Model) -> Yardstick:
    if model.known_count * model.size > _MOST_CELLS:
        return Yardstick()
    try:
        seeing = model.seeing
    except LimitError:
        return Yardstick()
    tabular = model.ability(TableModel)
    counted, shared_floor = model.sure & ~model.goal, tabular is not None
    table = np.where(counted, seeing.costs, 0)
    if model.full or not counted[model.start[:2]].any():
        return Yardstick(SEEING, table, {}, seeing.lower, seeing.upper, shared_floor)
    if tabular:
        from chronicle_bridge.algorithms.tables.fixed_work import table_vectors

        vectors, floor, ceiling = table_vectors(tabular)
    else:
        vectors, lower, ceiling = story_vectors(story) if (story := model.ability(GoalPomdp)) else ({}, None, None)
        floor = max(seeing.lower, lower or 0)
    vectors = {known: own * counted[known] for known, own in vectors.items()}
    return Yardstick(POINT_BASED if vectors else SEEING, table, vectors, floor, ceiling, shared_floor)
