"""Runs one back end on one model."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

from chronicle_bridge.backends import registry
from chronicle_bridge.backends.interface import Solution
from chronicle_bridge.backends.job import Budget, Job
from chronicle_bridge.base.errors import SolverError
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.plans import Planner, RulePlan

Watch = Callable[[float, float | None, float | None], None]
"""Is shown the seconds so far, and the lower and upper bounds."""


class UnsuitedError(SolverError):
    """The solver is not for this model, which is no fault of its own."""


class Solving:
    """Making one finds the solver, and checks that it suits. `named` is whether the user asked for it."""

    def __init__(self, model: Model, spec: registry.Spec, budget: Budget, named: bool = True) -> None:
        self.model, self.spec, self.budget, self.backend = model, spec, budget, registry.load(spec.name)
        if self.backend.needs_full and not model.full:
            raise UnsuitedError("it needs --observe full", "skipped")
        self.installation = self.backend.locate()
        if reason := self.backend.unsuited(model, named):
            raise UnsuitedError(reason, "skipped")
        self.seconds = self.export_seconds = 0.0

    def run(self, folder: Path, watch: Watch | None = None) -> Solution:
        """Solve in the empty `folder`, which a planner needs until it is closed. Even a failure sets the seconds."""
        if self.model.goal[self.model.start[:2]].all():
            return Solution(RulePlan("random"), 0.0, 0.0)
        with threadpool_limits(1):
            job = Job(self.model, dict(self.spec.options), self.budget, folder, self.installation, watch=watch)
            try:
                solution = self.backend.solve(job)
            finally:
                self.seconds, self.export_seconds = job.elapsed, job.export_seconds
        if self.backend.online != isinstance(solution.plan, Planner):
            if isinstance(solution.plan, Planner):
                solution.plan.close()
            raise SolverError("a back end must return a Planner exactly if it declares itself online")
        solution.warnings += job.warnings
        return solution
