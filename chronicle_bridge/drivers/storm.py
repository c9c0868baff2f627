"""The Storm model checker, through stormpy, on the Goal MDP."""

from __future__ import annotations

import importlib.metadata
import json
import math
import sys
from pathlib import Path
from typing import ClassVar

from chronicle_bridge.backends.installation import Installation
from chronicle_bridge.backends.interface import Backend, Option, Solution
from chronicle_bridge.backends.job import Job
from chronicle_bridge.base.errors import SolverError, needs_extra
from chronicle_bridge.formats.layout import Layout
from chronicle_bridge.model.plans import TablePlan

_ROUNDING = 1e-11
"""Storm's bounds do not allow for rounding, in its arithmetic or in the export."""


class Storm(Backend):
    homepage, licence = "https://www.stormchecker.org", "GPL-3.0"
    needs_full = True
    options: ClassVar = {"precision": Option(float, 1e-9, "the relative precision of its sound method", 0, 1)}

    def locate(self) -> Installation:
        try:
            return Installation("stormpy", importlib.metadata.version("stormpy"))
        except importlib.metadata.PackageNotFoundError:
            raise self.missing(needs_extra("storm")) from None

    def solve(self, job: Job) -> Solution:
        """Storm runs in a process of its own, so that the limits hold."""
        export, answer = job.export(".drn", "storm"), job.folder / "answer.json"
        script = Path(__file__).with_name("storm_check.py")
        ending = job.run(
            [sys.executable, "-P", str(script), export.path.name, answer.name, str(job.options["precision"])]
        )
        if ending.code or not answer.exists():
            raise ending.failure()
        fields, layout = json.loads(answer.read_text()), Layout(job.model, outcomes=False)
        if not math.isfinite(fields["steps"]):
            raise SolverError("Storm finds no policy that is sure to finish")
        events = job.model.table(0)
        events[layout.story_states, layout.world_states] = fields["choices"][: layout.goal]
        lower, upper = fields["lower"], fields["upper"]
        return Solution(TablePlan(events), lower and lower * (1 - _ROUNDING), upper and upper * (1 + _ROUNDING))
