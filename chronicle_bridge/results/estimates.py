"""What a row's episodes say of its policy."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.model.yardstick import PLAIN
from chronicle_bridge.results.row import Interval, Result
from chronicle_bridge.results.statistics import Estimate, Guarded
from chronicle_bridge.simulator.record import DEAD_END, Episodes

_UNSEEN_LOSS, _UNSEEN_GAIN = 0.5, 0.03
"""How far above and below the mean an unseen episode is taken to lie, in plain standard deviations."""
_ROUNDING = 1e-8


def guarded(run: Episodes) -> Guarded:
    """Give the sample of costs behind the estimate."""
    scores = run.totals if run.scores is None else run.scores
    size = abs(float(scores.mean()))
    step = float(np.abs(run.totals).sum()) / max(1, int(run.steps.sum()))
    if not run.steps.any():
        return Guarded(scores, 0, 0)
    ceaseless = None if run.worst is None else run.worst * max(float(run.steps.mean()), size / (step or 1))
    if ceaseless is not None and ceaseless <= _ROUNDING * max(size, step):  # no step can lose anything
        return Guarded(scores, 0, 0, 2 * ceaseless + 1e-13 * size)
    luck = max(float(run.totals.std()), step, size / 100) or 1.0
    unseen = max(_UNSEEN_LOSS * luck, min(ceaseless or 0, max(size, luck)))
    return Guarded(scores, _UNSEEN_GAIN * luck, unseen, 1e-13 * size)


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
        row.unseen_loss = sample.above
        row.estimate, row.estimate_ci95 = row.sign * sample.mean + 0.0, in_units(row.sign, sample.interval())
