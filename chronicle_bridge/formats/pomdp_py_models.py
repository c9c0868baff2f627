"""The Goal POMDP as pomdp-py's own objects. Steps are drawn from the factors, not from listed matrices."""

from __future__ import annotations

import random
from bisect import bisect
from collections.abc import Callable
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import pomdp_py

from chronicle_bridge.base.arrays import Floats, Ints
from chronicle_bridge.formats.layout import Layout
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

_REMEMBERED = 50_000


class _Keyed:
    """Equal by `key`, and named without the user's text, which pomdp-py's exporter could not quote."""

    key: tuple[Any, ...]

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Keyed) and self.key == other.key

    def __repr__(self) -> str:
        return "_".join(map(str, self.key))

    def __deepcopy__(self, memo: object) -> _Keyed:
        return self


class State(_Keyed, pomdp_py.State):
    """The goal has `story_state` and `world_state` -1."""

    def __init__(self, story_state: int, world_state: int, lucky: bool = False) -> None:
        self.story_state, self.world_state, self.lucky = story_state, world_state, lucky
        self.key = ("goal",) if story_state < 0 else ("lucky" if lucky else "state", story_state, world_state)


class Attempt(_Keyed, pomdp_py.Action):
    """An attempt on the event with this `number` and `name`."""

    def __init__(self, number: int, name: str) -> None:
        self.number, self.name, self.key = number, name, ("attempt", number)


class Outcome(_Keyed, pomdp_py.Observation):
    """Hit or miss, and the number of the reading. `done` has reading -1."""

    def __init__(self, hit: bool, reading: int) -> None:
        self.hit, self.reading = hit, reading
        self.key = ("done",) if reading < 0 else ("hit" if hit else "miss", reading)


GOAL, DONE = State(-1, -1), Outcome(True, -1)


class Distribution:
    """Numbers and their chances, ready for quick draws."""

    def __init__(self, numbers: Ints, chances: Floats) -> None:
        self.numbers: list[int] = numbers.tolist()
        self.chances: dict[int, float] = dict(zip(self.numbers, chances.tolist(), strict=True))
        self.running = list(accumulate(chances.tolist()))[:-1]

    def draw(self, uniform: float) -> int:
        return self.numbers[bisect(self.running, uniform)]


class _Rows(dict[int, Distribution]):
    """Each state's distribution, looked up on first use."""

    def __init__(self, entries: Callable[[Ints], tuple[Ints, Ints, Floats]]) -> None:
        self.entries = entries

    def __missing__(self, state: int) -> Distribution:
        if len(self) > _REMEMBERED:
            self.clear()
        self[state] = Distribution(*self.entries(np.array([state]))[1:])
        return self[state]


class Dynamics:
    """One step of the model, for one state at a time."""

    def __init__(self, model: GoalPomdp, generator: random.Random) -> None:
        self.model, self.generator = model, generator
        self.moves, self.readings = _Rows(model.chain.successors), _Rows(model.observation.emissions.entries)
        self.attempts = [Attempt(number, name) for number, name in enumerate(model.problem.events)]
        self.start = GOAL if model.dfa.accepts[0] else State(0, model.chain.start)
        self.chance: Callable[[int, int], float] = model.chances.item

    def entered(self, story_state: int, world_state: int, event: int, hit: bool) -> State:
        dfa = self.model.dfa
        if not hit:
            return State(story_state, world_state)
        following = dfa.rows[story_state][event]
        return GOAL if dfa.accepts[following] else State(following, world_state, self.chance(event, world_state) < 1)

    def was_hit(self, state: State, event: int) -> bool:
        return state.lucky or self.chance(event, state.world_state) == 1

    def reward(self, state: State) -> float:
        if state.story_state < 0:
            return 0.0
        prospects = self.model.prospects
        dead = not prospects.harmless and prospects.dead_end[state.story_state, state.world_state]
        return -self.model.dead_end_cost if dead else -1.0

    @cached_property
    def states(self) -> list[State]:
        layout = Layout(self.model)
        columns = layout.story_states.tolist(), layout.world_states.tolist(), layout.lucky.tolist()
        return [*map(State, *columns), GOAL]


