"""A policy at run time, one step after another."""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.base.errors import ImpossibleOutcomeError, InputError, UnsolvableError, listed, quoted
from chronicle_bridge.model.interface import Filming
from chronicle_bridge.policies.actors import NO_MOVE, Actor

Reading = str | Sequence[str] | Mapping[str, str] | None


class Controller:
    """Call `next_event`, attempt it, and pass the outcome to `observe`, until `done`."""

    def __init__(self, actor: Actor, seed: int) -> None:
        self._actor, self._model, self._generator = actor, actor.model, random.Random(seed)
        self._unopened: InputError | None = None
        try:
            self.reset()
        except InputError as error:
            self._begin(int(self._model.start.known[0]), int(self._model.start.states[0]))
            self._unopened = error

    def reset(self, reading: Reading = None) -> None:
        """Start a new recording, with the world at its start.

        Where a model file's start is uncertain, yet partly or wholly in view, `reading` says what is seen.
        """
        self._begin(*self._model.opening(reading))

    def _begin(self, first_known: int, first_state: int) -> None:
        model, known, states = self._model, np.array([first_known]), np.array([first_state])
        self._unopened = None
        self._memory = self._actor.start(known, states)
        self._belief = (np.arange(model.size) == states[:, None]) * 1.0 if model.full else model.start_beliefs(known)
        self._known, self._steps = first_known, 0
        self._footage: list[list[int]] = []
        self._attempt: int | None = None

    @property
    def belief(self) -> Floats:
        """The chance of each of `Problem.states`."""
        return self._model.shown(self._belief)[0].copy()

    @property
    def story_state(self) -> int:
        return self._known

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

        `reading` is the sensor's reading, or under `full` the state's name. For several sensors it is a
        mapping from each to its reading, or a list in the order of the problem file.
        """
        model, action = self._model, self._chosen()
        numbers = self._known, action, *model.outcome(self._known, action, hit, reading)
        known, actions, signals, readings = (np.array([number]) for number in numbers)
        belief = model.update(self._belief, known, actions, signals, readings)
        if not belief.any():
            what = f"a {'hit' if hit else 'miss'} on " if isinstance(hit, int | np.bool_ | np.integer) else ""
            seen = "" if reading is None else f" with the reading {reading!r}"
            raise ImpossibleOutcomeError(
                f"the model gives no chance to {what}{quoted(model.actions[action])}{seen} at step {self._steps + 1}"
            )
        self._memory, self._belief = self._actor.advance(self._memory, known, actions, signals, readings), belief
        self._known = int(model.following(known, actions, signals)[0])
        self._steps, self._attempt = self._steps + 1, None
        if (filming := model.ability(Filming)) and (clips := filming.clips(known, actions, signals)[1].tolist()):
            self._footage.append(clips)
