"""What a study is to run, with every argument checked before any work starts."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from chronicle_bridge.backends import registry
from chronicle_bridge.backends.job import Budget
from chronicle_bridge.base import defaults, files
from chronicle_bridge.base.errors import InputError, quoted
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.loading import open_model
from chronicle_bridge.model.problem import Problem
from chronicle_bridge.policies.functions import PolicyFunction

Solver = str | PolicyFunction | tuple[str, PolicyFunction]
OFFLINE_BLOCK, ONLINE_BLOCK, FUNCTION_BLOCK = 2000, 5, 200
_MEMORY = re.compile(r"\s*(\d+\.?\d*)\s*(?:([kmgt])i?b?)?\s*", re.IGNORECASE | re.ASCII)


def whole(value: Any, name: str, lowest: int = 1, highest: int = 10**9) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}")
    return int(value)


def checked_run(seed: int, step_cap: int | None) -> tuple[int, int | None]:
    return whole(seed, "the seed", 0, 2**63 - 1), None if step_cap is None else whole(step_cap, "the step cap")


def make_budget(time: float, step_time: float, memory: int | float | str | None, verbose: bool) -> Budget:
    for name, seconds in (("time", time), ("step time", step_time)):
        if not isinstance(seconds, int | float) or not 0 < seconds <= 1e8:
            raise InputError(f"the {name} must be a number of seconds above 0 and at most 1e8, not {seconds!r}")
    size = None
    if memory is not None:
        found = _MEMORY.fullmatch(str(memory))
        size = math.ceil(float(found[1]) * 1024 ** (1 + "kmgt".index((found[2] or "m").lower()))) if found else 0
        if not size:
            raise InputError(f"the memory limit must be megabytes, or a size such as 500M or 2G, not {quoted(memory)}")
    return Budget(float(time), float(step_time), size, verbose)


@dataclass(frozen=True, eq=False)
class Entry:
    """One row to be. It travels to the workers, so it holds all that they need."""

    name: str
    problem: Problem
    observe: str
    spec: registry.Spec
    named: bool
    episodes: int = 0
    function: PolicyFunction | None = None

    @property
    def key(self) -> str:
        return files.slug(self.name, self.observe, self.spec.label)

    @property
    def block_size(self) -> int:
        return FUNCTION_BLOCK if self.function else ONLINE_BLOCK if self.spec.online else OFFLINE_BLOCK


def blocks(episodes: int, size: int) -> list[range]:
    """The cuts never depend on the number of workers, and so neither do the results."""
    return [range(first, min(first + size, episodes)) for first in range(0, episodes, size)]


@dataclass(eq=False)
class Study:
    """`settings` is all that decides the results, and so says whether two studies are the same."""

    budget: Budget
    seed: int
    step_cap: int | None
    settings: dict[str, Any]
    problems: dict[str, Problem] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)
    models: dict[tuple[str, str], Model] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def plan_study(
    problems: Sequence[Problem],
    observes: Sequence[str],
    solvers: Sequence[Solver] | None,
    episodes: int | Mapping[str, int] | None,
    seed: int,
    step_cap: int | None,
    budget: Budget,
    online_episodes: int | None = None,
) -> Study:
    """`episodes` may map each problem's name to its own count."""
    if not problems or not observes:
        raise InputError("a study needs at least one problem and one setting of observe")
    if episodes is not None and not isinstance(episodes, Mapping):
        episodes = whole(episodes, "episodes")
    seed, step_cap = checked_run(seed, step_cap)
    specs = _read_solvers(solvers or registry.names())
    settings: dict[str, Any] = {
        "observe": list(observes),
        "solvers": list(specs) if solvers else None,
        "episodes": episodes,
    }
    settings |= {"online_episodes": online_episodes, "seed": seed, "max_steps": step_cap}
    settings |= {"time": budget.seconds, "step_time": budget.step_seconds, "memory": budget.memory}
    study = Study(budget, seed, step_cap, settings)
    for problem in problems:
        name = problem.name
        while name in study.problems:
            name += "'"
        study.problems[name] = problem
        count = episodes[name] if isinstance(episodes, Mapping) else episodes
        offline, online = count or defaults.EPISODES, online_episodes or count or defaults.ONLINE_EPISODES
        for label, model in _models(problem, problems, observes, study.warnings).items():
            model.require_solvable()
            study.models[name, label] = model
            if model.verdict.solvable is None:
                study.warnings.append(
                    f"{name} ({label}): it is not known whether finishing is sure: {model.verdict.reason}"
                )
            for spec, function in specs.values():
                own = spec.options["episodes"] or (online if spec.online else offline)
                study.entries.append(Entry(name, problem, label, spec, bool(solvers), own, function))
    return study


def _read_solvers(solvers: Sequence[Solver]) -> dict[str, tuple[registry.Spec, PolicyFunction | None]]:
    specs: dict[str, tuple[registry.Spec, PolicyFunction | None]] = {}
    for solver in solvers:
        if isinstance(solver, str):
            label, function = solver, None
        else:
            label, function = solver if isinstance(solver, tuple) else (getattr(solver, "__name__", "policy"), solver)
            if not callable(function) or not isinstance(label, str):
                raise InputError(f"a solver is a name, a function or a (label, function) pair, not {quoted(solver)}")
        if label in specs and specs[label][1] is not function:
            raise InputError(f"two solvers are called {quoted(label)}; give a function as (label, function)")
        spec = registry.Spec(label, label, {"episodes": None}) if function else registry.parse(label)
        specs[label] = spec, function
    return specs


def _models(
    problem: Problem, problems: Sequence[Problem], observes: Sequence[str], warnings: list[str]
) -> dict[str, Model]:
    """Leave out a setting whose sensors belong to another of the problems."""

    def fits(observe: str, other: Problem) -> bool:
        return observe in ("full", "hidden") or {name.strip() for name in observe.split(",")} <= set(other.sensors)

    foreign = [o for o in observes if not fits(o, problem) and any(fits(o, other) for other in problems)]
    own = [observe for observe in observes if observe not in foreign]
    warnings += [f"{problem.name} has no sensor {quoted(observe)}, so that table is left out" for observe in foreign]
    return {model.observe: model for model in (open_model(problem, observe) for observe in own or foreign)}
