"""Runs each kind of plan on a whole batch of episodes.

An actor is given only what the robot may know: the story state, hit or miss, and the reading.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints, batches, groups, pick
from chronicle_bridge.base.errors import InputError, SolverError
from chronicle_bridge.model.goal_pomdp import GoalPomdp
from chronicle_bridge.model.plans import GraphPlan, Plan, Planner, RulePlan, TablePlan, VectorPlan, least

NO_MOVE = -1
RULES = ("qmdp", "greedy", "random")
_TIE = 1e-9


class Actor:
    """Each episode's *memory* is its belief, or the world state if the robot sees it."""

    def __init__(self, model: GoalPomdp) -> None:
        self.model, self.full = model, model.observation.full

    @property
    def memory_cells(self) -> int:
        return 1 if self.full else self.model.size

    def start(self, count: int) -> Array:
        return np.full(count, self.model.chain.start) if self.full else self.model.start_beliefs(count)

    def advance(self, memory: Array, events: Ints, hits: Bools, readings: Ints) -> Array:
        return readings if self.full else self.model.update(memory, events, hits, readings)

    def choose(self, memory: Array, story_states: Ints, draws: Floats) -> Ints:
        """Give each episode's attempt, or `NO_MOVE`. Each has one draw in [0, 1) to use."""
        events = np.empty(len(memory), dtype=np.int64)
        for story_state, places in groups(story_states):
            events[places] = self.choose_in(story_state, memory[places], draws[places])
        return events

    def choose_in(self, story_state: int, memory: Array, draws: Floats) -> Ints:
        raise NotImplementedError

    def means(self, vectors: Floats, memory: Array) -> Floats:
        """Give the mean of each of `vectors` under each episode's belief."""
        return vectors[:, memory].T if self.full else memory @ vectors.T


class _Vectors(Actor):
    def __init__(self, model: GoalPomdp, plan: VectorPlan) -> None:
        super().__init__(model)
        self.plan = plan

    def choose_in(self, story_state: int, memory: Array, draws: Floats) -> Ints:
        if story_state not in self.plan.costs:
            return np.full(len(memory), NO_MOVE)
        vectors = self.plan.costs[story_state]
        best = [least(self.means(vectors, memory[batch])) for batch in batches(len(memory), len(vectors))]
        return self.plan.events[story_state][np.concatenate(best)]


class _Table(Actor):
    def __init__(self, model: GoalPomdp, plan: TablePlan) -> None:
        super().__init__(model)
        self.events = plan.events

    def choose(self, memory: Array, story_states: Ints, draws: Floats) -> Ints:
        return self.events[story_states, memory]


class _Graph(Actor):
    """The memory is the node."""

    def __init__(self, model: GoalPomdp, plan: GraphPlan) -> None:
        super().__init__(model)
        self.plan = plan

    @property
    def memory_cells(self) -> int:
        return 1

    def start(self, count: int) -> Array:
        return np.full(count, self.plan.start)

    def advance(self, memory: Array, events: Ints, hits: Bools, readings: Ints) -> Array:
        return self.plan.following[memory, hits * 1, readings]

    def choose(self, memory: Array, story_states: Ints, draws: Floats) -> Ints:
        return np.where(memory < 0, NO_MOVE, self.plan.events[memory])


class _Rule(Actor):
    """Chooses among the safe attempts, and breaks ties uniformly."""

    def __init__(self, model: GoalPomdp, rule: str) -> None:
        super().__init__(model)
        self.rule, self.events = rule, np.arange(model.event_count)
        self._tables: dict[int, Floats] = {}

    def choose_in(self, story_state: int, memory: Array, draws: Floats) -> Ints:
        allowed = np.ones((len(memory), len(self.events)), dtype=bool)
        if not self.model.prospects.harmless:
            safety = self.model.safety
            allowed = safety.in_states(story_state, memory) if self.full else safety.in_beliefs(story_state, memory)
        if self.rule != "random":
            costs = np.where(allowed, self.means(self._table(story_state), memory), np.inf)
            lowest = costs.min(axis=1, keepdims=True)
            allowed = costs <= lowest + _TIE * np.abs(lowest)
        return pick(allowed, draws)

    def _table(self, story_state: int) -> Floats:
        """Give the cost of each attempt in each world state."""
        if story_state not in self._tables:
            model, row = self.model, self.model.dfa.table[story_state]
            if self.rule == "qmdp":
                self._tables[story_state] = 1 + model.after(model.mdp.steps, story_state, self.events)
            else:
                advances = (row != story_state) & model.dfa.live[row]
                self._tables[story_state] = np.where(advances[:, None], -model.chain.expect(model.chances), 1)
        return self._tables[story_state]


class _Online(Actor):
    def __init__(self, model: GoalPomdp, planner: Planner) -> None:
        super().__init__(model)
        self.planner = planner

    def choose_in(self, story_state: int, memory: Array, draws: Floats) -> Ints:
        events = []
        for own, draw in zip(memory, draws.tolist(), strict=True):
            belief = (np.arange(self.model.size) == own) * 1.0 if self.full else own.copy()
            event = self.planner.choose(belief, story_state, int(draw * 2**32))
            whole = isinstance(event, int | np.integer) and not isinstance(event, bool)
            if not whole or not 0 <= event < self.model.event_count:
                raise SolverError(f"it chose {event!r}, which is not the number of one of the problem's events")
            events.append(event)
        return np.array(events, dtype=np.int64)


PolicyFunction = Callable[[Floats, int], str | int]


class FunctionPlanner(Planner):
    """A user's function of (belief, story state), which gives an event's name or number."""

    def __init__(self, model: GoalPomdp, function: PolicyFunction) -> None:
        self.problem, self.function = model.problem, function

    def choose(self, belief: Floats, story_state: int, seed: int) -> int:
        event = self.function(belief, story_state)
        return self.problem.event_number(event) if isinstance(event, str) else event


def make_actor(model: GoalPomdp, plan: Plan) -> Actor:
    match plan:
        case VectorPlan():
            return _Vectors(model, plan)
        case TablePlan() if model.observation.full:
            return _Table(model, plan)
        case GraphPlan():
            return _Graph(model, plan)
        case RulePlan():
            return _Rule(model, plan.rule)
        case Planner():
            return _Online(model, plan)
    raise InputError(f"a {type(plan).__name__} is not a plan that can run here")
