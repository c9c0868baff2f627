"""The Storm model checker, through stormpy. It runs in a process of its own, so that the limits hold."""

from __future__ import annotations

import importlib.metadata
import json
import math
import sys
import time
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from chronicle_bridge.backends.installation import Installation
from chronicle_bridge.backends.interface import Backend, Option, Progress, Solution
from chronicle_bridge.backends.job import Job
from chronicle_bridge.base.arrays import groups
from chronicle_bridge.base.errors import SolverError, needs_extra
from chronicle_bridge.drivers.storm_controller import graph_plan
from chronicle_bridge.formats.goal_process import GoalProcess
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.layouts.choice import has_more_states
from chronicle_bridge.model.plans import TablePlan

_ROUNDING = 1e-11
"""Storm's bounds do not allow for rounding, in its arithmetic or in the export."""
_BELIEF_PRECISION = 2e-6
"""Its belief methods give one figure each, from a sound solver whose relative precision is 1e-6."""
_TRANSITIONS_A_SECOND = 100_000
_MOST_STATES = 1000
"""Past this size it explores too few beliefs to be worth running unasked."""


class Storm(Backend):
    homepage, licence = "https://www.stormchecker.org", "GPL-3.0"
    options: ClassVar = {
        "precision": Option(float, 1e-9, "the relative gap between its bounds at which it stops", 0, 1),
        "transitions": Option(int, None, "the size of its largest belief MDP; by default 100,000 a second of --time"),
    }

    def locate(self) -> Installation:
        try:
            return Installation("stormpy", importlib.metadata.version("stormpy"))
        except importlib.metadata.PackageNotFoundError:
            raise self.missing(needs_extra("storm")) from None

    def unsuited(self, model: Model, named: bool) -> str | None:
        if not named and not model.full and has_more_states(model, _MOST_STATES):
            return f"its beliefs are slow past {_MOST_STATES:,} exported states; name it with --solver to try anyway"
        return None

    def solve(self, job: Job) -> Solution:
        return _solve_seeing(job) if job.model.full else _solve_beliefs(job)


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


def _solve_beliefs(job: Job) -> Solution:
    work = job.options["transitions"] or _TRANSITIONS_A_SECOND * job.budget.seconds
    answer, stopped = _run(job, "storm_beliefs.py", max(job.options["precision"], _BELIEF_PRECISION), work)
    began, process = time.time() - job.elapsed, GoalProcess(job.model)
    progress = [
        Progress(when - began, *_bounds(process, low, high, _BELIEF_PRECISION)) for when, low, high in answer["rounds"]
    ]
    lower, upper = progress[-1].lower_bound, progress[-1].upper_bound
    solution = Solution(graph_plan(answer["controller"], process), lower, upper, None, bool(stopped), [], progress)
    if upper is None:
        solution.warnings.append("it found no controller that is sure to finish")
    return solution
