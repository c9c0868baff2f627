"""The entry point: the list of commands, and how errors and signals end them."""

from __future__ import annotations

import atexit
import gc
import os
import signal
import sys
from typing import Any

import typer
from typer.core import TyperGroup

import chronicle_bridge as cb
from chronicle_bridge.cli import explaining, fitting, output, problems, repeats, setup, solving, studies
from chronicle_bridge.cli.options import Json

_GROUPS: dict[str, tuple[Any, ...]] = {
    "Compare solvers": (studies.compare, studies.study, studies.reproduce, studies.report),
    "Work with one policy": (solving.solve, solving.simulate, explaining.explain, solving.control),
    "Build and convert problems": (problems.check, problems.export, problems.story, fitting.fit, setup.schema),
    "Set up solvers": (setup.doctor, setup.conform, setup.build_despot),
}


class _GroupedCommands(TyperGroup):
    """Lists the commands by purpose. Typer does so only in its boxed style of help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for purpose, functions in _GROUPS.items():
            names = [function.__name__.replace("_", "-") for function in functions]
            with formatter.section(purpose):
                formatter.write_dl([(name.ljust(12), self.commands[name].get_short_help_str(200)) for name in names])


app = typer.Typer(cls=_GroupedCommands, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for functions in _GROUPS.values():
    for command in functions:
        app.command(cls=repeats.Command)(command)


@app.callback(invoke_without_command=True)
def _top(version: bool = typer.Option(False, "--version", help="Print the version."), as_json: Json = False) -> None:
    """Compare POMDP solvers on identical episodes, on your models or on those of "Planning to Chronicle".

    To start, try: chronicle-bridge compare tiger
    """
    if version:
        output.show(as_json, {"version": cb.__version__}, f"chronicle-bridge {cb.__version__}")
        raise typer.Exit
    if as_json:
        raise cb.InputError("--json goes after the command")


def main() -> None:
    """Whatever happens, `--json` leaves one object on standard output."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    atexit.register(gc.freeze)  # Python's last garbage collections would add a fifth to a short command
    output.prepare()
    status, problem = 0, "the command line is wrong, or the command was stopped; see standard error"
    try:
        app(prog_name="chronicle-bridge")
    except SystemExit as ending:
        status = int(ending.code or 0)
    except cb.ChronicleError as error:
        status, problem = error.exit_status, str(error)
        output.remark(f"error: {problem}")
    except MemoryError:
        status, problem = 2, "the problem is too large for this machine's memory"
        output.remark(f"error: {problem}")
    try:
        if status and "--json" in sys.argv and not output.shown:
            output.show(True, {"error": problem, "exit_status": status}, "")
        sys.stdout.flush()
    except (OSError, cb.OutputError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)
