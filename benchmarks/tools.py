"""Timing, and the problems that the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy import sparse

import chronicle_bridge as cb
from chronicle_bridge.backends import registry

ROOT = Path(__file__).parent.parent
SHARED = Path(os.environ.get("CHRONICLE_BRIDGE_SHARED", ROOT.parent / "shared"))
"""Holds `large/` and `models/`, if there is such a folder."""
COMMAND = [sys.executable, "-m", "chronicle_bridge"]


class Line(NamedTuple):
    work: str
    measured: str


def public_model(name: str) -> Path:
    """Give the path of a public model, or skip the benchmark if it is not there."""
    if not (path := SHARED / f"models/{name}.pomdp").is_file():
        raise cb.SolverError("the public models are not there; set CHRONICLE_BRIDGE_SHARED", "skipped")
    return path


def seconds(action: Callable[[], object], repeats: int = 1) -> float:
    """Give the median time of `action`."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def run(
    command: list[Any], folder: str | None = None, status: int = 0, output: Any = subprocess.DEVNULL
) -> tuple[float, float]:
    """Give a program's wall-clock seconds and peak megabytes."""
    started = time.perf_counter()
    process = subprocess.Popen([*map(str, command)], cwd=folder, stdout=output, stderr=subprocess.DEVNULL)
    _, ending, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(ending)
    if process.returncode != status:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - started, usage.ru_maxrss / 1000


def program(solver: str) -> str:
    return registry.load(solver).locate().where


def wedding(guests: int) -> cb.Problem:
    """The wedding with more guests, who have events of their own but no part in the story."""
    fields = yaml.safe_load((ROOT / "examples/wedding.yaml").read_text())
    parts = fields["world"]["parts"]
    for number in range(4, guests + 1):
        parts[f"guest {number}"] = {**parts["bob"], "events": {s: [f"{s.lower()}{number}"] for s in "EBCDS"}}
    return cb.build_problem(fields)


def sparse_world(size: int) -> cb.Problem:
    """Each state leads to the next on a ring and to three at random. Each of three events is in 5% of them."""
    rng, states = np.random.default_rng(0), np.arange(size)
    targets = np.column_stack([(states + 1) % size, rng.integers(size, size=(size, 3))])
    moves = sparse.csr_array((np.full(4 * size, 0.25), (np.repeat(states, 4), targets.ravel())))
    events = {name: rng.random(size) < 0.05 for name in "abc"}
    return cb.problem_from_arrays(moves, events, "supersequence(a b) & supersequence(c)")


def save_plot(figure: Any, name: str) -> None:
    (ROOT / "docs/figures").mkdir(exist_ok=True)
    figure.savefig(ROOT / "docs/figures" / name, dpi=130)
