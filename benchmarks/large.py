"""`pointbased` on worlds of real size: its proven gap, and its policy beside the baselines' and SARSOP's."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import chronicle_bridge as cb
from benchmarks.tools import COMMAND, SHARED, Line, program, run, save_plot
from benchmarks.worlds import KINDS, draw, roaming

DRAWS = range(1, 6)
_SIDES = (10, 20, 40, 60, 100)
_BUDGETS = (0.02, 0.2, 2)
_PATIENCE = 60


def _observe(kind: str) -> str:
    return "hidden" if kind.startswith(("pair", "party")) else "collar"


def _solve(fields: dict, observe: str, seconds: float) -> tuple[dict, float]:
    """Give the JSON of `solve`, and its peak megabytes."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "solved.json").open("w+") as output:
        Path(folder, "p.json").write_text(json.dumps(fields))
        _, memory = run(
            [*COMMAND, "solve", "p.json", "--observe", observe, "--time", seconds, "--json"], folder, 0, output
        )
        output.seek(0)
        return json.load(output), memory


def _gap(point: dict) -> float:
    return point["upper_bound"] / point["lower_bound"] - 1 if point["upper_bound"] and point["lower_bound"] else np.nan


def gaps() -> Iterator[Line]:
    """20 s each, or 5 s for the party. A solve stops early at its default gap of 0.1%."""
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    by_time, by_size = figure.subplots(1, 2, sharey=True)
    for kind, make in KINDS.items():
        observe, seconds = _observe(kind), 5 if kind == "party-5" else 20
        runs = [_solve(make(seed), observe, seconds) for seed in DRAWS]
        found, worst = [_gap(solved) for solved, _ in runs], max((solved for solved, _ in runs), key=_gap)
        measured = f"worst {max(found):.2%}, median {np.median(found):.2%}"
        if (path := SHARED / "large" / f"{kind}.json").exists():
            runs.append(_solve(json.loads(path.read_text()), observe, seconds))
            measured += f"; the reference file {_gap(runs[-1][0]):.2%}"
        measured += f"; at most {max(own['solve_seconds'] for own, _ in runs):.1f} s, {max(m for _, m in runs):.0f} MB"
        yield Line(f"`{kind}`, {observe}, {seconds} s", measured)
        points = [(point["seconds"], 100 * _gap(point)) for point in worst["progress"]]
        by_time.step(*zip(*points, strict=True), where="post", label=kind)
    found = [[100 * _gap(_solve(roaming(side, seed), "collar", 20)[0]) for seed in DRAWS[:2]] for side in _SIDES]
    yield Line(
        "maps by size, worse of 2 draws",
        "; ".join(f"{s * s:,}: {max(g):.2f}%" for s, g in zip(_SIDES, found, strict=True)),
    )
    by_size.plot(np.square(_SIDES), found, "ko")
    by_time.set(
        xscale="log", yscale="log", xlabel="seconds", ylabel="proven gap, %", title="The worst draw of each kind"
    )
    by_size.set(xscale="log", xlabel="world states", title="Maps with a collar, after 20 s")
    by_time.legend(fontsize="small")
    save_plot(figure, "gap.png")


def baselines() -> Iterator[Line]:
    """On 200 episodes of two draws. A sensor's upper bound is set against that of `hidden`, at 2 s each."""
    for kind in KINDS:
        losses, narrowed, sensed = [], [], []
        for problem in (draw(kind, seed) for seed in DRAWS[:2]):
            labels, sweep = ["pointbased", "qmdp", "greedy"], {"time": _BUDGETS}
            ours = cb.compare(problem, _observe(kind), labels[0], sweep=sweep, episodes=200).results
            rivals = cb.compare(problem, _observe(kind), labels[1:], episodes=200).results
            losses.append([(row.estimate or np.inf) / min(each.estimate for each in rivals) - 1 for row in ours])
            narrowed.append(np.ptp(ours[-1].ci95) / np.ptp(ours[-1].estimate_ci95))
            if _observe(kind) != "hidden":
                sensed.append(ours[-1].upper_bound / cb.solve(problem, time=_BUDGETS[-1]).upper_bound - 1)
        measured = ", ".join(
            f"{loss:+.2%} at {at} s" for loss, at in zip(np.max(losses, axis=0), _BUDGETS, strict=True)
        )
        measured += f"; intervals {min(narrowed):.0f} times narrower"
        yield Line(f"`{kind}`", measured + (f"; bound {max(sensed):+.2%} against `hidden`" if sensed else ""))


def _sarsop(problem: cb.Problem, observe: str, enough: float) -> tuple[float, float]:
    """Give the seconds of SARSOP's soonest good policy, and the best steps that it reached."""
    soonest, best = np.inf, np.inf
    for horizon in (0.1, 0.5):
        with tempfile.TemporaryDirectory() as folder:
            discount = round(1 - 1 / (horizon * enough), 4)
            cb.export(problem, Path(folder, "m.pomdp"), observe, solver="sarsop", discount=discount)
            for seconds in (0.1, 1, 8):
                command = ["timeout", min(soonest, _PATIENCE), program("sarsop"), "m.pomdp", "--timeout", seconds]
                try:
                    taken, _ = run(command, folder)
                except subprocess.CalledProcessError:
                    break
                policy = cb.read_policy(problem, Path(folder, "out.policy"), observe)
                steps = cb.simulate(policy, episodes=100, max_steps=round(30 * enough)).estimate or np.inf
                best = min(best, steps)
                if steps <= enough:
                    soonest = min(soonest, taken)
                    break
    return soonest, best


def race() -> Iterator[Line]:
    """The time to a policy within 1% of our best bound. Ours is until that is proven; SARSOP's is its whole process."""
    for kind in KINDS:
        problem, observe = draw(kind, DRAWS[0]), _observe(kind)
        solved = cb.solve(problem, observe, time=10)
        enough = 1.01 * solved.upper_bound
        ours = min(point["seconds"] for point in solved.progress if (point["upper_bound"] or np.inf) <= enough)
        try:
            peer, best = _sarsop(problem, observe, enough)
        except cb.LimitError:
            yield Line(f"`{kind}`", f"{ours:.2f} s; the model is too large to export for SARSOP")
            continue
        missed = f"its best is {best / solved.upper_bound - 1:+.1%}" if np.isfinite(best) else "no policy that finishes"
        theirs = f"{peer:.1f} s: {peer / ours:.0f} times" if np.isfinite(peer) else f"never: {missed}"
        yield Line(f"`{kind}`", f"{ours:.2f} s; SARSOP {theirs}")
