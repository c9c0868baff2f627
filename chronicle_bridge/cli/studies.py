"""The commands that run studies and report them."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import chronicle_bridge as cb
from chronicle_bridge.base import defaults
from chronicle_bridge.cli import options, output


def compare(
    files: Annotated[list[str], Argument(metavar="FILE", help="Problem files, or examples' names.")],
    observe: options.Observes = None,
    solver: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="NAME, or NAME:option=value,... May be repeated. [default: all that are here]"),
    ] = None,
    episodes: Annotated[
        int | None, Option(metavar="N", help="Episodes for each solver. [default: 2000; 50 if it is online]")
    ] = None,
    seed: options.Seed = 0,
    time: options.Seconds = None,
    step_time: options.StepSeconds = None,
    memory: options.Memory = None,
    max_steps: options.MaxSteps = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Compare solvers on identical episodes."""
    with output.working(bars=True) as progress:
        comparison = cb.compare(
            list(dict.fromkeys(files)),
            observe or defaults.OBSERVE,
            solver,
            episodes=episodes,
            seed=seed,
            time=defaults.SECONDS if time is None else time,
            step_time=defaults.STEP_SECONDS if step_time is None else step_time,
            memory=memory,
            max_steps=max_steps,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            verbose=verbose,
            progress=progress,
        )
    _finish(comparison, out, as_json)


def reproduce(
    quick: Annotated[bool, Option("--quick", help="Short budgets and few online episodes: a trial run.")] = False,
    seed: options.Seed = 0,
    time: options.Seconds = None,
    step_time: options.StepSeconds = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Run the paper's case studies beside the published figures. The report goes in a new folder under runs/."""

    def announce(seconds: float) -> None:
        length = f"{seconds / 60:.0f} minutes" if seconds > 120 else f"{round(seconds, -1):.0f} seconds"
        output.remark(
            f"This should take about {length}. If it is stopped, the same command with --out {out} resumes it."
        )

    if out is None:
        names = (Path("runs", f"reproduce-{number}") for number in range(1, sys.maxsize))
        out = str(next(name for name in names if not name.exists()))
    with output.working(bars=True) as progress:
        comparison = cb.reproduce(
            quick=quick,
            seed=seed,
            time=time,
            step_time=step_time,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            verbose=verbose,
            progress=progress,
            estimate=announce,
        )
    _finish(comparison, out, as_json)


def _finish(comparison: "cb.Comparison", out: str | None, as_json: bool) -> None:
    output.warn(comparison.warnings)
    page = None if out is None else Path(out, "report.html")
    text = str(comparison) + (f"\n\nThe report is {page}" if page else "")
    output.show(as_json, {**comparison.to_dict(), "report": page}, text)
    for row in comparison.failures:
        output.remark(f"error: {row.solver} on {row.problem} ({row.observe}): {row.status}: {row.reason}")
    if comparison.failures:
        raise Exit(cb.SolverError.exit_status)


def report(
    folder: Annotated[str, Argument(metavar="DIR", help="A folder made by --out.")], as_json: options.Json = False
) -> None:
    """Write a run folder's HTML page, figures and tables again."""
    page = cb.write_report(folder)
    output.show(as_json, {"path": page}, f"Wrote {page}")
