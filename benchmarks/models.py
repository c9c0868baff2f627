"""Other people's `.pomdp` files, beside SARSOP's own reading of them."""

import tempfile
from collections.abc import Iterator
from functools import partial

import chronicle_bridge as cb
from benchmarks.tools import SHARED, Line, program, public_model, run, seconds


def public() -> Iterator[Line]:
    """SARSOP's load time is a whole process that may stop at once."""
    paths = {path.stem: path for path in (SHARED / "models").glob("*.pomdp")}
    tag = public_model("tag_avoid")
    ours = seconds(partial(cb.check, tag), 3)
    with tempfile.TemporaryDirectory() as folder:
        peer, _ = run([program("sarsop"), tag.resolve(), "--precision", 1e6], folder)
    yield Line("loading `tag_avoid`", f"{ours:.2f} s; SARSOP's start {peer:.2f} s")
    held, met = [], []
    for name, path in sorted(paths.items()):
        if cb.check(path).discount == 1:
            continue
        row = cb.compare(path, solvers="sarsop", time=4).results[0]
        low, high = row.claimed_lower_bound, row.claimed_upper_bound
        if low is not None and high is not None and high - low <= 0.01 * abs(high):
            met.append(name)
            held += [name] * (row.estimate_ci95[0] <= high and low <= row.estimate_ci95[1])
    missed = "".join(f"; not {name}" for name in met if name not in held)
    yield Line("SARSOP's policy earns its claim, where its bounds meet in 4 s", f"{len(held)} of {len(met)}{missed}")
