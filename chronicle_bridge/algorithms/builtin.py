"""`exact` and the baselines."""

from __future__ import annotations

import importlib
from typing import ClassVar

from chronicle_bridge.backends.installation import Installation
from chronicle_bridge.backends.interface import Backend, Solution
from chronicle_bridge.backends.job import Job
from chronicle_bridge.base.version import VERSION
from chronicle_bridge.model.plans import RulePlan, TablePlan


class BuiltIn(Backend):
    def locate(self) -> Installation:
        importlib.import_module("chronicle_bridge.model.mdp")
        return Installation("built in", VERSION)


def solve_seeing(job: Job) -> Solution:
    """Solve the Goal MDP. Its lower bound holds for every robot; its upper bound for one that sees the world."""
    mdp = job.model.mdp_by(job.deadline)
    steps = float(mdp.steps[0, job.model.chain.start])
    solution = Solution(TablePlan(mdp.events), steps / (1 + mdp.residual))
    solution.upper_bound = steps / (1 - mdp.residual) if mdp.residual < 1 else None
    if mdp.residual > 1e-9:
        solution.warnings.append(f"rounding limits the relative accuracy on this problem to {mdp.residual:.1g}")
    return solution


class Exact(BuiltIn):
    needs_full = True

    def solve(self, job: Job) -> Solution:
        return solve_seeing(job)


class Qmdp(BuiltIn):
    def solve(self, job: Job) -> Solution:
        return Solution(RulePlan("qmdp"), solve_seeing(job).lower_bound)


class Greedy(BuiltIn):
    rule: ClassVar = "greedy"

    def solve(self, job: Job) -> Solution:
        return Solution(RulePlan(self.rule))


class Random(Greedy):
    rule: ClassVar = "random"
