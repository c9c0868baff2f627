"""The `pointbased` back end, which runs a search until its gap is closed or the time is up."""

from __future__ import annotations

import importlib
from typing import ClassVar

from chronicle_bridge.algorithms.builtin import BuiltIn, solve_underlying_mdp
from chronicle_bridge.algorithms.pointbased.choice import search_for
from chronicle_bridge.algorithms.pointbased.search import Effort
from chronicle_bridge.algorithms.pointbased.work import PER_SECOND
from chronicle_bridge.backends.installation import Installation
from chronicle_bridge.backends.interface import OR_ZERO, Option, Progress, Solution
from chronicle_bridge.backends.job import Job


class PointBased(BuiltIn):
    options: ClassVar = {
        "gap": Option(float, 0.001, "stop when the upper bound is within this share of the lower", OR_ZERO),
        "seed": Option(int, 0, "varies the beliefs that it samples", OR_ZERO),
    }

    def locate(self) -> Installation:
        """Import both searches now, so that no solve's time includes that."""
        for kind in ("stories", "tables"):
            importlib.import_module(f"chronicle_bridge.algorithms.pointbased.{kind}.search")
        return super().locate()

    def solve(self, job: Job) -> Solution:
        if job.model.full:
            return solve_underlying_mdp(job)
        effort = Effort(job.options["gap"], PER_SECOND * job.budget.seconds, job.options["seed"], job.deadline)
        search = search_for(job.model)(job.model, effort)
        progress, warnings, cut_short, started = [], [], True, job.started

        def note_progress() -> None:
            job.started = started + search.compile_seconds
            progress.append(Progress(job.elapsed, *search.bounds()))

        try:
            for _ in search.rounds():
                note_progress()
                job.report(*search.bounds())
            cut_short = False
        except TimeoutError:
            pass
        except KeyboardInterrupt:
            if job.watch is None or search.bounds() == (None, None):
                raise
            warnings.append("it was interrupted, so this is its best policy so far; run it again to let it finish")
        note_progress()
        plan, remarks = search.plan(cut_short)
        return Solution(plan, *search.bounds(), wall_clock=cut_short, warnings=warnings + remarks, progress=progress)
