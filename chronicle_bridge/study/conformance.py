"""The suite that every back end passes: small problems whose optimum is known in closed form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from chronicle_bridge.backends import registry
from chronicle_bridge.backends.job import Budget
from chronicle_bridge.model.stories.building import build_problem
from chronicle_bridge.results.row import Result
from chronicle_bridge.results.statistics import Estimate
from chronicle_bridge.study.plan import plan_study
from chronicle_bridge.study.run import run_study


class Trial(NamedTuple):
    """A problem, a partial way to observe it, and its optimum that way and in full view."""

    fields: dict[str, Any]
    observe: str
    optimum: float
    full_optimum: float


def _trial(name: str, moves: dict[str, Any], events: dict[str, Any], story: str, **more: Any) -> dict[str, Any]:
    world = {"start": next(iter(moves)), "transitions": moves, "events": events}
    return {"name": name, "world": world, "story": story, **more}


_ANY = {"x": "1/2", "y": "1/4", "z": "1/4"}
_DICE = dict.fromkeys("xyz", _ANY), {"x": ["a"], "y": ["b"], "z": ["c"]}
_RING = {"0": {"1": 1}, "1": {"2": 1}, "2": {"3": 1}, "3": {"0": 1}}, {"1": ["a"], "2": ["b"], "3": ["c"]}
_FORK = (
    {"home": {"L": 0.5, "R": 0.5}, "L": {"l": 1}, "R": {"r": 1}, "l": {"home": 1}, "r": {"home": 1}},
    {"l": ["left"], "r": ["right"]},
)
_HINT = [{"when": "L", "emits": {"l": 0.8, "r": 0.2}}, {"emits": {"l": 0.2, "r": 0.8}}]
_DIVE = (
    {
        "T": {"<a & b>": 1},
        "<a & b>": {"start: 1": 0.8, "Café Ö": 0.2},
        "start: 1": {"Café Ö": 1},
        "Café Ö": {"Café Ö": 1},
    },
    {"<a & b>": ["dive in"], "start: 1": ["O"], "Café Ö": {"#": "1/4"}},
)
TRIALS = (
    # Two geometric waits, of means 2 and 4.
    Trial(_trial("waiting", *_DICE, "supersequence(a b)"), "hidden", 6, 6),
    # A certain world: every step but the fourth is a hit.
    Trial(_trial("clockwork", *_RING, "supersequence(a b c a)"), "hidden", 5, 5),
    # Two waits of mean 2 beat one of mean 8.
    Trial(_trial("chance", {"x": {"x": 1}}, {"x": {"a": "1/2", "b": "1/8"}}, "supersequence(a a | b)"), "hidden", 4, 4),
    # A try at steps 2, 5, 8 and so on, which the hint gets right 4 times in 5.
    Trial(_trial("noisy sensor", *_FORK, "supersequence(left | right)", sensors={"hint": _HINT}), "hint", 2.75, 2),
    # Diving ends in 2 steps or never. The safe way takes 1.8 steps to begin a wait of mean 4.
    Trial(_trial("dead end, awkward names", *_DIVE, '"dive in" O | "#"'), "hidden", 5.8, 5.8),
    Trial(_trial("complete at the start", *_DICE, ".*"), "hidden", 0, 0),
)
_BUDGET = Budget(seconds=5, step_seconds=0.002)
_EPISODES, _ONLINE_EPISODES, _STEP_CAP = 2000, 100, 500


@dataclass(frozen=True)
class Finding:
    """One problem of the suite, and what was wrong with the solver's answer; nothing, if it passed."""

    problem: str
    observe: str
    faults: tuple[str, ...]


def run_trial(solver: str, trial: Trial, observe: str, online_episodes: int = _ONLINE_EPISODES) -> Result:
    problems = [build_problem(trial.fields)]
    study = plan_study(problems, [observe], [solver], _EPISODES, 0, _STEP_CAP, _BUDGET, online_episodes)
    return run_study(study, None, 1, None, None).results[0]


def faults_of(row: Result, optimum: float, within: float) -> list[str]:
    if row.status != "ok" or row.unfinished:
        return [f"{row.status}: {row.reason}" if row.reason else f"{row.unfinished} episodes did not finish"]
    low, high = Estimate.of(row.steps).interval(0.9999) or (0, 0)
    faults = [warning for warning in row.warnings if "contradicted" in warning]
    if row.lower_bound is not None and row.lower_bound > optimum * (1 + 1e-12):
        faults.append(f"its lower bound of {row.lower_bound} is above the optimum of {optimum}")
    if row.upper_bound is not None and row.upper_bound < optimum * (1 - 1e-12):
        faults.append(f"its upper bound of {row.upper_bound} is below the optimum of {optimum}")
    if high < optimum or low > optimum * (1 + within) > 0:
        faults.append(f"it took {row.mean_steps} steps, and the optimum is {optimum}")
    return faults


def conformance(solver: str, within: float = 0.1) -> list[Finding]:
    """Run the suite on `solver`, whose mean steps must be `within` that share of each optimum."""
    spec = registry.parse(solver)
    needs_full = registry.load(spec.name).needs_full
    findings = []
    for trial in TRIALS:
        for observe, optimum in [("full", trial.full_optimum), (trial.observe, trial.optimum)][: 2 - needs_full]:
            row = run_trial(solver, trial, observe)
            faults = faults_of(row, optimum, within)
            if (
                trial is TRIALS[3]
                and not row.wall_clock
                and run_trial(solver, trial, observe).recordings != row.recordings
            ):
                faults.append("a second run differed, though it does not say that it runs against the clock")
            findings.append(Finding(row.problem, observe, tuple(faults)))
    return findings
