"""The figures for one problem under one setting of the sensors."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from chronicle_bridge.model.problem import Problem
from chronicle_bridge.report.style import COLOURS, FAINT, Picture, label, new_figure
from chronicle_bridge.results.cells import bounds_text
from chronicle_bridge.results.row import Interval, Result

_SLICES = 7


def case_pictures(rows: Sequence[Result], problem: Problem) -> Iterator[Picture]:
    complete = sorted((row for row in rows if row.mean_steps is not None), key=lambda row: row.difference or 0)
    ran = [row for row in rows if row.finished.any()]
    if complete:
        yield Picture("means", "Mean steps with 95% intervals, against the proven bounds.", _means(complete, rows))
    if len(complete) > 1:
        caption = f"Extra steps over {complete[0].best_solver} on the same episodes, with 95% intervals."
        yield Picture("differences", caption, _differences(complete))
    if complete:
        caption = "Mean steps against solving time; an online solver's is that of one episode. Lines are proven bounds."
        yield Picture("time", caption, _quality(complete))
    if ran:
        yield Picture("steps", "The steps that the finished episodes took.", _histograms(ran))
        caption = "The stories that were recorded, without the clips that left the story where it was."
        yield Picture("stories", caption, _pies(ran, problem))


def _intervals(rows: Sequence[Result], points: Sequence[tuple[float | None, Interval | None]], name: str) -> Any:
    axes: Any = new_figure(1.2 + 0.32 * len(rows)).subplots()
    for place, (value, interval) in enumerate(points):
        axes.plot(interval or [], [place] * 2 if interval else [], color=COLOURS[0])
        axes.plot([value], [place], "o", color=COLOURS[0], markersize=5)
    axes.set_yticks(range(len(rows)), [label(row.solver) for row in rows])
    axes.set(xlabel=name, ylim=(len(rows) - 0.5, -0.5))
    axes.grid(axis="x", color="#EEEEEE")
    return axes


def _plain_log(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _spread_out(axes: Any, name: str, values: Sequence[float | None]) -> None:
    """Where one poor solver would squeeze the others together, use a log scale."""
    known = [value for value in values if value]
    if known and max(known) > 2.5 * min(known):
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        ticks = np.geomspace(min(known), max(known), 5).tolist()
        axis.set_ticks(sorted({float(f"{tick:.2g}") for tick in ticks}))
        _plain_log(axis)
        axis.set_label_text(f"{axis.get_label_text()} (log scale)")


def _means(complete: Sequence[Result], rows: Sequence[Result]) -> Figure:
    axes = _intervals(complete, [(row.mean_steps, row.ci95) for row in complete], "steps")
    lower = complete[0].best_lower_bound
    upper = min((row.upper_bound for row in rows if row.upper_bound is not None), default=None)
    names = bounds_text(lower, None), bounds_text(None, upper)
    for bound, name, colour, style in zip((lower, upper), names, (COLOURS[2], COLOURS[1]), ("-", "--"), strict=True):
        if bound is not None:
            axes.axvline(bound, color=colour, linestyle=style, linewidth=1, label=f"optimum {name}")
    if lower is not None or upper is not None:
        axes.figure.legend(loc="outside upper right", ncols=2)
    _spread_out(axes, "x", [row.mean_steps for row in complete])
    return axes.figure


def _differences(rows: Sequence[Result]) -> Figure:
    others = [row for row in rows if row.solver != row.best_solver]
    axes = _intervals(others, [(row.difference, row.difference_ci95) for row in others], "extra steps")
    axes.axvline(0, color=COLOURS[7], linewidth=1)
    if max(abs(row.difference or 0) for row in others) > 20:
        axes.set_xscale("symlog", linthresh=1)
        axes.set_xlabel("extra steps (log scale beyond 1)")
        _plain_log(axes.xaxis)
        axes.autoscale(axis="x")
    return axes.figure


def _quality(rows: Sequence[Result]) -> Figure:
    figure = new_figure(3.2 + 0.18 * math.ceil(len(rows) / 3))
    axes: Any = figure.subplots()
    shortest = 1e-4
    for index, row in enumerate(rows):
        colour, seconds = COLOURS[index % len(COLOURS)], row.solve_seconds or 0
        if row._policy is None:
            seconds += (row.move_seconds or 0) * (row.mean_steps or 0)
        marker = "osD^v"[index % 5]
        axes.plot([max(seconds, shortest)], [row.mean_steps], marker, color=colour, label=label(row.solver, 18))
        axes.plot([max(seconds, shortest)] * 2, row.ci95 or [row.mean_steps] * 2, color=colour, linewidth=1)
        for key in ("lower_bound", "upper_bound") if row.upper_bound else ():
            known = [(max(point["seconds"] or 0, shortest), point[key]) for point in row.progress if point[key]]
            if known:
                axes.step(*zip(*known, strict=True), where="post", color=colour, linewidth=1)
    axes.set(xscale="log", xlabel="seconds", ylabel="steps")
    _plain_log(axes.xaxis)
    _spread_out(axes, "y", [row.mean_steps for row in rows])
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _panels(rows: Sequence[Result], columns: int, height: float, extra: float) -> tuple[Figure, list[Any]]:
    columns = min(columns, len(rows))
    lines = math.ceil(len(rows) / columns)
    figure = new_figure(height * lines + extra)
    panels = [figure.add_subplot(lines, columns, place + 1) for place in range(len(rows))]
    for row, axes in zip(rows, panels, strict=True):
        axes.set_title(label(row.solver, 54 // columns) + f"\n{row.unfinished} unfinished" * bool(row.unfinished))
    return figure, panels


def _histograms(rows: Sequence[Result]) -> Figure:
    """All share their bins. The last also takes every longer episode."""
    samples = [row.steps[row.finished] for row in rows]
    width = max(1, math.ceil(float(np.median([np.quantile(sample, 0.99) for sample in samples])) / 24))
    edges = np.arange(26) * width - 0.5
    shares = [np.histogram(np.minimum(sample, edges[-1]), edges)[0] * 100 / len(sample) for sample in samples]
    figure, panels = _panels(rows, 2, 1.25, 0.5)
    top = 1.05 * max(float(share[:-1].max()) for share in shares)
    for share, axes in zip(shares, panels, strict=True):
        axes.stairs(share[:-1], edges[:-1], fill=True, color=COLOURS[0])
        axes.stairs(share[-1:], edges[-2:], fill=True, color=FAINT)
        if share[-1] > top:
            axes.text(edges[-2], top, f"{share[-1]:.0f}% ", ha="right", va="top", fontsize=9)
        axes.set_ylim(0, top)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(2))
    figure.supxlabel(f"steps (grey: {24 * width} or more)", fontsize=10)
    figure.supylabel("% of episodes", fontsize=10)
    return figure


def _stories(row: Result, problem: Problem) -> Counter[tuple[int, ...]]:
    table, told = problem.story.dfa.rows, Counter[tuple[int, ...]]()
    for recording, finished in zip(row._run.recordings(), row.finished.tolist(), strict=True):
        state, kept = 0, []
        for event in recording:
            kept += [event] * (table[state][event] != state)
            state = table[state][event]
        told[tuple(kept)] += finished
    return +told


def _pies(rows: Sequence[Result], problem: Problem) -> Figure:
    counts = [_stories(row, problem) for row in rows]
    overall: dict[tuple[int, ...], float] = {}
    for told in counts:
        for story, count in told.items():
            overall[story] = overall.get(story, 0) + count / told.total()
    common = sorted(overall, key=lambda story: (-overall[story], story))[:_SLICES]
    names = [label(" ".join(problem.events[e] for e in story) or "(empty)", 28) for story in common]
    names += ["others"] * (len(overall) > _SLICES)
    colours = [*COLOURS[: len(common)], FAINT]
    figure, panels = _panels(rows, 3, 1.6, 0.2 + 0.22 * math.ceil(len(names) / 2))
    for told, axes in zip(counts, panels, strict=True):
        sizes = [told[story] for story in common]
        axes.pie([*sizes, told.total() - sum(sizes)], colors=colours, startangle=90, counterclock=False)
    handles = [Patch(color=colour, label=name) for colour, name in zip(colours, names, strict=False)]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure
