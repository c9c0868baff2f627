"""The commands that set solvers up and examine them."""

import json
from dataclasses import asdict
from typing import Annotated

from typer import Argument, Exit, Option

import chronicle_bridge as cb
from chronicle_bridge.cli import output
from chronicle_bridge.cli.options import Json


def doctor(
    with_options: Annotated[bool, Option("--options", help="List each solver's options too.")] = False,
    as_json: Json = False,
) -> None:
    """Say which solvers are found, and try each on a tiny problem."""
    with output.working():
        found = cb.doctor()
    width, lines = max(len(each.solver) for each in found), []
    for each in found:
        place = f"{each.where} {(each.version or '')[:19]}" if each.where else ""
        status = "missing" if each.status == "skipped" else each.status
        lines.append(f"{each.solver:{width}}  {status:7}  {': '.join(filter(None, (place, each.reason)))}")
        for name, option in each.options.items() if with_options else ():
            default = "" if option["default"] is None else f"={option['default']}"
            lines.append(f"    {name}{default}: {option['help']}")
    output.show(as_json, {"solvers": [*map(asdict, found)]}, "\n".join(lines))


def conform(
    solver: Annotated[str, Argument(metavar="SOLVER", help="NAME, or NAME:option=value,...")],
    within: Annotated[float, Option(metavar="SHARE", help="How far above each optimum its mean may be.")] = 0.1,
    as_json: Json = False,
) -> None:
    """Run the conformance suite on a solver."""
    with output.working():
        findings = cb.conformance(solver, within)
    passed = not any(each.faults for each in findings)
    lines = [f"{each.problem} ({each.observe}): {'; '.join(each.faults) or 'passed'}" for each in findings]
    output.show(as_json, {"passed": passed, "findings": [*map(asdict, findings)]}, "\n".join(lines))
    if not passed:
        raise Exit(cb.SolverError.exit_status)


def build_despot(
    prefix: Annotated[str, Argument(metavar="PREFIX", help="The folder that holds DESPOT's include and lib.")],
    path: Annotated[
        str | None, Option("--output", "-o", metavar="PATH", help="[default: where it is found without settings]")
    ] = None,
    as_json: Json = False,
) -> None:
    """Compile our DESPOT driver against a library that you have installed."""
    built = cb.build_despot(prefix, path)
    output.show(as_json, {"path": built}, f"Built {built}")


def schema(
    study: Annotated[bool, Option("--study", help="Print that of the study file.")] = False, as_json: Json = False
) -> None:
    """Print the JSON Schema of the problem file, for editors."""
    fields = cb.study_schema() if study else cb.problem_schema()
    output.show(as_json, fields, json.dumps(fields, indent=2))
