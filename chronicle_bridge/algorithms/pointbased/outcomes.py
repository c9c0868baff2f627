"""The outcomes of actions, for whole batches of beliefs that may lie in different known states."""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from chronicle_bridge.base.arrays import Floats, Ints, distinct_rows, groups
from chronicle_bridge.model.interface import FINITE_BELOW, RUINOUS, normalised
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

CLOSED = -1
DOWNWARD = 1 - 1e-14
"""Scales each backup of a lower bound, so that rounding never adds up."""
_SMALL_WORLD = 256
_CALL_WORK = 20_000


class Beliefs(NamedTuple):
    """Rows of weights on the world's states, each in a known state. A row's sum says how much it matters."""

    known: Ints
    weights: Floats

    def chosen(self, rows: Ints | slice) -> Beliefs:
        return Beliefs(self.known[rows], self.weights[rows])

    def scaled(self) -> Beliefs:
        """Make each row sum to 1."""
        return Beliefs(self.known, normalised(self.weights.copy())[0])

    @staticmethod
    def joined(*parts: Beliefs) -> Beliefs:
        return Beliefs(*map(np.concatenate, zip(*parts, strict=True)))


class Outcomes:
    """An *outcome* is a signal and a reading, numbered `signal * readings + reading`.

    A *stage* lists known states that are solved together. Each comes after all the stages that it leads to.
    This also keeps the deadline, and counts the work done, which unlike time is the same in every run.
    """

    def __init__(self, model: GoalPomdp, deadline: float) -> None:
        self.model, self.graph, self.deadline, self.work = model, model.graph, deadline, 0.0
        self.allowance = np.inf
        """The work after which, as after the deadline, it stops."""
        self.likelihood = model.observation.likelihood
        self.readings = len(self.likelihood)
        self.count = model.signal_count * self.readings
        firsts, self.kinds = distinct_rows(self.graph.attempts)
        self.signals = model.weights(firsts)
        """`[kinds[action], signal, s]` is the signal's chance when the world enters s."""
        self.possible = self.signals.max(axis=2) > 0
        width = int(self.graph.open.sum(axis=1).max())
        ordered = np.argsort(~self.graph.open, axis=1, kind="stable")[:, :width]
        self.menu = np.where(np.take_along_axis(self.graph.open, ordered, axis=1), ordered, CLOSED)
        """Each known state's open actions, padded with `CLOSED`."""
        self.stages = self._stages()
        self.stage_of = np.full(len(self.graph), -1)
        for number, stage in enumerate(self.stages):
            self.stage_of[stage] = number
        self.start = Beliefs(np.zeros(1, dtype=np.int64), model.first_beliefs(1))
        self.slow = False
        """Whether the world has been found to mix slowly."""

    def _stages(self) -> list[Ints]:
        """In a small world, components that are equally far from the end share a stage, to save calls."""
        components = [np.array(own) for own in self.graph.components if self.graph.live[own[0]]]
        if self.model.size > _SMALL_WORLD or (self.model.size > 32 and len(self.model.chain.parts) == 1):
            return components
        heights = np.zeros(len(self.graph), dtype=np.int64)
        for component in components:
            heights[component] = 1 + heights[self.graph.following[component]].max()
        return [own for height, own in groups(heights) if height]

    def spend(self, cells: float) -> None:
        """Count a few passes over so many cells, and raise `TimeoutError` if the time is up."""
        self.work += cells + _CALL_WORK
        if time.perf_counter() > self.deadline or self.work > self.allowance:
            raise TimeoutError

    def after(self, beliefs: Beliefs, actions: Ints) -> Beliefs:
        """Give a row for each outcome of each belief's action, whose sum is scaled by that outcome's chance."""
        self.spend(beliefs.weights.size * self.count)
        signalled = self.model.chain.predict(beliefs.weights)[:, None] * self.signals[self.kinds[actions]]
        targets = np.repeat(self.graph.following[beliefs.known, actions], self.readings)
        return Beliefs(targets, (signalled[:, :, None] * self.likelihood).reshape(len(targets), self.model.size))


def rise(bounds: Floats, backup: Floats) -> tuple[Floats, float]:
    """Give the better of lower bounds and their backup, and the most that any finite one gained."""
    raised = np.maximum(bounds, np.minimum(backup * DOWNWARD, RUINOUS))
    return raised, float(np.where(bounds < FINITE_BELOW, raised - bounds, 0).max(initial=0))
