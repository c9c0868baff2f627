"""Large logs and matrices, and how often `fit` is right about what it doubts."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import chronicle_bridge as cb
from benchmarks.tools import COMMAND, Line, run

_STORY = "supersequence(a b) & supersequence(b b)"
_PANDAS_LOG = """
import pandas as pd
log = pd.read_csv('log.csv', parse_dates=['time']).sort_values(['animal', 'time'])
log.assign(next=log.groupby('animal').place.shift(-1)).value_counts(['place', 'next'])
log.groupby('place').splash.mean()
"""
_PANDAS_MATRIX = """
import pandas as pd
from scipy.sparse import csr_array
moves = pd.read_csv('moves.csv')
codes = pd.factorize(pd.concat([moves['from'], moves['to']]))[0].reshape(2, -1)
csr_array((moves.probability, tuple(codes))).sum(axis=1)
"""


def _walks(moves: np.ndarray, count: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """`[step, walk]`, each from state 0."""
    limits, states = np.cumsum(moves, axis=1)[:, :-1], np.zeros((length, count), dtype=np.int8)
    for step in range(1, length):
        states[step] = (limits[states[step - 1]] < rng.random((count, 1))).sum(axis=1)
    return states


def _against_pandas(work: str, arguments: list[str], script: str, folder: str) -> Line:
    (ours, our_memory), (theirs, their_memory) = (
        run(command, folder) for command in ([*COMMAND, *arguments], [sys.executable, "-c", script])
    )
    return Line(work, f"{ours:.1f} s and {our_memory:.0f} MB; pandas, {theirs:.1f} s and {their_memory:.0f} MB")


def large_log(rows: int = 10_000_000, animals: int = 1000) -> Iterator[Line]:
    rng = np.random.default_rng(0)
    states = _walks(rng.dirichlet(np.ones(12), 12), animals, rows // animals, rng)
    times = np.datetime64("2024-01-01T00:00:00") + 60 * np.arange(len(states))
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "log.csv").open("w") as stream:
            stream.write("time,animal,place,splash\n")
            for time, places in zip(times.astype(str).tolist(), states, strict=True):
                cells = enumerate(zip(places.tolist(), (rng.random(animals) < places / 20).tolist(), strict=True))
                stream.write("".join([f"{time},a{who},zone{place},{hit:d}\n" for who, (place, hit) in cells]))
        arguments = ["fit", "log.csv", "--state", "place", "--sequence", "animal", "--event", "splash", "-o", "w.yaml"]
        yield _against_pandas(f"`fit` on {rows:,} interleaved, dated rows", arguments, _PANDAS_LOG, folder)


def large_matrix(size: int = 1_000_000) -> Iterator[Line]:
    """Each state leads to the next on a ring and to three at random, with chances of 17 digits."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "moves.csv").open("w") as stream:
            stream.write("from,to,probability\n")
            for states in np.array_split(np.arange(size), 100):
                leaps = np.cumsum(rng.integers(1, size // 4, (len(states), 4)) ** np.array([0, 1, 1, 1]), axis=1)
                moves = np.repeat(states, 4), (states[:, None] + leaps) % size, rng.dirichlet(np.ones(4), len(states))
                rows = zip(*(column.ravel().tolist() for column in moves), strict=True)
                stream.write("".join([f"s{origin},s{target},{chance}\n" for origin, target, chance in rows]))
        world = "world: {start: s0, transitions: moves.csv, events: {s7: [a], s8: [b]}}\nstory: a b\n"
        Path(folder, "world.yaml").write_text(world)
        yield _against_pandas(
            f"`check` on {size:,} states in long form", ["check", "world.yaml"], _PANDAS_MATRIX, folder
        )


def _trial(size: int, count: int, length: int, rng: np.random.Generator) -> tuple[float, cb.Fit]:
    """Draw a world and a log of it, and give the world's true optimum and the fit."""
    moves, chances = rng.dirichlet(np.ones(size), size), rng.uniform(0, 0.8, (2, size))
    truth = cb.problem_from_arrays(moves, dict(zip("ab", chances, strict=True)), _STORY)
    states = _walks(moves, count, length, rng).ravel()
    events = dict(zip("ab", rng.random((2, len(states))) < chances[:, states], strict=True))
    log = pd.DataFrame({"run": np.tile(np.arange(count), length), "state": states, **events})
    fitted = cb.fit(
        log, "state", sequence="run", events=["a", "b"], story=_STORY, resamples=39, seed=rng.integers(2**31)
    )
    return cb.solve(truth, "full", "exact").upper_bound, fitted


def coverage(trials: int = 200) -> Iterator[Line]:
    """Each trial has a fresh world. A log that gives no interval counts as a miss.

    The interval runs between ranks, so the fewest resamples aim at the same 95% as the default number.
    """
    for size, count, length in ((3, 1, 2000), (6, 100, 10), (4, 1, 100)):
        rng, covered, alarms = np.random.default_rng([size, count, length]), 0, 0
        for _ in range(trials):
            truth, fitted = _trial(size, count, length, rng)
            low, high = fitted.expected_steps_ci95 or (np.inf, None)
            covered += low <= truth <= (high or np.inf)
            alarms += any("the past" in warning for warning in fitted.warnings)
        measured = f"covers in {covered} of {trials} logs; {alarms} false warnings of memory"
        yield Line(f"`fit`'s 95% interval: {size} states, {count} × {length} steps", measured)
