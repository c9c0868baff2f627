"""pomdp-py's POMCP."""

from __future__ import annotations

import importlib.metadata
from typing import ClassVar

from chronicle_bridge.backends.installation import Installation
from chronicle_bridge.backends.interface import OR_ZERO, Backend, Option, Solution
from chronicle_bridge.backends.job import Job
from chronicle_bridge.drivers.regrets import HELP


class Pomcp(Backend):
    homepage, licence = "https://github.com/h2r/pomdp-py", "MIT"
    online = True
    options: ClassVar = {
        "simulations": Option(int, None, "simulations a move, in place of --step-time; repeatable from the seed"),
        "depth": Option(int, None, "the depth of the search tree; by default 8, or 3 with sampled rollouts", 0, 200),
        "exploration": Option(float, None, "UCB's constant; by default it follows the size of the rewards", OR_ZERO),
        "rollout": Option(
            str, "value", "the value of the seeing robot's policy, or one run of it", choices=("value", "sampled")
        ),
    }

    def locate(self) -> Installation:
        for module in ("drivers.pomcp_beliefs", "drivers.pomcp_states", "model.stories.mdp"):
            importlib.import_module(f"chronicle_bridge.{module}")
        return Installation("pomdp-py", importlib.metadata.version("pomdp-py"))

    def solve(self, job: Job) -> Solution:
        from chronicle_bridge.drivers.pomcp_beliefs import BeliefSteps
        from chronicle_bridge.drivers.pomcp_search import PomcpPlanner
        from chronicle_bridge.drivers.pomcp_states import StateSteps

        job.model.seeing_by(job.deadline)
        sampled = job.options["rollout"] == "sampled"
        planner = PomcpPlanner(job.model, StateSteps if sampled else BeliefSteps, job.options, job.budget.step_seconds)
        given = "the fully observed policy, in its rollouts" if sampled else f"{HELP}, and exact beliefs in its tree"
        return Solution(planner, wall_clock=job.options["simulations"] is None, help=given)
