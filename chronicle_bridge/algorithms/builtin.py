"""`exact` and the baselines."""

from __future__ import annotations

import importlib

from chronicle_bridge.backends.installation import Installation
from chronicle_bridge.backends.interface import Backend, Solution
from chronicle_bridge.backends.job import Job
from chronicle_bridge.base.version import VERSION
from chronicle_bridge.model.interface import Filming, Model
from chronicle_bridge.model.plans import RulePlan, TablePlan


class BuiltIn(Backend):
    def locate(self) -> Installation:
        importlib.import_module("chronicle_bridge.model.stories.mdp")
        return Installation("built in", VERSION)


def solve_seeing(job: Job) -> Solution:
    """Solve the underlying MDP. Its lower bound holds for every robot; its upper bound for one that sees all."""
    seeing = job.model.seeing_by(job.deadline)
    solution = Solution(TablePlan(seeing.actions), seeing.lower, seeing.upper)
    if (gap := 1 if seeing.upper is None else (seeing.upper - seeing.lower) / max(1, abs(seeing.lower)) / 2) > 1e-9:
        solution.warnings.append(f"rounding limits the relative accuracy on this problem to {gap:.1g}")
    return solution


class Exact(BuiltIn):
    needs_full = True

    def solve(self, job: Job) -> Solution:
        return solve_seeing(job)


class Qmdp(BuiltIn):
    def solve(self, job: Job) -> Solution:
        return Solution(RulePlan("qmdp"), solve_seeing(job).lower_bound)


class Greedy(BuiltIn):
    def unsuited(self, model: Model, named: bool) -> str | None:
        return None if model.ability(Filming) else "it advances a story, and this model has none"

    def solve(self, job: Job) -> Solution:
        return Solution(RulePlan("greedy"))


class Random(BuiltIn):
    def solve(self, job: Job) -> Solution:
        return Solution(RulePlan("random"))
