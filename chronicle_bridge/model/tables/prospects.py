"""Where the undiscounted total of a table model is finite, for a robot that sees the state."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.base.arrays import Bools
from chronicle_bridge.base.errors import InputError
from chronicle_bridge.model.tables.graph import Graph


class UndefinedTotalError(InputError):
    """Without a discount there is no total that episodes could measure."""


class Prospects:
    """Only the `live` states count: those that the start can reach, short of the goal.

    `idling` marks the choices that can be repeated for ever at no cost, and `circles` labels the states that they join.
    `safe` marks the choices that keep it certain that one can come to the goal, or to idling.
    """

    def __init__(self, graph: Graph, start: Bools) -> None:
        goal = graph.goal
        reachable = graph.reached(start, graph.choices_in(~goal))
        self.live = live = reachable & ~goal
        self.ends = bool((reachable & goal).any())
        self.idling, self.circles = graph.loops((graph.costs == 0) & live)
        self.idle: Bools = np.logical_or.reduce(self.idling)
        self.always_hopeful = bool(np.isfinite(graph.steps_to(goal, graph.choices_in(live)))[live].all())
        """Whether the goal can be reached from everywhere, so that acting at random is sure to get there."""
        restful, safe = goal | self.idle, graph.choices_in(live)
        self.dead_end = hopeless = live & np.isinf(graph.steps_to(restful, safe))
        while hopeless.any():
            safe = graph.lasting(safe & ~hopeless, goal)
            hopeless = safe.any(axis=0) & np.isinf(graph.steps_to(restful, safe))
        self.safe, self.sure = safe, ~live | safe.any(axis=0)
        self.gains_when_lost = bool((graph.costs[graph.loops(graph.choices_in(~self.sure))[0]] < 0).any())
