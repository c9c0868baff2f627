"""Drives pomdp-py's POMCP from an exact belief, one fresh tree a move."""

from __future__ import annotations

import random
from collections.abc import Mapping
from typing import Any

import numpy as np
import pomdp_py
from pomdp_py.algorithms.pomcp import RootVNodeParticles

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.formats import pomdp_py_models as models
from chronicle_bridge.formats.pomdp_py_models import Attempt, Distribution, Dynamics, Outcome, State
from chronicle_bridge.model.plans import Planner
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

_SHORTEST = 1e-4
"""With much less time than this, a search might never start a simulation."""
_UNTRIED = -1e7
"""pomdp-py's default of 0 would make an untried action the best."""


class _ExactBelief(pomdp_py.Particles):
    """POMCP insists on particles, but only ever draws from them."""

    def __init__(self, belief: Floats, story_state: int, generator: random.Random) -> None:
        super().__init__([])
        support = np.flatnonzero(belief)
        self.states, self.story_state = Distribution(support, belief[support]), story_state
        self.generator = generator

    def random(self) -> State:
        return State(self.story_state, self.states.draw(self.generator.random()))

    def __deepcopy__(self, memo: object) -> _ExactBelief:
        return self


class _Steps(pomdp_py.BlackboxModel):
    """Steps cost 1, and a leaf is valued by one run of the policy of a robot that sees the world.

    pomdp-py's own rollouts never test for the goal, and count nothing past the depth limit.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self.transitions, self.observations = models.Transitions(dynamics), models.Observations(dynamics)
        self.policy, self.model = models.Attempts(dynamics), dynamics.model
        self.sure, self.steps = self.model.prospects.sure, self.model.seeing.costs
        self.ruin = self.model.dead_end_cost * max(1.0, float(self.steps[self.sure].max()))
        self.exploration = self.model.time_scale

    def sample(self, state: State, action: Attempt) -> tuple[State, Outcome, float, int]:
        following = self.transitions.sample(state, action)
        return following, self.observations.sample(following, action), self.reward(state, action.number), 1

    def reward(self, state: State, event: int) -> float:
        return -1.0

    def rollout(self, state: State) -> float:
        if not self.sure[state.story_state, state.world_state]:
            return -self.ruin
        steps = 0
        while state is not models.GOAL:
            state, steps = self.transitions.sample(state, self.policy.rollout(state)), steps + 1
        return -float(steps)


class _Regrets(_Steps):
    """The same objective, less a constant, with the world's luck averaged out.

    An attempt costs what it loses against the seeing robot's best, so a rollout of that robot costs 0.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self.exploration = self.model.time_scale / 30
        self.tables: dict[int, Floats] = {}

    def reward(self, state: State, event: int) -> float:
        if (q := state.story_state) not in self.tables:
            costs = 1 + self.model.after(self.steps, q, np.arange(self.model.event_count))
            self.tables[q] = np.where(self.sure[q], -np.minimum(costs - self.steps[q], self.ruin), 0)
        return self.tables[q].item(event, state.world_state)

    def rollout(self, state: State) -> float:
        return 0.0


class _Search(pomdp_py.POMCP):
    steps: _Steps
    depth: int

    def plant(self, agent: Any) -> None:
        """Give the agent its root now: a search whose time ends before its first simulation needs one."""
        root = RootVNodeParticles(0, agent.history, belief=agent.belief)
        for action in self.steps.policy.get_all_actions():
            root[action] = pomdp_py.QNode(0, _UNTRIED)
        agent.add_attr("tree", root)

    def _simulate(self, state: State, history: Any, root: Any, parent: Any, outcome: Any, depth: int) -> float:
        if state is models.GOAL:
            return 0.0
        if depth >= self.depth:
            return self.steps.rollout(state)
        return pomdp_py.POMCP._simulate(self, state, history, root, parent, outcome, depth)

    def _rollout(self, state: State, history: Any, root: Any, depth: int) -> float:
        return self.steps.rollout(state)


class PomcpPlanner(Planner):
    def __init__(self, model: GoalPomdp, options: Mapping[str, Any], seconds: float) -> None:
        self.dynamics = Dynamics(model, random.Random())
        self.steps = (_Steps if options["rollout"] == "sampled" else _Regrets)(self.dynamics)
        exploration = options["exploration"]
        self.search = _Search(
            max_depth=options["depth"],
            planning_time=-1 if options["simulations"] else max(seconds, _SHORTEST),
            num_sims=options["simulations"] or -1,
            discount_factor=1.0,
            exploration_const=self.steps.exploration if exploration is None else exploration,
            value_init=_UNTRIED,
            rollout_policy=self.steps.policy,
        )
        self.fewest = 0 if options["simulations"] else 2 * model.event_count
        self.search.steps, self.search.depth = self.steps, options["depth"]

    def choose(self, belief: Floats, story_state: int, seed: int) -> int:
        self.dynamics.generator.seed(seed)
        particles = _ExactBelief(belief, story_state, self.dynamics.generator)
        agent = pomdp_py.Agent(particles, self.steps.policy, blackbox_model=self.steps)
        self.search.plant(agent)
        action, done = self.search.plan(agent), self.search.last_num_sims
        while done < self.fewest:  # a stall must not leave events untried; the tree carries on growing
            action = self.search.plan(agent)
            done += self.search.last_num_sims
        return action.number
