"""POMCP's simulation as published: sampled states, their plain rewards, and one run of a policy at each leaf."""

from __future__ import annotations

import random

import pomdp_py

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.drivers.pomcp_search import Root
from chronicle_bridge.drivers.regrets import ruin
from chronicle_bridge.formats.pomdp_py_dynamics import Attempt, Distribution, Dynamics, Outcome, State
from chronicle_bridge.model.interface import Model

_DEPTH = 3
_LEAST_WEIGHT = 0.01
"""A discounted rollout ends when its steps count for this little."""


class StateSteps(pomdp_py.BlackboxModel):
    """Rollouts follow the policy of a robot that sees the hidden state."""

    def __init__(self, model: Model, generator: random.Random) -> None:
        self.model, self.dynamics, self.ruin = model, Dynamics(model, generator), ruin(model)
        self.over = model.goal | ~model.sure
        self.exploration = model.time_scale if model.objective == "steps" else self.ruin
        self.untried = -1e3 * max(self.ruin, 1e4)
        """pomdp-py's default of 0 would make an untried action the best."""

    def root(self, known: int, weights: Floats) -> Root:
        draw, uniform = Distribution(weights).draw, self.dynamics.uniform
        return Root(lambda: State(known, draw(uniform())), _DEPTH, self.exploration)

    def sample(self, state: State, action: Attempt) -> tuple[State, Outcome, float, int]:
        dynamics, number = self.dynamics, action.number
        entered = dynamics.move(state, number)
        return entered, dynamics.outcome(entered, number), dynamics.reward(state, number), 1

    def is_leaf(self, state: State, left: int) -> bool:
        return left <= 0 or state.known < 0

    def priors(self, state: State, left: int) -> list[tuple[Attempt, int, float]]:
        return [(action, 0, self.untried) for action in self.dynamics.offered(state.known)]

    def rollout(self, state: State, left: int) -> float:
        model, total, weight = self.model, 0.0, 1.0
        while state.known >= 0 and not self.over[state.known, state.hidden] and weight > _LEAST_WEIGHT:
            action = model.seeing.actions.item(state.known, state.hidden)
            total += weight * self.dynamics.reward(state, action)
            state, weight = self.dynamics.move(state, action), weight * model.discount
        return total if state.known < 0 or model.sure[state.known, state.hidden] else -self.ruin
