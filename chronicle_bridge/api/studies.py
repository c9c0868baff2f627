"""Many solvers on many problems."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path

from chronicle_bridge.api.problems import ProblemLike, as_problem
from chronicle_bridge.base import defaults
from chronicle_bridge.base.files import PathLike
from chronicle_bridge.results.comparison import Comparison
from chronicle_bridge.study import reproduce as paper_study
from chronicle_bridge.study.folder import RunFolder
from chronicle_bridge.study.plan import Solver, make_budget, plan_study
from chronicle_bridge.study.run import ProgressCallback, run_study


def compare(
    problems: ProblemLike | list[ProblemLike] | tuple[ProblemLike, ...],
    observe: str | Iterable[str] = defaults.OBSERVE,
    solvers: str | Iterable[Solver] | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    time: float = defaults.SECONDS,
    step_time: float = defaults.STEP_SECONDS,
    memory: float | str | None = None,
    max_steps: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    verbose: bool = False,
    progress: ProgressCallback | None = None,
) -> Comparison:
    """Solve and simulate every problem, setting and solver on the same episodes.

    A solver is a name with options, a function of (belief, story state) that gives an event, or a
    (label, function) pair. `progress` is called with a row's label, its episodes done and their total.
    """
    loaded = [*map(as_problem, problems if isinstance(problems, list | tuple) else [problems])]
    observes = [observe] if isinstance(observe, str) else list(observe)
    chosen = [solvers] if isinstance(solvers, str) or callable(solvers) else list(solvers or [])
    budget = make_budget(time, step_time, memory, verbose)
    study = plan_study(loaded, observes, chosen, episodes, seed, max_steps, budget)
    study.warnings[:0] = [warning for problem in loaded for warning in problem.warnings]
    return run_study(study, out, jobs, scheduler, progress)


def reproduce(
    *,
    quick: bool = False,
    seed: int = 0,
    time: float | None = None,
    step_time: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    verbose: bool = False,
    progress: ProgressCallback | None = None,
    estimate: Callable[[float], None] | None = None,
) -> Comparison:
    """Run the paper's case studies. `estimate` is first called with the seconds that they should take."""
    if time is None:
        time = paper_study.QUICK_SECONDS if quick else defaults.SECONDS
    if step_time is None:
        step_time = paper_study.QUICK_STEP_SECONDS if quick else defaults.STEP_SECONDS
    study = paper_study.plan_reproduction(quick, seed, make_budget(time, step_time, None, verbose))
    if estimate:
        estimate(paper_study.expected_seconds(study, jobs, out is not None))
    return run_study(study, out, jobs, scheduler, progress)


def load_results(folder: PathLike) -> Comparison:
    """Read a finished run folder, with its episodes and policies."""
    return RunFolder(Path(folder)).load()


def write_report(folder: PathLike) -> Path:
    """Write a run folder's page, figures and tables again, and give the page's path."""
    from chronicle_bridge.report import page

    return page.write_report(load_results(folder), Path(folder))
