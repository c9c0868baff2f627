"""The Goal POMDP as scipy sparse arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Bools, Floats, Ints
from chronicle_bridge.model.layouts.interface import Layout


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

    layout.check_size(every_action=True)
    return Matrices(
        layout.matrices(layout.transitions(), layout.size),
        layout.matrices(layout.observations(), layout.outcome_count),
        csr_array(layout.cost_table(layout.model.discount)),
        layout.start,
        layout.known,
        layout.hidden,
        layout.marks > 0,
        np.isin(np.arange(layout.size), layout.dead_ends()),
    )