class Transitions(pomdp_py.TransitionModel):
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.last: tuple[State, Attempt, dict[State, float]] | None = None

    def sample(self, state: State, action: Attempt) -> State:
        if state.story_state < 0:
            return GOAL
        dynamics, uniform = self.dynamics, self.dynamics.generator.random
        target = dynamics.moves[state.world_state].draw(uniform())
        hit = uniform() < dynamics.chance(action.number, target)
        return dynamics.entered(state.story_state, target, action.number, hit)

    def probability(self, next_state: State, state: State, action: Attempt) -> float:
        if state.story_state < 0:
            return float(next_state.story_state < 0)
        if self.last is None or self.last[0] is not state or self.last[1] is not action:
            self.last = state, action, self._row(state, action.number)
        return self.last[2].get(next_state, 0.0)

    def _row(self, state: State, event: int) -> dict[State, float]:
        row: dict[State, float] = {}
        for target, chance in self.dynamics.moves[state.world_state].chances.items():
            occurs = self.dynamics.chance(event, target)
            for hit, weight in ((False, 1 - occurs), (True, occurs)):
                entered = self.dynamics.entered(state.story_state, target, event, hit)
                row[entered] = row.get(entered, 0.0) + chance * weight
        return row

    def get_all_states(self) -> list[State]:
        return self.dynamics.states


class Observations(pomdp_py.ObservationModel):
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    def sample(self, next_state: State, action: Attempt) -> Outcome:
        if next_state.story_state < 0:
            return DONE
        reading = self.dynamics.readings[next_state.world_state].draw(self.dynamics.generator.random())
        return Outcome(self.dynamics.was_hit(next_state, action.number), reading)

    def probability(self, observation: Outcome, next_state: State, action: Attempt) -> float:
        if next_state.story_state < 0:
            return float(observation.reading < 0)
        if observation.hit != self.dynamics.was_hit(next_state, action.number):
            return 0.0
        return self.dynamics.readings[next_state.world_state].chances.get(observation.reading, 0.0)

    def get_all_observations(self) -> list[Outcome]:
        readings = range(self.dynamics.model.observation.count)
        return [*(Outcome(hit, reading) for hit in (False, True) for reading in readings), DONE]


class Rewards(pomdp_py.RewardModel):
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    def sample(self, state: State, action: Attempt, next_state: State) -> float:
        return self.dynamics.reward(state)


class Attempts(pomdp_py.RolloutPolicy):
    """Every event may be attempted. Rollouts attempt what a robot that saw the world would."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    def get_all_actions(self, state: State | None = None, history: object = None) -> list[Attempt]:
        return self.dynamics.attempts

    def sample(self, state: State) -> Attempt:
        return self.dynamics.generator.choice(self.dynamics.attempts)

    def rollout(self, state: State, history: object = None) -> Attempt:
        if state.story_state < 0:
            return self.dynamics.attempts[0]
        return self.dynamics.attempts[self.dynamics.model.seeing.actions[state.story_state, state.world_state]]


def build_pomdp(model: GoalPomdp, particles: int | None, seed: int) -> Any:
    dynamics = Dynamics(model, random.Random(seed))
    transitions, rewards = Transitions(dynamics), Rewards(dynamics)
    if particles:
        belief = pomdp_py.Particles([dynamics.start] * particles)
    else:
        belief = pomdp_py.Histogram({state: float(state == dynamics.start) for state in dynamics.states})
    agent = pomdp_py.Agent(belief, Attempts(dynamics), transitions, Observations(dynamics), rewards)
    return pomdp_py.POMDP(agent, pomdp_py.Environment(dynamics.start, transitions, rewards), model.problem.name)
