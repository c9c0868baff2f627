"""The Goal POMDP of a problem under one setting of the sensors."""

from __future__ import annotations

import hashlib
import json
from functools import cached_property
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints
from chronicle_bridge.base.errors import InputError, quoted
from chronicle_bridge.model.interface import (
    EVENT,
    FINITE_BELOW,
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
from chronicle_bridge.model.stories import solvability
from chronicle_bridge.model.stories.graph import NOTHING, KnownGraph
from chronicle_bridge.model.stories.observation import Observation
from chronicle_bridge.model.stories.problem import StoryProblem
from chronicle_bridge.model.stories.product import Product
from chronicle_bridge.model.stories.prospects import Prospects
from chronicle_bridge.model.stories.safety import Safety

_RISK_SWEEPS = 300


class GoalPomdp(Product, Filming, Model):
    """The hidden state is the world's. `graph` has the known states, the actions and the signals.

    As an ability it offers these factors, for algorithms and exports that use a world that the robot cannot affect.
    """

    problem: StoryProblem
    objective = "steps"

    def __init__(self, problem: StoryProblem, observe: str) -> None:
        super().__init__(problem, KnownGraph.of_story(problem.story.dfa))
        self.observation = Observation(problem, observe)
        self.observe, self.full = self.observation.label, self.observation.full
        self.known_count, _, self.signal_count = self.graph.following.shape
        self.reading_count = self.observation.count
        self.prospects = Prospects(self)
        self.safety = Safety(self.prospects, self.observation)
        self._parts = MOVE + np.arange(len(self.chain.parts))[:, None]
        numbers = [problem.sensors.index(name) for name in self.observation.sensors]
        self._sensors = SENSOR + np.array(numbers, dtype=np.int64)[:, None]

    @cached_property
    def start(self) -> Start:
        return Start(np.zeros(1, dtype=np.int64), np.array([self.chain.start]), np.ones(1))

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
        if not isinstance(hit, int | np.bool_ | np.integer) or hit not in (0, 1):
            raise InputError(f"hit must be true or false, not {quoted(hit)}")
        return int(hit), self.observation.number(reading)

    def clips(self, known: Ints, actions: Ints, signals: Ints) -> tuple[Ints, Ints]:
        places, slots = np.nonzero(self.graph.bits[signals])
        return places, self.graph.attempts[actions[places], slots]

    def greedy_costs(self, known: int) -> Floats:
        row = self.dfa.table[known]
        advances = (row != known) & self.dfa.live[row]
        return np.where(advances[:, None], -self.chain.expect(self.chances), 1)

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

        return solve_mdp(self.prospects, deadline=deadline)

    @property
    def time_scale(self) -> float:
        """The expected steps of a robot that sees the world."""
        steps = float(self.seeing.costs[0, self.chain.start])
        return max(1.0, steps) if steps < FINITE_BELOW else 1.0

    @cached_property
    def dead_end_cost(self) -> float:
        """The cost of each step in a dead end, for solvers that discount.

        Discounting caps what a gamble can save at 1 / (1 - discount). This cost makes the smallest
        risk of a dead end that an attempt can bring, however far off, lose ten times that.
        """
        if self.prospects.harmless:
            return 1.0
        dead, smallest = self._least_risks(), 0.1
        for story_state in self.open_states:
            risks = self.after(dead, story_state, self.distinct_attempts(story_state))
            smallest = min(smallest, risks[risks > 0].min(initial=1))
        return min(1e9, float(f"{10 / smallest:.2g}"))

    def _least_risks(self) -> Floats:
        """Give, for each pair, the least discounted chance of a dead end that a seeing robot can achieve."""
        risks, discount = self.prospects.dead_end.astype(np.float64), self.default_discount()
        doubtful = ~self.prospects.sure & ~self.prospects.dead_end
        for _ in range(_RISK_SWEEPS):
            before = risks.copy()
            for q in (q for q in self.open_states if doubtful[q].any()):
                risks[q, doubtful[q]] = (
                    discount * self.after(risks, q, self.distinct_attempts(q)).min(axis=0)[doubtful[q]]
                )
            if (risks <= 1.01 * before).all():
                break
        return risks

    @cached_property
    def fingerprint(self) -> str:
        parts, sensors = self.chain.parts, self.observation.sensors
        names = [
            self.problem.events,
            [[part.name, part.states, part.start] for part in parts],
            self.observation.full,
            [[name, sensor.readings] for name, sensor in sensors.items()],
        ]
        digest = hashlib.sha256(json.dumps(names).encode())
        for rows in [part.rows for part in parts] + ([self.observation.emissions] if sensors else []):
            for array in (rows.edges, rows.columns, rows.chances):
                digest.update(_stable_bytes(array))
        for table in (self.chances, self.dfa.table, self.dfa.accepting):
            digest.update(_stable_bytes(table))
        return digest.hexdigest()[:32]


def _stable_bytes(array: Array) -> bytes:
    """Keep 40 bits of a float's fraction, so that its last digits do not matter."""
    if array.dtype == np.float64:
        array = (np.ascontiguousarray(array).view(np.int64) + 2048) >> 12
    return array.astype("<i8").tobytes()
