"""What a row's episodes say of its policy."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.model.yardstick import PLAIN
from chronicle_bridge.results.row import Interval, Result
from chronicle_bridge.results.statistics import Estimate, Guarded
from chronicle_bridge.simulator.record import DEAD_END, Episodes

_UNSEEN_LOSS, _UNSEEN_GAIN = 0.35, 0.1
"""How far past the worst and the best score an unseen episode is taken to lie, in plain standard deviations."""
_ROUNDING = 1e-9


def guarded(run: Episodes) -> Guarded:
    """Give the sample of costs behind the estimate."""
    scores = run.totals if run.scores is None else run.scores
    size = abs(float(scores.mean()))
    step = float(np.abs(run.totals).sum()) / max(1, int(run.steps.sum()))
    if not run.steps.any():
        return Guarded(scores, 0, 0)
    if run.worst is not None and run.worst <= _ROUNDING * max(size, step):  # no step can lose anything
        return Guarded(scores, run.worst * len(run) * run.steps.mean(), run.worst * len(run) * run.steps.mean())
    luck = max(float(run.totals.std()), step, size / 100)
    return Guarded(scores, _UNSEEN_GAIN * luck, max(_UNSEEN_LOSS * luck, min(run.worst or 0, max(size, luck))))


def in_units(sign: int, interval: Interval | None) -> Interval | None:
    """Turn an interval of costs into one of the objective."""
    return interval if interval is None or sign > 0 else (0.0 - interval[1], 0.0 - interval[0])


def record(row: Result, run: Episodes, events: tuple[str, ...], estimator: str) -> None:
    """Fill in what the episodes say. With any unfinished, the mean is unknown and stays `None`.

    The row must have its `objective`. `estimator` names the yardstick that scored the episodes.
    """
    row._run, row._events = run, events
    row.episodes, row.unfinished = len(run), int((~run.finished).sum())
    row.dead_ends = int((run.endings == DEAD_END).sum())
    row.dead_end_risk = None if run.risks is None else min(1.0, max(0.0, float(run.risks.mean())))
    row.move_seconds = run.seconds / int(run.steps.sum()) if run.steps.any() else None
    row.estimator = PLAIN if run.scores is None else estimator
    if run.finished.any():
        row.finished_mean_steps = float(run.steps[run.finished].mean())
    if row.unfinished or not len(run):
        return
    steps, totals = Estimate.of(run.steps), Estimate.of(run.totals)
    row.mean_steps, row.ci95, row.std_steps = steps.mean, steps.interval(), steps.deviation
    row.mean_total, row.total_ci95 = row.sign * totals.mean + 0.0, in_units(row.sign, totals.interval())
    if not row.dead_end_risk:
        sample = guarded(run)
        row.estimate, row.estimate_ci95 = row.sign * sample.mean + 0.0, in_units(row.sign, sample.interval())
