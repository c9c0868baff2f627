"""Start-up, refusals, exports, the simulator and workers."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import yaml

import chronicle_bridge as cb
from benchmarks.tools import COMMAND, ROOT, Line, program, public_model, run, seconds


def start_up() -> Iterator[Line]:
    peer = seconds(lambda: run([COMMAND[0], "-c", "import numpy"]), 9)
    for arguments in (["--help"], ["check", "oulu"]):
        taken = seconds(partial(run, [*COMMAND, *arguments]), 9)
        measured = f"{taken:.2f} s, {taken / peer:.1f} times `import numpy`"
        yield Line(f"`{' '.join(arguments)}`", measured)


def against_release() -> Iterator[Line]:
    """Time a short `compare`, in turn with the same command at commit a21dbe2. The first run is not counted."""
    tag = public_model("tag_avoid")
    with tempfile.TemporaryDirectory() as folder:
        run(["git", "clone", ROOT, folder])
        run(["git", "checkout", "a21dbe2"], folder)
        for name, problem, repeats in (("Tiger", "tiger", 15), ("`tag_avoid`", tag, 5)):
            command = [*COMMAND, "compare", problem, "--solver", "qmdp", "--episodes", 200]
            times = [[run(command, tree)[0] for tree in (str(ROOT), folder)] for _ in range(1 + repeats)]
            now, then = np.median(times[1:], axis=0)
            yield Line(
                f"`compare --solver qmdp` on {name}", f"{now:.2f} s; at a21dbe2 {then:.2f} s: {now / then:.2f} times"
            )


def refusals() -> Iterator[Line]:
    start = (ROOT / "examples/oulu.yaml").read_text().rpartition("story:")[0]
    stories = {"`.* k .{40}`": ".* k .{40}", "20,000 brackets": "(" * 20_000 + "k" + ")" * 20_000}
    stories["`within_edits((k h t c){500}, 300)`"] = "within_edits((k h t c){500}, 300)"
    with tempfile.TemporaryDirectory() as folder:
        for name, story in stories.items():
            Path(folder, "p.yaml").write_text(f"{start}story: {json.dumps(story)}\n")
            taken, memory = run([*COMMAND, "check", Path(folder, "p.yaml")], status=2)
            yield Line(f"refusing {name}", f"{taken:.1f} s, {memory:.0f} MB")


def export() -> Iterator[Line]:
    """The peer writes the same minimal model, from `to_pomdp_py`."""
    from pomdp_py.utils.interfaces.conversion import to_pomdp_file

    problem = cb.load_problem("wedding")
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "ours.pomdp"), Path(folder, "theirs.pomdp")
        taken = seconds(lambda: cb.export(problem, ours), 5)
        peer = seconds(partial(to_pomdp_file, cb.to_pomdp_py(problem).agent, theirs))
        size, their_size = ours.stat().st_size / 1e6, theirs.stat().st_size / 1e6
    yield Line("hidden wedding's `.pomdp`", f"{size:.2f} MB; pomdp-py's {their_size:.0f} MB")
    measured = f"{taken:.2f} s; `to_pomdp_file` {peer:.0f} s: {peer / taken:.0f} times"
    yield Line("writing it", measured)


def encodings() -> Iterator[Line]:
    forms = {"`.pomdp`": ("m.pomdp", None), "flat POMDPX": ("m.pomdpx", None), "factored": ("m.pomdpx", "sarsop")}
    for name, observe in (("oulu", "guard"), ("wedding", "smoke")):
        found = []
        for label, (file, solver) in forms.items():
            with (
                tempfile.TemporaryDirectory() as folder,
                patch("chronicle_bridge.model.layouts.choice.FACTORED_MOVES", 10**9),
            ):
                written = cb.export(name, Path(folder, file), observe, solver=solver, discount=0.95)
                taken, _ = run([program("sarsop"), file, "--precision", 0.05 if name == "wedding" else 0.001], folder)
            found.append(f"{label} {taken:.1f} s ({written.bytes / 1e6:.2g} MB)")
        yield Line(f"SARSOP to a fixed precision, {name} ({observe})", "; ".join(found))


def simulator() -> Iterator[Line]:
    """`pomdpsim` runs twice, and the difference leaves its loading out. Every episode counts as 30 steps."""
    solver = program("sarsop")
    if not (peer := shutil.which("pomdpsim") or shutil.which("pomdpsim", path=Path(solver).parent)):
        raise cb.SolverError("pomdpsim is not installed", "skipped")
    with tempfile.TemporaryDirectory() as folder:
        cb.export("wedding", Path(folder, "m.pomdp"))
        run([solver, "m.pomdp", "--precision", "0.005"], folder)
        command = [peer, "m.pomdp", "--policy-file", "out.policy", "--simLen", 30, "--srand", 1, "--simNum"]
        few, many = (run([*command, count], folder)[0] for count in (10, 510))
        policy = cb.read_policy("wedding", Path(folder, "out.policy"))
    steps = int(cb.simulate(policy, episodes=20_000).steps.sum())
    ours, theirs = steps / seconds(lambda: cb.simulate(policy, episodes=20_000), 3), 500 * 30 / (many - few)
    measured = f"{ours:,.0f} steps a second; `pomdpsim` at most {theirs:,.0f}: {ours / theirs:.0f} times"
    yield Line("simulating a SARSOP policy, hidden wedding", measured)


def long_stories() -> Iterator[Line]:
    """A story of n clips has n + 1 states, and its episodes are about n times as long as one clip's wait."""
    fields, found = yaml.safe_load((ROOT / "examples/oulu.yaml").read_text()), []
    for clips in (50, 400, 3200):
        problem = cb.build_problem(fields | {"story": f"supersequence((k h){{{clips // 2}}})"})
        policy = cb.solve(problem, "guard", "qmdp", time=600).policy
        steps = cb.simulate(policy, episodes=20).steps.mean()
        found.append(f"{seconds(partial(cb.simulate, policy, episodes=20)) / steps * 1e3:.2f} ms with {clips:,} clips")
    yield Line("simulating 20 episodes, for each step of their length", "; ".join(found))


def jobs() -> Iterator[Line]:
    command = [*COMMAND, "compare", "oulu", "--observe", "guard", "--solver", "pomcp:simulations=300"]
    one, two = (run([*command, "--episodes", 100, "--jobs", count])[0] for count in (1, 2))
    measured = f"{two:.0f} s; `--jobs 1` {one:.0f} s: {one / two:.2f} times"
    yield Line("`--jobs 2`, 100 episodes of POMCP", measured)
