"""The paper's two case studies."""

from __future__ import annotations

from dataclasses import replace

from chronicle_bridge.backends import registry
from chronicle_bridge.backends.job import Budget
from chronicle_bridge.base import files
from chronicle_bridge.base.errors import SolverError
from chronicle_bridge.model.loading import load_problem
from chronicle_bridge.results import paper
from chronicle_bridge.study.plan import Study, plan_study

QUICK_SECONDS, QUICK_STEP_SECONDS, _QUICK_EPISODES = 2.0, 0.003, 10
_SOLVERS = ("exact", "despot", "sarsop", "pointbased", "pomcp", "qmdp", "greedy")
_REPORT_SECONDS = 20


def plan_reproduction(quick: bool, seed: int, budget: Budget) -> Study:
    problems = [load_problem(files.bundled("examples") / f"{name}.yaml") for name in paper.PAPER_EPISODES]
    observes, online = ["full", "guard", "smoke", "hidden"], _QUICK_EPISODES if quick else None
    study = plan_study(problems, observes, _SOLVERS, paper.PAPER_EPISODES, seed, None, budget, online)
    study.settings["reproduce"], study.warnings = True, []
    study.entries = [
        replace(entry, named=False)
        for entry in study.entries
        if (entry.spec.name != "exact" or entry.observe == "full")
        # SARSOP takes longer than the quick budget just to load the wedding.
        and not (quick and (entry.spec.name, entry.name) == ("sarsop", "wedding"))
    ]
    return study


def expected_seconds(study: Study, jobs: int, with_report: bool) -> float:
    """Count each online move in full, and half of SARSOP's time."""
    installed = set()
    for name in _SOLVERS:
        try:
            registry.load(name).locate()
            installed.add(name)
        except SolverError:
            continue
    total = 0.0
    for entry in study.entries:
        if entry.spec.name in installed and entry.spec.online:
            total += 3 + entry.episodes * paper.FIGURES[entry.name, entry.observe].paper * study.budget.step_seconds
        elif entry.spec.name in installed:
            total += study.budget.seconds / 2 if entry.spec.name == "sarsop" else 0.5
    return total / max(1, jobs) + _REPORT_SECONDS * with_report
