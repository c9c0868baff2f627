"""The Storm model checker, through stormpy. It runs in a process of its own, so that the limits hold."""

from __future__ import annotations

import importlib.metadata
import json
import math
import sys
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from chronicle_bridge.backends.installation import Installation
from chronicle_bridge.backends.interface import Backend, Option, Solution
from chronicle_bridge.backends.job import Job
from chronicle_bridge.base.arrays import groups
from chronicle_bridge.base.errors import SolverError, needs_extra
from chronicle_bridge.formats.goal_process import GoalProcess
from chronicle_bridge.model.plans import TablePlan

_ROUNDING = 1e-11
"""Storm's bounds do not allow for rounding, in its arithmetic or in the export."""


class Storm(Backend):
    homepage, licence = "https://www.stormchecker.org", "GPL-3.0"
    needs_full = True
    options: ClassVar = {
        "precision": Option(float, 1e-9, "the relative gap between its bounds at which it stops", 0, 1),
    }

    def locate(self) -> Installation:
        try:
            return Installation("stormpy", importlib.metadata.version("stormpy"))
        except importlib.metadata.PackageNotFoundError:
            raise self.missing(needs_extra("storm")) from None

    def solve(self, job: Job) -> Solution:
        return _solve_seeing(job)


def _run(job: Job, script: str, *settings: float) -> tuple[dict[str, Any], str]:
    """Give the script's answer, and the limit that stopped it, if any did."""
    export, answer = job.export(".drn", "storm"), job.folder / "answer.json"
    program = [sys.executable, "-P", str(Path(__file__).with_name(script))]
    ending = job.run([*program, export.path.name, answer.name, *map(str, settings)])
    if (ending.code and not ending.stopped) or not answer.exists():
        raise ending.failure()
    return json.loads(answer.read_text()), ending.stopped


def _bounds(
    process: GoalProcess, lower: float | None, upper: float | None, slack: float
) -> tuple[float | None, float | None]:
    def in_costs(value: float | None, factor: float) -> float | None:
        return None if value is None or math.isinf(value) else value * factor - process.offset

    return in_costs(lower, 1 - slack), in_costs(upper, 1 + slack)


def _solve_seeing(job: Job) -> Solution:
    answer, _ = _run(job, "storm_check.py", job.options["precision"])
    if not math.isfinite(answer["steps"]):
        raise SolverError("Storm finds no policy that is sure to finish")
    model, process, choices = job.model, GoalProcess(job.model), np.array(answer["choices"])
    actions = np.zeros((model.known_count, model.size), dtype=np.int64)
    for known, states in groups(process.known):
        actions[known] = (offered := model.open_actions(known))[0]
        actions[known, process.hidden[states]] = offered[choices[states]]
    return Solution(TablePlan(actions), *_bounds(process, answer["lower"], answer["upper"], _ROUNDING))
