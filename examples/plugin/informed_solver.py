"""A back end in one file: act on the vectors of the discounted fast informed bound."""

from typing import ClassVar

import numpy as np

from chronicle_bridge.plugin import Backend, Claim, Job, Option, Solution


class Informed(Backend):
    options: ClassVar = {
        "discount": Option(float, 0.95, "the discount", above=0, below=1),
        "sweeps": Option(int, 200, "the most sweeps"),
    }

    def solve(self, job: Job) -> Solution:
        model, discount = job.matrices(), job.options["discount"]
        # Each step in a dead end must cost more than any gamble could save, however small its risk.
        step = model.cost.toarray() * np.where(model.dead_ends, 1e9, 1)[:, None]
        emitted = [matrix.toarray().T for matrix in model.observations]

        costs, out_of_time = np.zeros_like(step), False
        for _ in range(job.options["sweeps"]):
            later = [
                sum((moves @ (outcome[:, None] * costs)).min(axis=1) for outcome in outcomes)
                for moves, outcomes in zip(model.transitions, emitted, strict=True)
            ]
            costs = step + discount * np.column_stack(later)
            if out_of_time := not job.remaining:
                break

        # Sweeps from zero stay below the optimal discounted cost, and that is below the expected steps.
        least = float((model.start @ costs).min())
        return Solution(
            job.plan_from_vectors(costs.T, actions=range(costs.shape[1])),
            lower_bound=least,
            claim=Claim(discount, low=least, high=np.inf),
            wall_clock=out_of_time,
        )
