"""The Goal POMDP as scipy sparse arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Bools, Floats, Ints
from chronicle_bridge.formats.layout import Layout


@dataclass(frozen=True, eq=False)
class Matrices:
    """States, actions and observations are numbered as in a `.pomdp` export, with the goal last.

    `transitions[a][i, j]` is T, `observations[a][j, o]` is O, and `cost[i, a]` is 1 outside the goal.
    `story_states`, `world_states` (both -1 at the goal), `lucky` and `dead_ends` describe each state.
    """

    transitions: list[Any]
    observations: list[Any]
    cost: Any
    start: Floats
    story_states: Ints
    world_states: Ints
    lucky: Bools
    dead_ends: Bools


def build_matrices(layout: Layout) -> Matrices:
    from scipy.sparse import csr_array

    layout.check_size(every_event=True)
    states = np.arange(layout.size)
    return Matrices(
        layout.matrices(layout.transitions(), layout.size),
        layout.matrices(layout.observations(), layout.done + 1),
        csr_array(np.outer(states != layout.goal, np.ones(layout.model.event_count))),
        (states == layout.start) * 1.0,
        np.append(layout.story_states, -1),
        np.append(layout.world_states, -1),
        np.append(layout.lucky, False),
        np.isin(states, layout.dead_ends()),
    )
