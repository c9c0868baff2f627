"""The report of a large study, and the coverage of the summaries' intervals."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import chronicle_bridge as cb
from benchmarks.tools import Line
from chronicle_bridge.results.amounts import mean_of
from chronicle_bridge.results.estimates import record
from chronicle_bridge.results.summary import Summary
from chronicle_bridge.simulator.record import Episodes

TRIALS = 1000


def synthetic_row(scores: np.ndarray, solver: str = "a", problem: str = "p", **fields: object) -> cb.Result:
    """A row whose episodes cost `scores`."""
    row, nothing = cb.Result(problem, fields.pop("observe", "hidden"), solver, **fields), np.zeros(len(scores), int)
    record(row, Episodes(nothing + 1, nothing, nothing, nothing[:0], 0.0, scores, scores), (), "synthetic")
    return row


def repeated_rows(
    rng: np.random.Generator, repeats: int, episodes: int, spread: float, skewed: bool = False
) -> list[cb.Result]:
    """Solves whose mean cost is 10. Part of each episode's luck is common to them all."""
    common = rng.exponential(size=episodes) - 1
    solves = spread * (rng.exponential(size=repeats) - 1 if skewed else rng.normal(size=repeats))
    costs = 10 + solves[:, None] + common + 0.5 * rng.normal(size=(repeats, episodes))
    return [synthetic_row(own, repeat=number) for number, own in enumerate(costs, 1)]


def rival_rows(rng: np.random.Generator, problems: int, episodes: int) -> list[cb.Result]:
    """`b` is 20% worse than `a`, and has a quarter of its episodes. All problems share some luck, and half pay."""
    common, rows = rng.exponential(size=episodes) - 1, []
    for number in range(problems):
        best, objective = ((10.0, "cost"), (-30.0, "reward"))[number % 2]
        for solver, cost, count in (("a", best, episodes), ("b", best + 0.2 * abs(best), episodes // 4)):
            luck = (common * (1 + (solver == "b")) + rng.normal(size=episodes))[:count]
            rows.append(synthetic_row(cost + luck, solver, str(number), objective=objective))
    return rows


def _coverage(work: str, intervals: list[tuple[float, float]], truth: float) -> Line:
    share = float(np.mean([low <= truth <= high for low, high in intervals]))
    return Line(work, f"{share:.1%} of {len(intervals):,}")


def summary_coverage() -> Iterator[Line]:
    rng = np.random.default_rng(0)
    for repeats, episodes, spread in ((2, 50, 0.15), (3, 50, 0), (3, 2000, 1), (5, 20, 0.2), (10, 200, 0.2)):
        cases = (Summary(repeated_rows(rng, repeats, episodes, spread)).cases[0] for _ in range(TRIALS))
        work = f"Interval of {repeats} repeats on {episodes:,} episodes, solves' sd {spread}"
        yield _coverage(work, [case.ranked[0].interval for case in cases], 10)
    cases = (Summary(repeated_rows(rng, 5, 2000, 1, skewed=True)).cases[0] for _ in range(TRIALS))
    yield _coverage("Interval of 5 repeats, exponential solves", [case.ranked[0].interval for case in cases], 10)
    for episodes in (80, 2000):
        worse = (Summary(rival_rows(rng, 4, episodes)).standings[1] for _ in range(TRIALS))
        work = f"Interval of the mean excess over 4 problems, {episodes // 4} episodes against {episodes:,}"
        yield _coverage(work, [mean_of(standing.excesses).interval() for standing in worse], 0.2)


def _ring(number: int) -> cb.Problem:
    moves = np.random.default_rng(number).dirichlet(np.ones(4), size=4)
    events = {name: np.arange(4) == state for state, name in enumerate("abc")}
    return cb.problem_from_arrays(moves, events, "supersequence(a b) & supersequence(c)", name=f"ring{number}")


def large_report() -> Iterator[Line]:
    """25 problems, 2 settings, 4 solvers and 5 repeats, on the default 2,000 episodes."""
    with tempfile.TemporaryDirectory() as folder:
        solvers = ["pointbased", "qmdp", "greedy", "random"]
        study = cb.compare([*map(_ring, range(25))], ["hidden", "full"], solvers, time=0.05, repeats=5, out=folder)
        started = time.perf_counter()
        page = Path(cb.write_report(folder))
        seconds = time.perf_counter() - started
        measured = f"{seconds:.0f} s, a page of {page.stat().st_size / 1e6:.1f} MB"
    yield Line(f"Report on {len(study.results):,} rows, read from their folder", measured)
