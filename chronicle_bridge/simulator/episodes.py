"""Runs an actor through numbered episodes."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chronicle_bridge.base.arrays import Array, Bools, Ints, batches
from chronicle_bridge.model import interface
from chronicle_bridge.model.interface import LEAST_STEP_CAP, POLICY, Filming
from chronicle_bridge.model.yardstick import Yardstick
from chronicle_bridge.policies.actors import NO_MOVE, Actor
from chronicle_bridge.simulator.ledger import Ledger
from chronicle_bridge.simulator.losses import Losses
from chronicle_bridge.simulator.record import DEAD_END, FINISHED, HORIZON, STEP_CAP, STUCK, Episodes
from chronicle_bridge.simulator.scenes import Scenes
from chronicle_bridge.simulator.worst_step import worst_step

_BATCH_CELLS = 1_000_000
_LEAST_WEIGHT = 0.05
"""Once a step's discounted weight is this low, it stays so, and the episode goes on only with the chance `discount`.
That ends a discounted episode with no bias at all."""


class Step(NamedTuple):
    """One step of the episodes that are still running. `memory` is the belief before it, or under `full` the state."""

    episodes: Ints
    weight: float
    known: Ints
    states: Ints
    memory: Array
    actions: Ints
    signals: Ints
    readings: Ints


def run_episodes(
    actor: Actor,
    seed: int,
    numbers: range,
    step_cap: int | None,
    yardstick: Yardstick,
    watch: Callable[[Step], None] | None = None,
) -> Episodes:
    """With no `step_cap`, the model's default applies. `watch` is shown every step."""
    model, everything = actor.model, np.arange(numbers.start, numbers.stop)
    losses, sharp = Losses(model, yardstick), yardstick.table is not None
    cuts = batches(len(numbers), 1 if model.full else model.size, _BATCH_CELLS)
    run = Episodes.join([_Batch(actor, seed, everything[cut], losses, sharp, watch).run(step_cap) for cut in cuts])
    return replace(run, worst=worst_step(actor, losses.table) if sharp else None)


class _Batch:
    """`beliefs` is what the robot could know, which a policy graph does not keep in its own `memory`."""

    def __init__(
        self, actor: Actor, seed: int, numbers: Ints, losses: Losses, sharp: bool, watch: Callable[[Step], None] | None
    ) -> None:
        self.actor, self.model, self.numbers, self.watch = actor, actor.model, numbers, watch
        self.scenes, self.ledger = Scenes(actor.model, seed, numbers), Ledger(losses, len(numbers), sharp)
        self.tracker, self.filming = Actor(actor.model), actor.model.ability(Filming)
        self.steps, self.endings = np.zeros((2, len(numbers)), dtype=np.int64)
        self.running, self.seconds = np.arange(len(numbers)), 0.0
        self.memory = actor.start(self.scenes.known, self.scenes.states)
        self.beliefs = self.tracker.start(self.scenes.known, self.scenes.states)
        self.outcome: tuple[Ints, ...] = ()
        self.filmed = [np.zeros((3, 0), dtype=np.int64)]

    def run(self, step_cap: int | None) -> Episodes:
        scenes, discount = self.scenes, self.model.discount
        steady = math.inf if discount == 1 else math.ceil(math.log(_LEAST_WEIGHT, max(discount, 1e-9)))
        while True:
            if step_cap is None and scenes.step == LEAST_STEP_CAP:  # the default needs a solve, so it waits until now
                step_cap = self.model.default_step_cap()
            self._end(scenes.finished, FINISHED)
            self._end(scenes.dead, DEAD_END)
            if scenes.step > steady:
                self._end(scenes.draws(interface.HORIZON) >= discount, HORIZON)
            if scenes.step == step_cap:
                self._end(self.running >= 0, STEP_CAP)
            if not len(self.running):
                break
            self._step(discount ** min(scenes.step, steady))
        ledger = self.ledger
        ledger.settle()
        scores = ledger.losses.start_value + ledger.scores if ledger.sharp else None
        return Episodes(
            self.steps, self.endings, *self._recordings(), self.seconds, ledger.totals, scores, ledger.risks
        )

    def _end(self, ended: Bools, ending: int) -> None:
        if ended.any():
            self.steps[self.running[ended]], self.endings[self.running[ended]] = self.scenes.step, ending
            kept = ~ended
            self.running, self.memory = self.running[kept], self.memory[kept]
            self.beliefs = self.memory if self.actor.believes else self.beliefs[kept]
            self.outcome = tuple(part[kept] for part in self.outcome)
            self.scenes.keep(kept)

    def _step(self, weight: float) -> None:
        actor, scenes = self.actor, self.scenes
        draws, started = scenes.draws(POLICY), time.perf_counter()
        if self.outcome:
            self.memory = actor.advance(self.memory, *self.outcome)
        actions = actor.choose(self.memory, scenes.known, draws)
        self.seconds += time.perf_counter() - started
        if actor.believes:
            self.beliefs = self.memory
        elif self.outcome:
            self.beliefs = self.tracker.advance(self.beliefs, *self.outcome)
        if (stuck := actions == NO_MOVE).any():
            self._end(stuck, STUCK)
            if not len(actions := actions[~stuck]):
                return
        known, states = scenes.known, scenes.states
        self.ledger.add(self.running, weight, known, states, self.beliefs, actions)
        signals, readings = scenes.take(actions)
        self.outcome = known, actions, signals, readings
        if self.watch:
            self.watch(
                Step(self.numbers[self.running], weight, known, states, self.beliefs, actions, signals, readings)
            )
        if self.filming and signals.any():
            places, events = self.filming.clips(known, actions, signals)
            self.filmed.append(np.array([self.running[places], np.full_like(events, scenes.step), events]))

    def _recordings(self) -> tuple[Ints, Ints]:
        """Give each episode's number of clips, and all the clips in order."""
        filmed = np.concatenate(self.filmed, axis=1)
        owners, steps, clips = filmed[:, filmed[0].argsort(kind="stable")]
        if self.filming:
            for owner in np.unique(owners[1:][(np.diff(owners) == 0) & (np.diff(steps) == 0)]).tolist():
                own = slice(*np.searchsorted(owners, [owner, owner + 1]))
                by_step = np.split(clips[own], np.flatnonzero(np.diff(steps[own])) + 1)
                clips[own] = self.filming.arranged([each.tolist() for each in by_step])
        return np.bincount(owners, minlength=len(self.steps)), clips
