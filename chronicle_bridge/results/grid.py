"""The grid that papers print: a row for each case, a column for each solver, and the best and its ties in bold."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from chronicle_bridge.results import cells, notes
from chronicle_bridge.results.amounts import gap
from chronicle_bridge.results.contenders import Case, Contender, failure
from chronicle_bridge.results.ranking import joint_tail

_LEADING = ("best", "tied")
_FAILURES = {"out_of_memory": "no memory", "unsure": "may not finish"}
_FIELDS = ("", " ci95_low", " ci95_high", " verdict")


class _Column(NamedTuple):
    name: str
    heading: str


def _columns(cases: Sequence[Case]) -> list[_Column]:
    """List the solvers in the order of the study, without any that was never asked for and never ran."""
    everyone = [each for case in cases for each in case.contenders]
    wanted = {each.name for each in everyone if not all(row._unasked for row in each.rows)}
    helped = {each.name for each in everyone if each.helped}
    names = dict.fromkeys(each.name for each in everyone if each.name in wanted)
    return [_Column(name, cells.marked(name, name in helped)) for name in names]


def verdicts(case: Case) -> dict[str, str]:
    """Give each solver's verdict, as in the case's table, or the reason that it has no estimate.

    With repeats, the means over the solves are compared, with the same Bonferroni correction. A mean that leaves out
    solves with no estimate flatters its solver, so it is `incomplete`, unless it is worse even so.
    """
    found = {each.name: failure(each.rows[0]) or "" for each in case.contenders}
    if all(len(each.rows) == 1 for each in case.contenders):
        return found | {each.name: cells.verdict(each.rows[0]) for each in case.ranked}
    whole = [each for each in case.ranked if len(each.ranked) == len(each.rows)]

    def against(each: Contender, other: Contender) -> str:
        interval = gap(each.cost, other.cost).interval(joint_tail(len(case.ranked)))
        rounding = 1e-9 * abs(each.estimate)
        if interval is None or interval[1] < -rounding:
            return "untested"
        return "worse" if interval[0] > rounding else "tied"

    def beats_longer_runs(each: Contender) -> bool:
        return all(against(other, each) == "worse" for other in whole if other.episodes > each.episodes)

    best = next(filter(beats_longer_runs, whole), None)
    for each in case.ranked:
        verdict = "best" if each is best else best and against(each, best)
        found[each.name] = verdict if verdict and (each in whole or verdict == "worse") else "incomplete"
    return found


def _places(case: Case) -> int:
    """Give two decimals, or more to show the narrowest interval or to tell a worse solver from the best."""
    most, judged = cells.decimals(case.rows), verdicts(case)
    sampled = [each.interval for each in case.ranked if each.interval and not each.is_exact]
    sizes = [high - low for low, high in sampled]
    sizes += [abs(each.estimate - case.ranked[0].estimate) for each in case.ranked if judged[each.name] == "worse"]
    sizes += [abs(each.estimate) / 10 for each in case.ranked[:1]]
    least = min(filter(None, sizes), default=1)
    return max(2, min(most, 1 - math.floor(math.log10(least))))


def _cell(each: Contender | None, places: int) -> str:
    if each is None:
        return "-"
    if not each.ranked:
        reason = failure(each.rows[0]) or ""
        return _FAILURES.get(reason, reason)
    lines = [cells.number_text(each.estimate, places)]
    if each.is_exact:
        lines.append("exact")
    elif each.interval:
        lines.append(f"[{', '.join(cells.number_text(end, places) for end in each.interval)}]")
    return "\n".join(lines + [f"{len(each.ranked)} of {len(each.rows)} solves"] * (len(each.ranked) < len(each.rows)))


def _subtitle(cases: Sequence[Case]) -> str:
    senses = {case.objective: cells.objective_text(case.objective) for case in cases}
    return f"Each cell has the {' or the '.join(senses.values())}, with its 95% interval."


def grid_table(cases: Sequence[Case]) -> cells.Table:
    columns, lines, bold, outside = _columns(cases), [], set(), []
    mixed = len({case.objective for case in cases}) > 1
    for number, case in enumerate(cases):
        found, places, judged = {each.name: each for each in case.contenders}, _places(case), verdicts(case)
        low, _, high = cells.bounds_text(*case.bounds).partition(" to ")
        optimum = f"[{low},\n{high}]" if high else low
        name = cells.case_title(case.rows[0], brief=True) + f" ({case.objective})" * mixed
        lines.append((name, optimum, *(_cell(found.get(column.name), places) for column in columns)))
        bold |= {(number, place) for place, column in enumerate(columns, 2) if judged.get(column.name) in _LEADING}
        outside += [
            f"{each.name} on {case.title}"
            for each in case.ranked
            if notes.is_outside(each.estimate, each.interval, places)
        ]
    remarks = notes.on_help([row for case in cases for row in case.rows])
    remarks += [f"{notes.joined_labels(outside)}: {notes.BEYOND_BOUND}"] * bool(outside)
    return cells.Table(
        "Solvers by problem",
        ("problem", "optimum, proven", *(cells.printable(column.heading) for column in columns)),
        lines,
        [*map(cells.printable, remarks)],
        left=2,
        subtitle=_subtitle(cases),
        bold=frozenset(bold),
        bold_means="the best of each row, and those not significantly worse (paired, 5%, Bonferroni)",
    )


def grid_records(cases: Sequence[Case]) -> tuple[list[str], list[list[object]]]:
    """Give the header and the lines of `grid.csv`. A solver's column has its estimate, and three more follow it."""
    columns, lines = _columns(cases), []
    header = ["problem", "observe", "objective", "lower_bound", "upper_bound"]
    header += [column.heading + field for column in columns for field in _FIELDS]
    for case in cases:
        ranked, judged = {each.name: each for each in case.ranked}, verdicts(case)
        line: list[object] = [case.problem, case.observe, case.objective, *case.bounds]
        for column in columns:
            each = ranked.get(column.name)
            line += [each and each.estimate, *((each and each.interval) or (None, None)), judged.get(column.name)]
        lines.append(line)
    return header, lines
