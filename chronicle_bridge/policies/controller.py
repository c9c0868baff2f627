"""A policy at run time, one step after another."""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence

import numpy as np

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.base.errors import ImpossibleOutcomeError, InputError, UnsolvableError, listed, quoted, unknown
from chronicle_bridge.policies.actors import NO_MOVE, Actor

Reading = str | Sequence[str] | Mapping[str, str] | None


class Controller:
    """Call `next_event`, attempt it, and pass the outcome to `observe`, until `done`."""

    def __init__(self, actor: Actor, seed: int) -> None:
        self._actor, self._model, self._generator = actor, actor.model, random.Random(seed)
        self.reset()

    def reset(self) -> None:
        """Start a new recording, with the world at its start."""
        self._memory, self._belief = self._actor.start(1), self._model.start_beliefs(1)
        self._story_state = self._steps = 0
        self._recording: list[str] = []
        self._attempt: int | None = None

    @property
    def belief(self) -> Floats:
        """The chance of each of `Problem.states`."""
        return self._belief[0].copy()

    @property
    def story_state(self) -> int:
        return self._story_state

    @property
    def recording(self) -> tuple[str, ...]:
        return tuple(self._recording)

    @property
    def steps(self) -> int:
        return self._steps

    @property
    def done(self) -> bool:
        return self._model.dfa.accepts[self._story_state]

    def next_event(self) -> str:
        """Name the event to attempt. It stays the same until `observe` accepts an outcome."""
        return self._model.problem.events[self._chosen()]

    def _chosen(self) -> int:
        if self.done:
            raise InputError("the story is complete, so there is nothing more to attempt")
        prospects = self._model.prospects
        if not prospects.harmless and prospects.dead_end[self._story_state, self._belief[0] > 0].all():
            raise UnsolvableError(f"the story can no longer be completed after {listed(self._recording)}")
        if self._attempt is None:
            draws = np.array([self._generator.random()])
            self._attempt = int(self._actor.choose(self._memory, np.array([self._story_state]), draws)[0])
        if self._attempt == NO_MOVE:
            raise InputError("the policy has no move for what has happened")
        return self._attempt

    def observe(self, hit: bool, reading: Reading = None) -> None:
        """Take the outcome of attempting `next_event()`. On any error, nothing changes.

        `reading` is the sensor's reading, or under `full` the state's name. For several sensors it is a
        mapping from each to its reading, or a list in the order of the problem file.
        """
        if not isinstance(hit, bool | np.bool_):
            raise InputError(f"hit must be true or false, not {quoted(hit)}")
        readings, event = np.array([self._reading_number(reading)]), self._chosen()
        events, hits, name = np.array([event]), np.array([hit]), self._model.problem.events[event]
        belief = self._model.update(self._belief, events, hits, readings)
        if not belief.any():
            seen = "" if reading is None else f" with the reading {reading!r}"
            raise ImpossibleOutcomeError(
                f"the model gives no chance to a {'hit' if hit else 'miss'} on {quoted(name)}{seen} "
                f"at step {self._steps + 1}"
            )
        self._memory, self._belief = self._actor.advance(self._memory, events, hits, readings), belief
        self._steps, self._attempt = self._steps + 1, None
        if hit:
            self._story_state = self._model.dfa.rows[self._story_state][event]
            self._recording.append(name)

    def _reading_number(self, reading: Reading) -> int:
        observation = self._model.observation
        choices = {name: sensor.readings for name, sensor in observation.sensors.items()}
        if observation.full:
            choices = {"state": self._model.problem.states}
        names: Sequence[object] | None
        if isinstance(reading, Mapping):
            names = [reading[name] for name in choices] if set(reading) == set(choices) else None
        else:
            names = [] if reading is None else list(reading) if isinstance(reading, list | tuple) else [reading]
        if names is None or len(names) != len(choices):
            wanted = f"one reading for each of {listed(choices)}" if choices else "no reading"
            raise InputError(f"observing {quoted(observation.label)} takes {wanted}, not {reading!r}")
        number = 0
        for name, known in zip(map(str, names), choices.values(), strict=True):
            if name not in known:
                raise InputError(unknown("reading", name, known))
            number = number * len(known) + known.index(name)
        return number
