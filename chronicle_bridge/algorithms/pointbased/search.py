"""Shares the work between the policy and the lower bound."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from chronicle_bridge.algorithms.pointbased.delayed import forgetful
from chronicle_bridge.algorithms.pointbased.halves import split
from chronicle_bridge.algorithms.pointbased.improver import Improver
from chronicle_bridge.algorithms.pointbased.lower import LowerBound
from chronicle_bridge.algorithms.pointbased.outcomes import Outcomes
from chronicle_bridge.algorithms.pointbased.paired import PairedBound
from chronicle_bridge.algorithms.pointbased.trails import back_up_trails
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

ROUNDING = 1e-10
_TABLE_CELLS = 50_000_000
_SETTLED = 1e-3
"""The first rounds all go to the policy, until two in a row gain less than this share."""
_NEAR, _RAW = 0.002, 0.01
_IDLE_ROUNDS = 40
_TRAIL_TURNS, _SHORT_TRAIL = 3, 25
_TINY_WORLD, _LARGE_WORLD = 32, 256
_LEAST_SHARE = 0.06
_PAIRED_SHARE = 0.6
"""The paired bound's first rounds gain little, and say nothing of its later ones."""


class Search:
    """The order of work never depends on the clock, so a run that reaches its gap is repeatable."""

    def __init__(self, model: GoalPomdp, deadline: float, gap: float, seed: int) -> None:
        self.model, self.gap, self.seed = model, max(gap, 10 * ROUNDING), seed
        self.outcomes = Outcomes(model, deadline)
        self.policy: Improver | None = None
        self.lower: LowerBound | PairedBound | None = None
        self.floor: float | None = None

    def bounds(self) -> tuple[float | None, float | None]:
        lower = max(self.floor or 0, self.lower.bound * (1 - ROUNDING)) if self.lower else self.floor
        upper = self.policy.upper.bound * (1 + ROUNDING) if self.policy else np.inf
        return lower, upper if np.isfinite(upper) else None

    @property
    def open_gap(self) -> float:
        lower, upper = self.bounds()
        return upper / lower - 1 if lower and upper else 1.0

    @property
    def raw(self) -> bool:
        """Whether the controller is still in its first, large gains, when a baseline is likely to beat it."""
        gains = self.policy.gains if self.policy else [1.0]
        return self.open_gap > (_RAW if len(gains) > 1 else _NEAR) and max(gains[-2:]) > _RAW

    @property
    def _narrow(self) -> bool:
        """Whether the world is large and has no sensor, so that a few trails cover much."""
        return self.model.size > _LARGE_WORLD and self.outcomes.readings == 1

    def rounds(self, policy_first: bool = False) -> Iterator[None]:
        """Work in rounds until the gap is closed, yielding after each."""
        outcomes = self.outcomes
        policy = self.policy = Improver(outcomes, self.seed)
        yield
        self.floor, quiet = self.model.seeing_by(outcomes.deadline).lower, 0
        # Here the informed bound closes most of the gap, but gives nothing until it is done, so it starts early.
        early = not policy_first and self._narrow and forgetful(outcomes)
        for done in range(1 if early else 12):
            quiet = quiet + 1 if policy.improve(self.open_gap) < _SETTLED else 0
            yield
            costly = outcomes.work > 3e8 or (quiet and self._narrow)
            if quiet == 2 or self.open_gap <= self.gap or (done and costly):
                break
            if quiet and self.model.size <= _TINY_WORLD and np.isfinite(policy.upper.bound):
                back_up_trails(policy.upper, policy.tuner.generator, _SHORT_TRAIL)
        if self.open_gap > self.gap and outcomes.menu.size * self.model.size <= _TABLE_CELLS:
            halves = split(outcomes) if self.model.size > _LARGE_WORLD else None
            self.lower = PairedBound(outcomes, halves) if halves else LowerBound(outcomes, policy.upper)
        refining = [self._refining(self.lower)] if self.lower else []
        if early and refining:
            yield next(refining[0])
        yield from self._close_gap([self._improving(policy), *refining])

    def _close_gap(self, methods: list[Iterator[None]]) -> Iterator[None]:
        """Give each turn to the method that has lately closed the gap fastest, but let none wait for ever."""
        rates, spent, idle = np.full(len(methods), np.inf), np.zeros(len(methods)), 0
        shares = np.full(len(methods), _LEAST_SHARE)
        if isinstance(self.lower, PairedBound):
            shares[-1] = _PAIRED_SHARE
        while self.open_gap > self.gap and idle < _IDLE_ROUNDS:
            starved = spent < shares * spent.sum()
            turn = int(starved.argmax() if starved.any() else rates.argmax())
            before, work = self.open_gap, self.outcomes.work
            next(methods[turn])
            gain, work = before - self.open_gap, self.outcomes.work - work + 1
            rates[turn] = gain / work if np.isinf(rates[turn]) else (rates[turn] + gain / work) / 2
            spent[turn] += work
            idle = idle + 1 if gain <= 1e-6 * before else 0
            yield

    def _improving(self, policy: Improver) -> Iterator[None]:
        for turn in itertools.count():
            if self._narrow and turn % _TRAIL_TURNS == 0 and np.isfinite(policy.upper.bound):
                back_up_trails(policy.upper, policy.tuner.generator)
            policy.improve(self.open_gap, self.lower.visited(policy.appetite) if self.lower else None)
            yield

    def _refining(self, lower: LowerBound | PairedBound) -> Iterator[None]:
        if isinstance(lower, LowerBound):
            lower.inform(self._tolerance(), self.model.size > _LARGE_WORLD)
            yield
        while True:
            lower.refine(self._tolerance())
            yield

    def _tolerance(self) -> float:
        """A change per sweep that, summed over an episode, is a small part of the open gap."""
        return min(self.open_gap, 0.1) / 50
