"""The layouts of each kind of model."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.layouts.ahead import AheadLayout
from chronicle_bridge.model.layouts.interface import Factored, Layout
from chronicle_bridge.model.layouts.opening import OpenedLayout
from chronicle_bridge.model.layouts.story import StoryLayout
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

FACTORED_MOVES = 500
"""SARSOP gains from a story's factored layout only in worlds with about this many moves or fewer."""


def lay_out(model: Model) -> Layout:
    """Give the flat layout. A robot that is told something of an uncertain start learns it in an opening step."""
    layout, start = list_states(model), model.start
    return OpenedLayout(layout) if np.ptp(start.known) or (model.full and np.ptp(start.states)) else layout


def list_states(model: Model, outcomes: bool = True) -> Layout:
    """List the model's states. Without `outcomes` there are no twins, and only T and the costs have a meaning."""
    assert isinstance(model, GoalPomdp)
    return StoryLayout(model, outcomes)


def factor(model: Model, only_if_better: bool = False) -> Factored | None:
    """Give the factored layout, if the model has one."""
    story = model.ability(GoalPomdp)
    if story and not story.full and not (only_if_better and story.chain.successor_counts.sum() > FACTORED_MOVES):
        return AheadLayout(story)
    return None


def has_more_states(model: Model, most: int) -> bool:
    """Whether a flat export would have more than `most` states. A large world is not laid out to find that."""
    return model.size > most or lay_out(model).size > most
