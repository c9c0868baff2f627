"""Shares the time between the policy and the lower bound."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import ClassVar

import numpy as np

from chronicle_bridge.algorithms.builtin import BuiltIn, solve_seeing
from chronicle_bridge.algorithms.pointbased import walks
from chronicle_bridge.algorithms.pointbased.lower import LowerBound
from chronicle_bridge.algorithms.pointbased.outcomes import Outcomes
from chronicle_bridge.algorithms.pointbased.upper import UpperBound
from chronicle_bridge.backends.interface import OR_ZERO, Option, Progress, Solution
from chronicle_bridge.backends.job import Job
from chronicle_bridge.model.interface import FINITE_BELOW
from chronicle_bridge.model.plans import RulePlan

_ROUNDING = 1e-10
_POINT_CELLS = 20_000_000
_MOST_POINTS = 1500
_TABLE_CELLS = 50_000_000
_SETTLED = 3e-4
"""The first rounds all go to the policy, until two in a row gain less than this share."""


class PointBased(BuiltIn):
    options: ClassVar = {
        "gap": Option(float, 0.001, "stop when the upper bound is within this share of the lower", OR_ZERO),
        "seed": Option(int, 0, "varies the beliefs that it samples", OR_ZERO),
    }

    def solve(self, job: Job) -> Solution:
        if job.model.full:
            return solve_seeing(job)
        search = _Search(job)
        progress, stopped = [], True
        with suppress(TimeoutError):
            for _ in search.rounds():
                progress.append(Progress(job.elapsed, *search.bounds()))
            stopped = False
        lower, upper = search.bounds()
        progress.append(Progress(job.elapsed, lower, upper))
        if upper is not None:
            return Solution(search.upper.plan(), lower, upper, wall_clock=stopped, progress=progress)
        warning = "it found no policy that is proven to finish, so it acts as qmdp does"
        return Solution(RulePlan("qmdp"), solve_seeing(job).lower_bound, wall_clock=stopped, warnings=[warning])


class _Search:
    """The order of work never depends on the clock, so a run that reaches its gap is repeatable."""

    def __init__(self, job: Job) -> None:
        self.job, self.model, self.gap = job, job.model, job.options["gap"]
        self.outcomes = Outcomes(job.model, job.deadline)
        self.generator = np.random.default_rng(job.options["seed"])
        self.upper = UpperBound(self.outcomes)
        self.lower: LowerBound | None = None
        self.seeing: float | None = None
        self.wanted = 6

    def bounds(self) -> tuple[float | None, float | None]:
        lower, upper = self.lower.bound * (1 - _ROUNDING) if self.lower else self.seeing, self.upper.bound
        return lower, upper * (1 + _ROUNDING) if upper < FINITE_BELOW else None

    def _open_gap(self) -> float:
        lower, upper = self.bounds()
        return upper / lower - 1 if lower and upper else 1.0

    def _improve_policy(self) -> float:
        """Add beliefs, improve the policy at them, and give the relative gain at the start."""
        before, upper = self.upper.bound, self.upper
        room = min(_MOST_POINTS, _POINT_CELLS // (self.model.size * len(upper.points)))
        held = max(map(len, upper.points.values()))
        length = int(min(max(10, before / 3), 100))
        walks.walk(upper, self.generator, max(1, min(self.wanted, room - held)), length)
        upper.improve(1e-4 if self.wanted > 20 else 1e-3, 8)
        self.wanted += self.wanted // 2
        return 1 - upper.bound / before

    def rounds(self) -> Iterator[None]:
        """Work in rounds until the gap is closed, yielding after each."""
        model = self.model
        yield
        if model.size * len(self.upper.points) * 10 <= _POINT_CELLS:
            walks.seed_points(self.upper)
        else:
            for story_state in self.upper.points:
                self.upper.add_points(story_state, model.chain.predict(model.first_beliefs(1)))
        self.upper.improve(1e-2, 2)
        yield
        quiet = 0
        for done in range(8):
            quiet = quiet + 1 if self._improve_policy() < _SETTLED else 0
            if done == 2 or model.size * len(self.upper.points) > 2000:
                self._see()  # in case the time ends before the lower bound's turn
            yield
            if quiet == 2:
                break
        self._see()
        if model.event_count * model.size * len(model.open_states) <= _TABLE_CELLS:
            self.lower = LowerBound(self.outcomes, self.upper)
            self.lower.inform(self._tolerance())
            yield
        yield from self._close_gap()

    def _see(self) -> None:
        self.seeing = solve_seeing(self.job).lower_bound

    def _tolerance(self) -> float:
        """A change per sweep that, summed over an episode, is a small part of the open gap."""
        return min(self._open_gap(), 0.1) / 50

    def _close_gap(self) -> Iterator[None]:
        waited, patience, idle = 0, 4, 0
        while self._open_gap() > max(self.gap, 10 * _ROUNDING) and idle < 30:
            before = self._open_gap()
            if self.lower:
                self.lower.refine(self._tolerance())
                yield
            waited += 1
            if waited >= patience and self._open_gap() > self.gap:
                if self.lower:
                    self.lower.lend_points(self.wanted)
                useful = self._improve_policy() > 0.02 * before
                waited, patience = 0, 2 if useful else patience + 2
                yield
            idle = idle + 1 if self._open_gap() > before * (1 - 1e-6) else 0
