"""`pointbased` on the field's open problems, beside SARSOP in the same run and the published bounds.

Each run is added to `build/classics.jsonl` as it ends. `python -m benchmarks.classics` prints the table of the latest
runs there, and draws their gaps against time. With the arguments `SECONDS [MODEL...]` it first runs `pointbased` alone,
by default on every classic. All bounds are on the optimal reward.
"""

import csv
import json
import multiprocessing
import re
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import chronicle_bridge as cb
from benchmarks.tools import ROOT, SHARED, Line, program, run, save_plot

RECORDS = ROOT / "build/classics.jsonl"
_SPARSE = "tag", "rocksample-7-8", "rocksample-11-11"
_EPISODES = 1000
_NUMBER = r"-?[\d.]+(?:e[-+]?\d+)?"
_SARSOP_ROW = re.compile(rf"^ *({_NUMBER}) +\d+ +\d+ +({_NUMBER}) +({_NUMBER}) +{_NUMBER} +\d+ +\d+ *$", re.MULTILINE)

Record = dict[str, Any]
"""The `model` and the `seconds` allowed. `ours` and `sarsop` each have a `trace` of (seconds, lower, upper).

`ours` also has what its policy `earns` in the simulator: the estimate, and the ends of its 95% interval.
"""


def classics() -> Iterator[Line]:
    records = []
    for name in published_bounds():
        records.append(_measure(name, 60))
        yield _line(records[-1])
    yield Line("SARSOP's gap at 60 s, at the median", f"{np.median([*map(_sooner, records)]):.0f} times sooner")


def classics_at_length() -> Iterator[Line]:
    for name, row in published_bounds().items():
        if row["long_lower"]:
            yield _line(_measure(name, 600, with_sarsop=False))


def sparse() -> Iterator[Line]:
    return (_line(_measure(name, 15)) for name in _SPARSE)


def sparse_at_length() -> Iterator[Line]:
    return (_line(_measure(name, 120)) for name in _SPARSE)


def published_bounds() -> dict[str, dict[str, str]]:
    if not (path := SHARED / "classics/published.csv").is_file():
        raise cb.SolverError("the classic models are not there; set CHRONICLE_BRIDGE_SHARED", "skipped")
    with path.open() as stream:
        return {row["model"]: row for row in csv.DictReader(stream)}


def load(name: str) -> cb.Problem:
    if name in _SPARSE:
        return cb.load_problem(name)
    return cb.load_problem(SHARED / f"classics/{name}.pomdp", discount=float(published_bounds()[name]["discount"]))


def _measure(name: str, seconds: int, with_sarsop: bool = True) -> Record:
    """Each side has a fresh process, so that ours pays for loading its compiled code every time."""
    record: Record = {"model": name, "seconds": seconds}
    for side, function in [("ours", _ours), ("sarsop", _sarsop)][: 1 + with_sarsop]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            record[side] = pool.submit(function, name, seconds).result()
    RECORDS.parent.mkdir(exist_ok=True)
    with RECORDS.open("a") as stream:
        print(json.dumps(record), file=stream)
    return record


def _ours(name: str, seconds: int) -> Record:
    problem, started = load(name), time.process_time()
    solved = cb.solve(problem, solver="pointbased", time=seconds)
    trace = [[point[key] for key in ("seconds", "lower_bound", "upper_bound")] for point in solved.progress]
    usage = {
        "cpu": time.process_time() - started,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
    }
    row = cb.simulate(solved.policy, episodes=_EPISODES)
    trace = [point for point in trace if None not in point]
    return {"trace": trace, "wall": solved.solve_seconds, "earns": [row.estimate, *row.estimate_ci95], **usage}


def _sarsop(name: str, seconds: int) -> Record:
    """SARSOP's clock counts processor time, and starts once it has read the model."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "m.pomdpx" if name in _SPARSE else "m.pomdp")
        cb.export(load(name), path, solver="sarsop")
        with Path(folder, "log").open("w") as log:
            command = [program("sarsop"), path.name, "--timeout", seconds, "--output", "/dev/null"]
            wall, megabytes = run(command, folder, output=log)
        trace = [[*map(float, row)] for row in _SARSOP_ROW.findall(Path(folder, "log").read_text())]
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return {"trace": trace, "wall": wall, "cpu": usage.ru_utime + usage.ru_stime, "megabytes": megabytes}


def _gaps(side: Record) -> tuple[Any, Any]:
    seconds, lower, upper = np.array(side["trace"]).T
    return seconds, upper - lower


def _sooner(record: Record) -> float:
    """Give how many times sooner than SARSOP's whole run we reached its last gap; 0 if we never did."""
    (seconds, gaps), (theirs, their_gaps) = _gaps(record["ours"]), _gaps(record["sarsop"])
    reached = seconds[gaps <= their_gaps[-1]]
    return min(theirs[-1], record["seconds"]) / reached[0] if len(reached) else 0.0


