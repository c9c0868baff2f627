"""The `pointbased` back end."""

from __future__ import annotations

from typing import ClassVar

from chronicle_bridge.algorithms.builtin import BuiltIn, solve_seeing
from chronicle_bridge.algorithms.pointbased.search import Search
from chronicle_bridge.backends.interface import OR_ZERO, Option, Progress, Solution
from chronicle_bridge.backends.job import Job
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.plans import RulePlan
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp


class PointBased(BuiltIn):
    options: ClassVar = {
        "gap": Option(float, 0.001, "stop when the upper bound is within this share of the lower", OR_ZERO),
        "seed": Option(int, 0, "varies the beliefs that it samples", OR_ZERO),
    }

    def unsuited(self, model: Model, named: bool) -> str | None:
        if model.full or model.ability(GoalPomdp) is not None:
            return None
        return "it needs a story; for a .pomdp or POMDPX model, try sarsop, storm or qmdp"

    def solve(self, job: Job) -> Solution:
        if job.model.full or (model := job.model.ability(GoalPomdp)) is None:
            return solve_seeing(job)
        search = Search(model.folded, job.deadline, job.options["gap"], job.options["seed"])
        solution = Solution(RulePlan("qmdp"), wall_clock=True)
        try:
            for _ in search.rounds():
                solution.progress.append(Progress(job.elapsed, *search.bounds()))
                job.report(*search.bounds())
            solution.wall_clock = False
        except TimeoutError:
            pass
        except KeyboardInterrupt:
            if job.watch is None or search.bounds()[1] is None:
                raise
            solution.warnings.append("it was interrupted, so this is its best so far")
        solution.lower_bound, solution.upper_bound = search.bounds()
        solution.progress.append(Progress(job.elapsed, *search.bounds()))
        baseline = "greedy" if search.floor is None else "qmdp"
        if search.policy is None or solution.upper_bound is None:
            solution.plan = RulePlan(baseline)
            solution.warnings.append(f"it found no policy that is proven to finish, so it acts as {baseline} does")
        elif solution.wall_clock and search.raw and model.harmless and not model.graph.places.size:
            solution.plan = RulePlan(baseline)
            solution.warnings.append(
                f"it stopped while its own policy was still crude, so it acts as {baseline} does; "
                "the upper bound is on the optimum alone"
            )
        else:
            solution.plan = model.unfold(search.policy.upper.plan())
        return solution
