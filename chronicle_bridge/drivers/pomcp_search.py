"""Drives pomdp-py's POMCP from an exact belief, one fresh tree a move."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Protocol

import pomdp_py
from pomdp_py.algorithms.pomcp import RootVNodeParticles

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.formats.pomdp_py_dynamics import Attempt
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.plans import Planner

_SHORTEST = 1e-4
"""With much less time than this, a search might never start a simulation."""


class Root(NamedTuple):
    """How to draw a simulation's first state, and the defaults that suit this move."""

    draw: Callable[[], Any]
    depth: int
    exploration: float


class Simulation(Protocol):
    """A `pomdp_py.BlackboxModel`, and what POMCP is told beside its steps. `left` is the steps to the depth limit."""

    def root(self, known: int, weights: Floats) -> Root: ...

    def is_leaf(self, state: Any, left: int) -> bool: ...

    def priors(self, state: Any, left: int) -> Iterable[tuple[Attempt, int, float]]:
        """Give each action that may be tried, with its first count of visits and its first value."""

    def rollout(self, state: Any, left: int) -> float: ...


class _Drawn(pomdp_py.Particles):
    """POMCP insists on particles, but only ever draws from them."""

    def __init__(self, draw: Callable[[], Any]) -> None:
        super().__init__([])
        self.draw = draw

    def random(self) -> Any:
        return self.draw()

    def __deepcopy__(self, memo: object) -> _Drawn:
        return self


class _Search(pomdp_py.POMCP):
    """The tree, the bandit and the backups are pomdp-py's. Its own rollouts would never test for the goal."""

    simulation: Simulation

    def plant(self, agent: Any) -> None:
        """Give the agent its root now: a search whose time ends before its first simulation needs one."""
        agent.add_attr("tree", RootVNodeParticles(0, agent.history, belief=agent.belief))
        self._expand_vnode(agent.tree, (), agent.sample_belief())

    def _expand_vnode(self, node: Any, history: tuple[Any, ...], state: Any = None) -> None:
        for action, visits, value in self.simulation.priors(state, self.max_depth - len(history)):
            node[action] = pomdp_py.QNode(visits, value)

    def _simulate(self, state: Any, history: Any, root: Any, parent: Any, outcome: Any, depth: int) -> float:
        if depth and self.simulation.is_leaf(state, self.max_depth - depth):
            return self._rollout(state, history, root, depth)
        return pomdp_py.POMCP._simulate(self, state, history, root, parent, outcome, depth)

    def _rollout(self, state: Any, history: Any, root: Any, depth: int) -> float:
        return self.simulation.rollout(state, self.max_depth - depth)


class PomcpPlanner(Planner):
    def __init__(
        self,
        model: Model,
        kind: Callable[[Model, random.Random], Simulation],
        options: Mapping[str, Any],
        seconds: float,
    ) -> None:
        self.generator, self.options, self.discount = random.Random(), options, model.discount
        self.simulation = kind(model, self.generator)
        self.seconds = -1 if options["simulations"] else max(seconds, _SHORTEST)

    def choose(self, belief: Floats, story_state: int, seed: int) -> int:
        self.generator.seed(seed)
        root, options, unused = self.simulation.root(story_state, belief), self.options, pomdp_py.RolloutPolicy()
        search = _Search(
            max_depth=options["depth"] or root.depth,
            planning_time=self.seconds,
            num_sims=options["simulations"] or -1,
            discount_factor=self.discount,
            exploration_const=root.exploration if options["exploration"] is None else options["exploration"],
            rollout_policy=unused,
        )
        search.simulation = self.simulation
        agent = pomdp_py.Agent(_Drawn(root.draw), unused, blackbox_model=self.simulation)
        search.plant(agent)
        action = search.plan(agent)
        # A stall must not leave an action with no value at all. The tree carries on growing.
        while self.seconds > 0 and not all(node.num_visits for node in agent.tree.children.values()):
            action = search.plan(agent)
        return action.number
