"""The notes below a table. Each says what happened to which rows, and what to do about it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from chronicle_bridge.model.control_variate import PLAIN
from chronicle_bridge.results.row import Result

_FEW_EPISODES, _MOST_LISTED = 200, 12
BEYOND_BOUND = (
    "by chance the estimate is a little better than the proven bound on the optimum. "
    "The interval stops at that bound; the estimate is left unbiased."
)


def joined_labels(names: Iterable[str]) -> str:
    distinct = [*dict.fromkeys(names)]
    rest = len(distinct) - _MOST_LISTED
    return ", ".join(distinct[:_MOST_LISTED]) + f" and {rest:,} more" * (rest > 0)


def grouped(rows: Sequence[Result], sayings: Callable[[Result], Iterable[str]]) -> list[str]:
    """Give one note for each thing that is said, naming all the rows that it is said of."""
    said: dict[str, list[str]] = {}
    for row in rows:
        for text in sayings(row):
            said.setdefault(text, []).append(row.label)
    names = {
        text: "all rows" if len(labels) == len(rows) > 2 else joined_labels(labels) for text, labels in said.items()
    }
    return [f"{name}: {text}" for text, name in names.items()]


def is_outside(estimate: float | None, interval: tuple[float, float] | None, places: int) -> bool:
    """Whether an estimate, as it is printed, lies outside its interval, which was cut off at a proven bound."""
    if estimate is None or interval is None:
        return False
    return not round(interval[0], places) <= round(estimate, places) <= round(interval[1], places)


def _no_estimate(row: Result) -> Iterable[str]:
    if row.unfinished:
        stopped = row.unfinished - row.dead_ends
        text = f"{row.unfinished} of {row.episodes} episodes did not finish, so there is no estimate."
        text += f" {row.dead_ends} reached a dead end, from which the goal cannot be reached." * bool(row.dead_ends)
        text += f" {stopped} ran out of steps or of moves; a higher --max-steps may let them finish." * bool(stopped)
        yield text + (f" The others took {row.finished_mean_steps:.2f} steps." if row.unfinished < row.episodes else "")
    elif row.dead_end_risk:
        yield (
            f"the policy has a chance of about {row.dead_end_risk:.2g} of a dead end, so its expected total is "
            "infinite and it is not ranked. `explain` shows where it takes the risk."
        )


def _on_estimate(row: Result, places: int) -> Iterable[str]:
    yield from _no_estimate(row)
    if is_outside(row.estimate, row.estimate_ci95, places):
        yield BEYOND_BOUND
    if (row.estimator or "").startswith(PLAIN) and row.estimate is not None:
        yield "the estimate is a plain mean, without variance reduction, so it needs more --episodes to be as precise."
    if row.unseen_loss and row.episodes < _FEW_EPISODES:
        yield (
            f"with under {_FEW_EPISODES} episodes a rare mistake may not have shown yet, so the interval is widened. "
            "Use --episodes or --precision to narrow it."
        )


def on_help(rows: Sequence[Result]) -> list[str]:
    said: dict[str, list[str]] = {}
    for row in rows:
        if row.help:
            said.setdefault(row.help, []).append(row.solver)
    return [f"{joined_labels(names)}: helped by {given}." for given, names in said.items()]


def on_rows(rows: Sequence[Result], places: int) -> list[str]:
    """Give the notes of a case's main table, whose estimates have `places` decimals."""
    ran, unasked = [row for row in rows if row.status == "ok"], [row for row in rows if row._unasked]
    notes = on_help(rows) + grouped(ran, lambda row: _on_estimate(row, places))
    notes += grouped(rows, lambda row: (f"warning: {warning}" for warning in row.warnings))
    notes += [f"{row.label}: see its log, {row.log}" for row in rows if row.log and row.status not in ("ok", "skipped")]
    costly = [row for row in unasked if row.skipped_for_time]  # the user would expect these rows
    notes += grouped(rows, lambda row: [f"not run: {row.reason}"] * (row in costly))
    if others := [row.solver for row in unasked if row not in costly]:
        notes.append(f"Not run: {joined_labels(others)}. Add --details to see why.")
    return notes


def on_details(rows: Sequence[Result]) -> list[str]:
    text = "its work was limited by time, so another run may give other results."
    return grouped([row for row in rows if row.status == "ok"], lambda row: [text] * row.wall_clock)
