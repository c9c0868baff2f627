"""The one place where an algorithm is chosen by the kind of model."""

from __future__ import annotations

from chronicle_bridge.algorithms.pointbased.search import Search
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp


def search_for(model: Model) -> type[Search]:
    """A story has structure that its own search is much stronger for. Any other model is a set of sparse tables.

    Only the search that is needed is imported, since importing takes longer than solving a small model.
    """
    if isinstance(model, GoalPomdp):
        from chronicle_bridge.algorithms.pointbased.stories.search import StorySearch

        return StorySearch
    from chronicle_bridge.algorithms.pointbased.tables.search import TableSearch

    return TableSearch
