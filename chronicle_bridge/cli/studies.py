"""The commands that run studies and report them."""

import sys
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import chronicle_bridge as cb
from chronicle_bridge.base import defaults
from chronicle_bridge.cli import options, output


def compare(
    files: Annotated[list[str], Argument(metavar="FILE", help="Problem or model files, or examples' names.")],
    observe: options.Observes = None,
    solver: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="NAME, or NAME:option=value,... May be repeated. [default: all that are here]"),
    ] = None,
    policy: Annotated[
        list[str] | None, Option("--policy", metavar="POLICY", help="A policy file, as a row. May be repeated.")
    ] = None,
    index_map: Annotated[
        list[str] | None, Option("--map", metavar="MAP", help="The index map of the --policy before it.")
    ] = None,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="KEY=V1,V2", help="Vary time, step_time or SOLVER.option. Several sweeps are crossed."),
    ] = None,
    repeats: Annotated[int, Option(metavar="N", help="Solve this many times, under other solver seeds.")] = 1,
    episodes: Annotated[
        int | None, Option(metavar="N", help="Episodes for each solver. [default: 2000; 50 if it is online]")
    ] = None,
    precision: options.Precision = None,
    max_episodes: options.MaxEpisodes = None,
    seed: options.Seed = 0,
    time: options.Seconds = None,
    step_time: options.StepSeconds = None,
    memory: options.Memory = None,
    max_steps: options.MaxSteps = None,
    discount: options.Discount = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Compare solvers on identical episodes."""
    with output.working(bars=True) as progress:
        comparison = cb.compare(
            [cb.load_problem(file, discount=discount) for file in dict.fromkeys(files)],
            observe or defaults.OBSERVE,
            solver,
            policies=_paired(policy or [], index_map or []),
            sweep=_swept(sweep or []),
            repeats=repeats,
            episodes=episodes,
            precision=precision,
            max_episodes=max_episodes,
            seed=seed,
            time=defaults.SECONDS if time is None else time,
            step_time=defaults.STEP_SECONDS if step_time is None else step_time,
            memory=memory,
            max_steps=max_steps,
            jobs=1 if jobs is None else jobs,
            scheduler=scheduler,
            out=out,
            verbose=verbose,
            progress=progress,
            announce=lambda forecast: output.remark(str(forecast)),
        )
    _finish(comparison, as_json)


def _paired(policies: list[str], maps: list[str]) -> list[tuple[str, str | None]]:
    """Give each map to the policy before it. The parser keeps no order between two flags, so look at the line."""
    if len(maps) in (0, len(policies)):
        return list(zip_longest(policies, maps))
    flags = [flag for word in sys.argv if (flag := word.partition("=")[0]) in ("--policy", "--map")]
    mapped = [after == "--map" for flag, after in pairwise([*flags, ""]) if flag == "--policy"]
    if len(mapped) != len(policies) or sum(mapped) != len(maps):
        raise cb.InputError("each --map must follow its own --policy")
    left = iter(maps)
    return [(policy, next(left) if has_map else None) for policy, has_map in zip(policies, mapped, strict=True)]


def _swept(sweeps: list[str]) -> dict[str, list[str]]:
    swept: dict[str, list[str]] = {}
    for sweep in sweeps:
        key, equals, values = (part.strip() for part in sweep.partition("="))
        if not equals:
            raise cb.InputError(f"write a sweep as KEY=V1,V2, such as time=1,2,5, not {sweep!r}")
        own = swept.setdefault("step_time" if key == "step-time" else key, [])
        own += filter(None, map(str.strip, values.split(",")))
    return swept


def study(
    file: Annotated[str, Argument(metavar="FILE", help="A study file, in YAML or JSON.")],
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Run a comparison that is written down in a file."""
    with output.working(bars=True) as progress:
        comparison = cb.run_study(
            file,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            verbose=verbose,
            progress=progress,
            announce=lambda forecast: output.remark(str(forecast)),
        )
    _finish(comparison, as_json)


def reproduce(
    quick: Annotated[bool, Option("--quick", help="Short budgets and fewer online episodes: a few minutes.")] = False,
    seed: options.Seed = 0,
    time: options.Seconds = None,
    step_time: options.StepSeconds = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    verbose: options.Verbose = False,
    as_json: options.Json = False,
) -> None:
    """Run the paper's case studies beside the published figures. The report goes in a new folder under runs/."""
    if out is None:
        names = (Path("runs", f"reproduce-{number}") for number in range(1, sys.maxsize))
        out = str(next(name for name in names if not name.exists()))
    with output.working(bars=True) as progress:
        comparison = cb.reproduce(
            quick=quick,
            seed=seed,
            time=time,
            step_time=step_time,
            jobs=1 if jobs is None else jobs,
            scheduler=scheduler,
            out=out,
            verbose=verbose,
            progress=progress,
            announce=lambda forecast: output.remark(f"{forecast} The same command with --out {out} resumes it."),
        )
    _finish(comparison, as_json)


def _finish(comparison: "cb.Comparison", as_json: bool) -> None:
    output.warn(comparison.warnings)
    page = comparison.folder and comparison.folder / "report.html"
    text = str(comparison) + (f"\n\nThe report is {page}" if page else "")
    output.show(as_json, {**comparison.to_dict(), "report": page}, text)
    for row in comparison.failures:
        output.remark(f"error: {row.label} on {row.problem} ({row.observe}): {row.status}: {row.reason}")
    if comparison.failures:
        raise Exit(cb.SolverError.exit_status)


def report(
    folder: Annotated[str, Argument(metavar="DIR", help="A folder made by --out.")],
    all_figures: Annotated[bool, Option("--all-figures", help="Draw every figure of a large study too.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write a run folder's HTML page, figures and tables again."""
    page = cb.write_report(folder, all_figures=all_figures)
    output.show(as_json, {"path": page}, f"Wrote {page}")
