"""A policy at run time, one step after another."""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from chronicle_bridge.base import defaults
from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.base.errors import ImpossibleOutcomeError, InputError, UnsolvableError, listed, quoted
from chronicle_bridge.model.interface import Filming
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp
from chronicle_bridge.policies.actors import NO_MOVE, Actor, make_actor

if TYPE_CHECKING:
    from chronicle_bridge.policies.policy import Policy

Reading = str | Sequence[str] | Mapping[str, str] | None


class Controller:
    """Call `next_event`, attempt it, and pass the outcome to `observe`, until `done`."""

    def __init__(self, policy: Policy, seed: int) -> None:
        self._first = policy, make_actor(policy.model, policy.plan)
        self._generator = random.Random(seed)
        self._unopened: InputError | None = None
        try:
            self.reset()
        except InputError as error:
            self._begin(*self._first, int(policy.model.start.known[0]), int(policy.model.start.states[0]))
            self._unopened = error

    def reset(self, reading: Reading = None) -> None:
        """Start a new recording, with the world at its start, and the first request if `replan` changed it.

        Where a model file's start is uncertain, yet partly or wholly in view, `reading` says what is seen.
        """
        self._begin(*self._first, *self._first[0].model.opening(reading))

    def _begin(self, policy: Policy, actor: Actor, first_known: int, first_state: int, steps: int = 0) -> None:
        model, known, states = policy.model, np.array([first_known]), np.array([first_state])
        self._memory = actor.start(known, states)
        self._policy, self._actor, self._model, self._unopened = policy, actor, model, None
        self._story = model.ability(GoalPomdp)
        self._belief = (np.arange(model.size) == states[:, None]) * 1.0 if model.full else model.start_beliefs(known)
        self._known, self._steps = first_known, steps
        self._footage: list[Sequence[int]] = [*self._story.origin.footage] if self._story and self._story.origin else []
        self._attempt: int | None = None

    def replan(
        self,
        story: str | Mapping[str, Any] | None = None,
        *,
        recipients: Mapping[str, Any] | None = None,
        solver: str | None = None,
        time: float = defaults.SECONDS,
    ) -> Policy:
        """Take a new `story` or new `recipients`, written as in a problem file. On any error, nothing changes.

        The belief, the places, the steps and the footage are kept, and the footage counts toward the new story.
        `solver` is by default the policy's own. The policy that is returned has bounds on the cost from here on.
        """
        if self._story is None:
            raise InputError(f"{self._model.problem.name} has no story, so it cannot take a new one")
        request = {key: value for key, value in (("story", story), ("recipients", recipients)) if value is not None}
        model = self._story.resumed(request, self._footage, self._known, self._belief[0])
        policy = self._policy.solved_again(model, solver, time)
        self._begin(policy, make_actor(model, policy.plan), *model.opening(None), self._steps)
        return policy

    @property
    def belief(self) -> Floats:
        """The chance of each of `Problem.states`."""
        return self._model.shown(self._belief)[0].copy()

    @property
    def story_state(self) -> int:
        return self._known

    @property
    def places(self) -> dict[str, str]:
        """Each robot's place; empty without `robots`."""
        return self._story.places(self._known) if self._story else {}

    @property
    def recording(self) -> tuple[str, ...]:
        filming = self._model.ability(Filming)
        return tuple(self._model.problem.events[clip] for clip in filming.arranged(self._footage)) if filming else ()

    @property
    def steps(self) -> int:
        return self._steps

    @property
    def done(self) -> bool:
        return not self._unopened and bool(self._model.goal[self._known, self._belief[0] > 0].all())

    def next_event(self) -> str:
        """Name the event to attempt, or the action to take. It stays the same until `observe` accepts an outcome."""
        return self._model.actions[self._chosen()]

    def next_orders(self) -> dict[str, dict[str, str | None]]:
        """Give `next_event()` by robot: what each is to `attempt`, or `None`, and where it goes `to` or stays."""
        action = self._chosen()
        return self._story.orders(self._known, action) if self._story else {}

    def _chosen(self) -> int:
        if self._unopened:
            raise self._unopened
        if self.done:
            raise InputError("the story is complete, or the goal reached, so there is nothing more to attempt")
        if self._model.dead_end[self._known, self._belief[0] > 0].all():
            raise UnsolvableError(f"the story can no longer be completed after {listed(self.recording)}")
        if self._attempt is None:
            draws = np.array([self._generator.random()])
            self._attempt = int(self._actor.choose(self._memory, np.array([self._known]), draws)[0])
        if self._attempt == NO_MOVE:
            raise InputError("the policy has no move for what has happened")
        return self._attempt

    def observe(self, hit: Any = None, reading: Reading = None) -> None:
        """Take the outcome of `next_event()`. On any error, nothing changes.

        With robots, `hit` lists the events that hit, or maps each one attempted to true or false.
        `reading` is the sensor's reading, or under `full` the state's name. For several sensors it is a
        mapping from each to its reading, or a list in the order of the problem file.
        """
        model, action = self._model, self._chosen()
        numbers = self._known, action, *model.outcome(self._known, action, hit, reading)
        known, actions, signals, readings = (np.array([number]) for number in numbers)
        belief = model.update(self._belief, known, actions, signals, readings)
        if not belief.any():
            what = quoted(model.actions[action])
            if self._story and self.places:
                what = quoted(self._story.wording.signal_name(action, numbers[2]))
            elif isinstance(hit, int | np.bool_ | np.integer):
                what = f"a {'hit' if hit else 'miss'} on {what}"
            seen = "" if reading is None else f" with the reading {reading!r}"
            raise ImpossibleOutcomeError(f"the model gives no chance to {what}{seen} at step {self._steps + 1}")
        self._memory, self._belief = self._actor.advance(self._memory, known, actions, signals, readings), belief
        self._known = int(model.following(known, actions, signals)[0])
        self._steps, self._attempt = self._steps + 1, None
        if (filming := model.ability(Filming)) and (clips := filming.clips(known, actions, signals)[1].tolist()):
            self._footage.append(clips)
