"""The text in a table's cells, shared by every way of showing it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from chronicle_bridge.results.row import Interval, Result

_HEADER: tuple[str, ...] = ("solver", "episodes", "steps", "95% interval", "over the best", "excess", "proven bounds")
_HEADER += ("export", "solve", "a move")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Table(NamedTuple):
    """A row that is shorter than the header ends in a remark, which spans the remaining columns."""

    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    notes: list[str]


def printable(text: str) -> str:
    """Spell out control characters, which no terminal, figure or XML file should be given."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def interval_text(interval: Interval | None) -> str:
    return f"{interval[0]:.2f} to {interval[1]:.2f}" if interval else "-"


def bounds_text(lower: float | None, upper: float | None) -> str:
    """Round outward, so that the printed bounds hold too."""
    if lower is not None and upper is not None and f"{lower:.6f}" == f"{upper:.6f}":
        return f"{lower:.6f}"
    low = None if lower is None else f"{math.floor(lower * 1000) / 1000:.3f}"
    high = None if upper is None else f"{math.ceil(upper * 1000) / 1000:.3f}"
    return f"{low} to {high}" if low and high else f">= {low}" if low else f"<= {high}" if high else "-"


def seconds_text(seconds: float | None) -> str:
    if not seconds:
        return "-"
    scale, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds >= 0.9995e-3 else (1e6, "us")
    shown = seconds * scale
    return f"{shown:.{0 if shown >= 9.95 else 1 if shown >= 0.095 else 2}f} {unit}"


def steps_cells(row: Result) -> tuple[str, str]:
    if row.mean_steps is None:
        return "-", f"{row.unfinished} unfinished"
    return f"{row.mean_steps:.2f}", interval_text(row.ci95)


def _cells(row: Result) -> tuple[str, ...]:
    paired = "-" if row.difference is None else "best" if row.best_solver == row.solver else f"{row.difference:+.2f}"
    if row.difference_ci95 and paired != "best":
        paired += f" +/- {(row.difference_ci95[1] - row.difference_ci95[0]) / 2:.2f}"
    excess = "-" if row.excess is None else f"{row.excess:+.1%}"
    if row.excess_ci95:
        excess += f" +/- {(row.excess_ci95[1] - row.excess_ci95[0]) * 50:.1f}"
    return (
        str(row.episodes),
        *steps_cells(row),
        paired,
        excess,
        bounds_text(row.lower_bound, row.upper_bound),
        *map(seconds_text, (row.export_seconds, row.solve_seconds, row.move_seconds)),
    )


def _notes_on(rows: Sequence[Result]) -> list[str]:
    notes = []
    for row in rows:
        if row.unfinished:
            rest = f"; the others took {row.finished_mean_steps:.2f} steps" if row.unfinished < row.episodes else ""
            notes.append(
                f"{row.solver}: {row.unfinished} of {row.episodes} episodes did not finish "
                f"({row.dead_ends} at a dead end), so it has no mean{rest}"
            )
        notes += [f"{row.solver}: warning: {warning}" for warning in row.warnings]
        if row.log and row.status not in ("ok", "skipped"):
            notes.append(f"{row.solver}: its log is {row.log}")
    return notes + ["* ran against the clock, so another run may differ"] * any(row.wall_clock for row in rows)


def by_case(rows: Sequence[Result]) -> dict[tuple[str, str], list[Result]]:
    cases: dict[tuple[str, str], list[Result]] = {}
    for row in rows:
        cases.setdefault((row.problem, row.observe), []).append(row)
    return cases


def case_table(
    rows: Sequence[Result], header: tuple[str, ...] = _HEADER, cells: Callable[[Result], Sequence[str]] = _cells
) -> Table:
    """Show one problem under one setting of the sensors. `cells` fills a row that ran, after its solver."""
    lines = [(row.solver + "*" * row.wall_clock, *cells(row)) for row in rows if row.status == "ok"]
    lines += [(row.solver, f"{row.status}: {row.reason}") for row in rows if row.status != "ok"]
    title = printable(f"{rows[0].problem}, observing {rows[0].observe}")
    return Table(title, header, [tuple(map(printable, line)) for line in lines], [*map(printable, _notes_on(rows))])
