"""Figures of quality against time, budget or option, and the performance profile."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

from matplotlib.figure import Figure

from chronicle_bridge.base import files
from chronicle_bridge.report.lettering import wrapped
from chronicle_bridge.report.looks import Look, Looks
from chronicle_bridge.report.plots import Plot, Window, tick_text
from chronicle_bridge.report.rankings import CLAIM, estimate_fields, leaders_window, objective_title
from chronicle_bridge.report.style import COLUMN, INK, Picture, Records, cut_note
from chronicle_bridge.results.contenders import Case, Contender
from chronicle_bridge.results.row import Result
from chronicle_bridge.results.standings import Standing

_MOST_LINES = 12
_SHORTEST = 1e-4
_BUDGETS = {"time": "seconds allowed to solve", "step_time": "seconds allowed for a move"}
_FAILED: Look = {"marker": "x", "linestyle": "none"}


def sweep_pictures(case: Case, looks: Looks) -> Iterator[Picture]:
    """Give a figure for each swept key, with a line for each solver and setting of the other keys."""
    ordered = case.ranked + [each for each in case.contenders if not each.ranked]
    for key in dict.fromkeys(key for each in case.contenders if each.ranked for key in each.sweep):
        lines: dict[str, list[Contender]] = {}
        for each in ordered:
            others = {name: value for name, value in each.sweep.items() if name != key}
            if key in each.sweep or (each.ranked and not any(each.solver == own[0].solver for own in lines.values())):
                lines.setdefault(replace(each.rows[0], sweep=others, repeat=None).label, []).append(each)
        lost = {name: own[0].rows[0].status for name, own in lines.items() if not any(each.ranked for each in own)}
        absent = [name for name, status in lost.items() if status != "skipped"]
        lines = {name: own for name, own in lines.items() if name not in lost}
        names = sorted(lines, key=lambda name: key not in lines[name][0].sweep)[:_MOST_LINES]
        caption = f"The {objective_title(case)} against {key}, with 95% intervals."
        caption += " A level line is a solver that it does not affect." * any(
            key not in lines[n][0].sweep for n in names
        )
        caption += f" No estimate: {', '.join(absent)}." * bool(absent)
        make = partial(_curve, case, key, {name: lines[name] for name in sorted(names)}, looks)
        name = key if key in _BUDGETS else files.slug(key)
        yield Picture(f"curve-{name}", caption + cut_note(names, [*lines]), make)


def _lay_settings(plot: Plot, title: str, values: list[Any]) -> dict[Any, float]:
    """Lay the swept values along the bottom, and give the place of each."""
    if not all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        labels = [wrapped(str(value), 0.7 * COLUMN / len(values)) for value in values]
        plot.scale("x", Window(-0.5, len(values) - 0.5), title, range(len(values)), labels)
        return {value: place for place, value in enumerate(values)}
    if min(values) > 0 and max(values) >= 8 * min(values):
        apart = min(high / low for low, high in zip(sorted(values), sorted(values)[1:], strict=False))
        legible = apart**6 >= max(values) / min(values)
        plot.logarithmic("x", values, title, sorted(values) if legible else ())
    else:
        plot.linear("x", Window.around(values), title, all(isinstance(value, int) for value in values))
    return {value: value for value in values}


def _unmoved(line: Sequence[Contender]) -> bool:
    return all(each.ranked for each in line) and len({each.estimate for each in line}) == 1


def _curve(case: Case, key: str, lines: dict[str, list[Contender]], looks: Looks) -> tuple[Figure, Records]:
    plot, everyone = Plot(), [each for line in lines.values() for each in line]
    swept = [each for each in case.contenders if each in everyone and key in each.sweep]
    places = _lay_settings(plot, _BUDGETS.get(key, key), [*dict.fromkeys(each.sweep[key] for each in swept)])
    leaders = leaders_window(case)
    level = {name for name, line in lines.items() if key not in line[0].sweep}
    idle = {name for name, line in lines.items() if _unmoved(line) and not leaders.shows(line[0].estimate)}
    level |= idle if lines.keys() - level - idle else set()
    traced = [each for name in lines.keys() - level for each in lines[name] if each.ranked]
    ends = [end for each in traced for end in (each.estimate, *(each.interval or ()))]
    window = Window.around(ends, [*case.bounds, *(each.estimate for each in everyone if each.ranked)])
    if 0 < 3 * min(ends) < max(ends):
        near = [bound for bound in case.bounds if bound is not None and bound > min(ends) / 2]
        window = plot.logarithmic("y", ends + near, objective_title(case))
    else:
        plot.linear("y", window, objective_title(case))
    for (name, line), look in zip(lines.items(), looks.each([line[0].solver for line in lines.values()]), strict=True):
        if name in level:
            _level(plot, name, line[0], look, window)
            continue
        line = sorted(line, key=lambda each: places[each.sweep[key]])
        along = [places[each.sweep[key]] for each in line]
        plot.axes.plot(along, [each.estimate if each.ranked else math.nan for each in line], **look, zorder=4)
        plot.key(name, look)
        for place, each in zip(along, line, strict=True):
            if each.ranked and each.interval:
                plot.axes.plot([place] * 2, each.interval, color=look["color"], linewidth=0.7, marker="_")
            if len(each.ranked) < len(each.rows):
                edge = window.high if case.sign > 0 else window.low
                plot.axes.plot([place], [edge], **_FAILED, color=look["color"], clip_on=False)
    if any(len(each.ranked) < len(each.rows) for each in swept):
        plot.key("a run with no estimate", _FAILED | {"color": INK})
    plot.bounds("y", case.bounds, window)
    return plot.finish(), [{key: each.sweep.get(key)} | estimate_fields(case, each) for each in everyone]


def _level(plot: Plot, name: str, each: Contender, look: Look, window: Window) -> None:
    if not window.shows(each.estimate):
        plot.key(f"{name} ({each.estimate:.4g}, off scale)", look)
        return
    plot.axes.plot([0, 0.5, 1], [each.estimate] * 3, **look, markevery=[1], transform=plot.axes.get_yaxis_transform())
    if each.interval:
        plot.axes.axhspan(*each.interval, color=look["color"], alpha=0.12, linewidth=0)
    plot.key(name, look)


def _seconds(row: Result) -> float:
    online = (row.move_seconds or 0) * (row.mean_steps or 0) if row._policy is None else 0
    return (row.solve_seconds or 0) + online


def time_pictures(case: Case, looks: Looks) -> Iterator[Picture]:
    """A function or a policy that was made elsewhere took a time that is not known here, and is left out."""
    solvers = [*dict.fromkeys(each.solver for each in case.ranked if each.ranked[0].solve_seconds is not None)]
    if shown := solvers[:_MOST_LINES]:
        caption = f"The {objective_title(case)} against the time spent; an online solver's is that of one episode."
        yield Picture("time", caption + cut_note(shown, solvers), partial(_against_time, case, shown, looks))


def _against_time(case: Case, solvers: Sequence[str], looks: Looks) -> tuple[Figure, Records]:
    plot, window, times = Plot(), leaders_window(case), []
    records: Records = []
    plot.linear("y", window, objective_title(case))
    kinds: dict[str, Look] = {}
    for solver in solvers:
        look, own = looks.of(solver) | {"linestyle": "none"}, [each for each in case.ranked if each.solver == solver]
        plot.key(solver + f" ({own[0].estimate:.4g}, off scale)" * (not window.shows(own[0].estimate)), look)
        for each in own:
            seconds = fmean(map(_seconds, each.ranked))
            times.append(place := max(seconds, _SHORTEST))
            records.append({"shows": "estimate", "seconds": seconds} | estimate_fields(case, each))
            if window.shows(each.estimate):
                plot.point(place, each.estimate, look, up=each.interval)
            else:
                edge, arrow = (window.high, "  ↑") if case.sign > 0 else (window.low, "  ↓")
                plot.axes.plot([place], [edge], **look, clip_on=False)
                plot.axes.text(place, edge, arrow, va="center")
        longest = max((row for each in own for row in each.ranked), key=_seconds)
        for key in ("lower_bound", "upper_bound", "claimed_lower_bound", "claimed_upper_bound"):
            known = [(max(at["seconds"] or 0, _SHORTEST), value) for at in longest.progress if (value := at.get(key))]
            if len(known) > 1 and any(window.shows(value) for _, value in known):
                kind, line = ("claims", CLAIM) if "claimed" in key else ("proofs", {"linewidth": 0.8})
                plot.axes.step(*zip(*known, strict=True), where="post", **line | {"color": look["color"]})
                kinds[f"a solver's {kind} so far"] = line | {"color": CLAIM["color"]}
                times += [seconds for seconds, value in known if window.shows(value)]
                records += [
                    {"shows": key, "seconds": at, "solver": longest.label, "bound": value} for at, value in known
                ]
    for name, line in kinds.items():
        plot.key(name, line)
    plot.logarithmic("x", times, "seconds")
    plot.bounds("y", case.bounds, window)
    return plot.finish(), records


def profile_pictures(standings: Sequence[Standing], looks: Looks) -> Iterator[Picture]:
    scored = [standing for standing in standings if standing.shares]
    if shown := scored[:_MOST_LINES]:
        caption = "The performance profile: the share of cases in which a solver comes within each excess of the best "
        caption += "known. Higher is better, and failures keep a line short of 100%." + cut_note(shown, scored)
        yield Picture("profile", caption, partial(_profile, shown, looks))


def _profile(shown: Sequence[Standing], looks: Looks) -> tuple[Figure, Records]:
    plot, records = Plot(), []
    worst = max(excess for standing in shown for excess, _ in standing.shares)
    window = plot.stretched([0, max(100 * worst, 0.1)], "excess over the best known, %", 0.1)
    ticks = range(0, 101, 25)
    plot.scale("y", Window(-4, 104), "cases within that excess, %", ticks, [*map(tick_text, ticks)])
    for standing, look in zip(shown, looks.each([standing.solver for standing in shown]), strict=True):
        profile = standing.profile()
        excesses, shares = ([100 * point[column] for point in profile] for column in (0, 1))
        marks = list(range(len(profile), 0, -math.ceil(len(profile) / 5)))
        first = standing.within(0) * 100
        plot.axes.step([0, *excesses, window.high], [first, *shares, shares[-1]], where="post", **look, markevery=marks)
        plot.key(standing.name, look)
        records += [{"solver": standing.name, "excess": excess, "share": share} for excess, share in profile]
    return plot.finish(), records