def _bounds(side: Record) -> str:
    """Five digits are shown, rounded outward."""
    _, lower, upper = side["trace"][-1]
    unit = Decimal(1).scaleb(Decimal(max(abs(lower), abs(upper), 1)).adjusted() - 4)
    low, high = Decimal(str(lower)).quantize(unit, ROUND_FLOOR), Decimal(str(upper)).quantize(unit, ROUND_CEILING)
    return f"{low} to {high}".replace("-", "−")


def _line(record: Record) -> Line:
    sides = [
        f"{label} {_bounds(side)} ({side['wall']:.0f} s, {side['cpu']:.0f} s of CPU, {side['megabytes']:.0f} MB)"
        for label, key in (("ours", "ours"), ("SARSOP", "sarsop"))
        if (side := record.get(key))
    ]
    return Line(f"`{record['model']}`, {record['seconds']} s", "; ".join(sides))


def _published_cells(row: dict[str, str], kind: str, ours: Record) -> list[str]:
    """Give the published bounds, and our gap as a share of theirs."""
    if not row.get(f"{kind}_lower"):
        return ["", ""]
    lower, upper = row[f"{kind}_lower"], row[f"{kind}_upper"]
    share = _gaps(ours)[1][-1] / (float(upper) - float(lower))
    return [f"{lower} to {upper}".replace("-", "−"), f"{share:.2f}" if share >= 0.005 else "under 0.01"]


def _earnings(ours: Record) -> str:
    """Give the estimate, and the distance to the further end of its interval."""
    estimate, low, high = ours["earns"]
    distance = max(estimate - low, high - estimate)
    places = max(0, 1 - Decimal(distance).adjusted())
    return f"{estimate:.{places}f} ± {distance:.{places}f}".replace("-", "−")


def table(records: list[Record]) -> Iterator[str]:
    published = published_bounds()
    heads = (
        "Model",
        "Seconds: allowed, taken",
        "MB",
        "Our bounds",
        "Our policy earns",
        "SARSOP's bounds",
        "Times sooner",
    )
    heads += "Published, 1,000 s", "Our gap over it", "Published, 50,000 s", "Our gap over it"
    yield f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|"
    for record in records:
        ours, row = record["ours"], published.get(record["model"], {})
        cells = [f"`{record['model']}`", f"{record['seconds']}, {ours['wall']:.0f}", f"{ours['megabytes']:,.0f}"]
        cells += [_bounds(ours), _earnings(ours)]
        cells += [_bounds(record["sarsop"]), f"{_sooner(record):.0f}"] if "sarsop" in record else ["", ""]
        yield f"| {' | '.join([*cells, *_published_cells(row, 'best', ours), *_published_cells(row, 'long', ours)])} |"


def plot(records: list[Record]) -> None:
    """Each model has a panel, which shows its longest run beside SARSOP, or failing that its longest run."""
    longest = {record["model"]: record for record in records}
    longest |= {record["model"]: record for record in records if "sarsop" in record}
    published, rows = published_bounds(), -(-len(longest) // 5)
    figure = Figure(figsize=(13, 0.5 + 2.2 * rows), layout="constrained")
    for place, (name, record) in enumerate(longest.items()):
        axes = figure.add_subplot(rows, 5, place + 1)
        axes.step(*_gaps(record["ours"]), where="post", color="black", label="pointbased")
        if "sarsop" in record:
            axes.step(*_gaps(record["sarsop"]), where="post", color="C1", label="SARSOP")
        if row := published.get(name):
            gap = float(row["best_upper"]) - float(row["best_lower"])
            axes.axhline(gap, color="grey", linestyle=":", label="published, after 1,000 s")
        axes.set(xscale="log", yscale="log", xlim=(0.1, 1.2 * record["seconds"]), title=name)
        axes.tick_params(which="both", labelsize=8)
    figure.supylabel("upper bound less lower bound, against seconds")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    save_plot(figure, "gap-against-time.png")


def main() -> None:
    if arguments := sys.argv[1:]:
        for name in arguments[1:] or published_bounds():
            print(*_line(_measure(name, int(arguments[0]), with_sarsop=False)), sep=": ", file=sys.stderr, flush=True)
    latest = {(r["model"], r["seconds"]): r for r in map(json.loads, RECORDS.read_text().splitlines())}
    records = [latest[key] for key in sorted(latest, key=lambda key: (key[0] in _SPARSE, key))]
    print(*table(records), sep="\n")
    if sooner := [_sooner(record) for record in records if record["seconds"] == 60 and "sarsop" in record]:
        print(f"\nAt the median of {len(sooner)} classics, SARSOP's gap came {np.median(sooner):.0f} times sooner.")
    plot(records)


if __name__ == "__main__":
    main()
