"""The Goal POMDP of a problem under one setting of the sensors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints
from chronicle_bridge.model.interface import (
    EVENT,
    MOVE,
    SENSOR,
    Branch,
    Draws,
    Filming,
    Model,
    Seeing,
    Start,
    Verdict,
    normalised,
)
from chronicle_bridge.model.plans import VectorPlan
from chronicle_bridge.model.stories import fingerprint, risks, solvability
from chronicle_bridge.model.stories.folding import Folding
from chronicle_bridge.model.stories.graph import KnownGraph
from chronicle_bridge.model.stories.observation import Observation
from chronicle_bridge.model.stories.problem import StoryProblem
from chronicle_bridge.model.stories.product import Origin, Product
from chronicle_bridge.model.stories.prospects import Prospects
from chronicle_bridge.model.stories.safety import Safety
from chronicle_bridge.model.stories.teams import team_graph
from chronicle_bridge.model.stories.wording import Wording
from chronicle_bridge.robots.joint import STAY
from chronicle_bridge.robots.team import NOTHING


class GoalPomdp(Product, Filming, Model):
    """The hidden state is the world's. `graph` has the known states, the actions and the signals.

    As an ability it offers these factors, for algorithms and exports that use a world that the robot cannot affect.
    """

    problem: StoryProblem

    def __init__(
        self, problem: StoryProblem, observe: str, origin: Origin | None = None, graph: KnownGraph | None = None
    ) -> None:
        super().__init__(problem, graph or problem.graph, origin)
        self.objective = "cost" if problem.team and problem.team.has_costs else "steps"
        self.observation = Observation(problem, observe)
        self.observe, self.full = self.observation.label, self.observation.full
        self.known_count, _, self.signal_count = self.graph.following.shape
        self.reading_count = self.observation.count
        self.prospects = Prospects(self)
        self.safety = Safety(self.prospects, self.observation)
        self.wording, self._is_folded = Wording(self), False
        self._parts = MOVE + np.arange(len(self.chain.parts))[:, None]
        numbers = [problem.sensors.index(name) for name in self.observation.sensors]
        self._sensors = SENSOR + np.array(numbers, dtype=np.int64)[:, None]

    @property
    def actions(self) -> tuple[str, ...]:
        return self.problem.joint.names if self.problem.joint else self.problem.events

    def action_number(self, name: str) -> int:
        return self.problem.joint.number(name) if self.problem.joint else self.problem.event_number(name)

    @cached_property
    def start(self) -> Start:
        states = np.flatnonzero(self.start_belief)
        return Start(np.zeros_like(states), states, self.start_belief[states])

    def shown(self, beliefs: Floats) -> Floats:
        return self.chain.shown(beliefs)

    def first_beliefs(self, count: int) -> Floats:
        return self.start_beliefs(np.zeros(count, dtype=np.int64))

    def costs(self, known: int, actions: Ints) -> Floats:
        return np.broadcast_to(self.graph.costs[known, actions, None], (len(actions), self.size))

    def predict(self, beliefs: Floats, known: int, action: int) -> list[Branch]:
        coming, weights = self.chain.predict(beliefs), self.weights(np.array([action]))[0]
        following, signals = self.graph.following[known, action].tolist(), np.flatnonzero(self.graph.possible[action])
        return [Branch(signal, following[signal], coming * weights[signal]) for signal in signals.tolist()]

    def likelihood(self, known: int, action: int) -> Floats:
        return self.observation.likelihood

    def update(self, beliefs: Floats, known: Ints, actions: Ints, signals: Ints, readings: Ints) -> Floats:
        weights = self.chain.predict(beliefs)
        for slot in range(self.graph.attempts.shape[1]):
            weights *= np.abs(self.hit_chances(actions, slot) - (1.0 - (signals >> slot & 1))[:, None])
        if self.full:
            weights *= np.arange(self.size) == readings[:, None]
        elif self.reading_count > 1:
            weights *= self.observation.likelihood[readings]
        return normalised(weights)[0]

    def following(self, known: Ints, actions: Ints, signals: Ints) -> Ints:
        return self.graph.following[known, actions, signals]

    def sample(self, known: Ints, states: Ints, actions: Ints, draws: Draws) -> tuple[Ints, Ints, Ints]:
        states = self.chain.sample(states, draws(self._parts))
        signals = np.zeros(len(states), dtype=np.int64)
        for slot, events in enumerate(self.graph.attempts[actions].T):
            signals += ((draws(EVENT + events) < self.chances[events, states]) & (events != NOTHING)) << slot
        return states, signals, self.observation.sample(states, draws(self._sensors))

    def outcome(self, known: int, action: int, hit: Any, reading: Any) -> tuple[int, int]:
        return self.wording.signal(action, hit), self.observation.number(reading)

    def outcome_name(self, known: int, action: int, signal: int, reading: int) -> str:
        sensors = self.observation.sensors
        readings = zip(sensors, self.observation.names[reading], strict=True) if sensors else ()
        return ", ".join([self.wording.signal_name(action, signal), *map(": ".join, readings)])

    def known_name(self, known: int) -> str:
        return self.wording.known_name(known)

    def places(self, known: int) -> dict[str, str]:
        """Give each robot's place."""
        return self.wording.places(known)

    def orders(self, known: int, action: int) -> dict[str, dict[str, str | None]]:
        """Give what each robot is to `attempt`, or `None`, and the place that it goes `to` or stays in."""
        joint, here = self.problem.joint, self.places(known)
        return {
            robot.name: {
                "attempt": None if attempt == NOTHING else self.problem.events[attempt],
                "to": here[robot.name] if to == STAY else robot.places[to],
            }
            for robot, (to, attempt) in (zip(joint.team.robots, joint.orders_of(action), strict=True) if joint else ())
        }

    def clips(self, known: Ints, actions: Ints, signals: Ints) -> tuple[Ints, Ints]:
        places, slots = np.nonzero(self.graph.bits[signals])
        return places, self.graph.attempts[actions[places], slots]

    def arranged(self, steps: Sequence[Sequence[int]]) -> list[int]:
        return self.problem.teller.arranged(steps) if max(map(len, steps), default=0) > 1 else super().arranged(steps)

    def greedy_costs(self, known: int) -> Floats:
        """Rank by the chance of advancing for each unit of cost. Failing that, head for where the story can go on."""
        graph, actions = self.graph, self.open_actions(known)
        following, costs = graph.following[known, actions], graph.costs[known, actions]
        advances = (graph.story_states != graph.story_states[known]) & graph.live
        table = np.broadcast_to(advances[:, None], (len(graph), self.size))
        remaining = np.where(graph.live, graph.distance, len(graph))[following[:, 0]] + 1 - 1 / costs
        chances = self.after(table, known, actions)
        return np.where(advances[following].any(axis=1)[:, None], -chances / costs[:, None], 1 + remaining[:, None])

    @cached_property
    def goal(self) -> Bools:
        return np.broadcast_to(self.graph.accepting[:, None], (self.known_count, self.size))

    @property
    def harmless(self) -> bool:
        return self.prospects.harmless

    @property
    def dead_end(self) -> Bools:
        return super().dead_end if self.harmless else self.prospects.dead_end

    @property
    def sure(self) -> Bools:
        return super().sure if self.harmless else self.prospects.sure

    def safe_actions(self, known: int, memory: Array) -> Bools:
        if self.harmless:
            return super().safe_actions(known, memory)
        return self.safety.in_states(known, memory) if self.full else self.safety.in_beliefs(known, memory)

    @cached_property
    def verdict(self) -> Verdict:
        return solvability.decide(self.safety)

    def solve_seeing(self, deadline: float) -> Seeing:
        from chronicle_bridge.model.stories.mdp import solve_mdp

        if not self._folding:
            return solve_mdp(self.prospects, deadline)
        folded, twin = self.folded.seeing_by(deadline), self._folding.twin
        actions = [self._folding.actions_in(known, own) for known, own in enumerate(folded.actions[twin])]
        return replace(folded, costs=folded.costs[twin], actions=np.array(actions))

    @property
    def time_scale(self) -> float:
        """The expected cost of a robot that sees the world, which is no less than its steps."""
        if not self.sure[0, self.start.states].all():
            return 1.0
        return max(1.0, float(self.seeing.costs[0, self.start.states] @ self.start.chances))

    def default_discount(self, horizon: float = 2 / 3) -> float:
        """Where options cost, a short horizon would make waiting for ever cheaper than finishing."""
        return super().default_discount(max(horizon, 2) if self.objective == "cost" else horizon)

    @cached_property
    def dead_end_cost(self) -> float:
        return 1.0 if self.harmless else risks.dead_end_cost(self.prospects, self.default_discount())

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint.fingerprint(self, self.observation)

    # Related models

    @cached_property
    def _folding(self) -> Folding | None:
        if self._is_folded or not self.problem.joint:
            return None
        folding = Folding(self.graph, self.problem.joint)
        return None if folding.changes_nothing else folding

    @cached_property
    def folded(self) -> GoalPomdp:
        """The model to solve: one with the same numbers and optimum, but without the symmetry of like robots."""
        if not self._folding:
            return self
        model = GoalPomdp(self.problem, self.observe, self.origin, self._folding.graph)
        model._is_folded = True
        return model

    def unfold(self, plan: VectorPlan) -> VectorPlan:
        """Turn a plan for `folded` into one for this model."""
        if not (folding := self._folding):
            return plan
        twins = {known: twin for known, twin in enumerate(folding.twin.tolist()) if twin in plan.costs}
        return VectorPlan(
            {known: plan.costs[twin] for known, twin in twins.items()},
            {known: folding.actions_in(known, plan.actions[twin]) for known, twin in twins.items()},
        )

    def resumed(
        self, request: Mapping[str, Any], footage: Sequence[Sequence[int]], known: int, belief: Floats
    ) -> GoalPomdp:
        """Give the model of a new `story` or `recipients`, which starts with the places of `known` and with `belief`.

        `footage`, which is grouped by step, counts toward the new story. Hidden states and actions keep their numbers.
        """
        problem = self.problem.retold(request)
        story, places = problem.teller.follow(footage), tuple(self.graph.places[known].tolist())
        origin = Origin(tuple(map(tuple, footage)), story, places, belief.copy())
        if not problem.joint:
            return GoalPomdp(problem.after(story), self.observe, origin)
        return GoalPomdp(problem, self.observe, origin, team_graph(problem.joint, problem.teller, story, places))
