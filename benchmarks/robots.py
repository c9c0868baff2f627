"""Teams of robots."""

from collections.abc import Iterator

import yaml

import chronicle_bridge as cb
from benchmarks.tools import ROOT, Line


def _example(name: str) -> dict:
    return yaml.safe_load((ROOT / f"examples/{name}.yaml").read_text())


def teams() -> Iterator[Line]:
    like, unlike = _example("patrol"), _example("patrol")
    unlike["robots"]["blue"] = unlike["robots"]["red"] | {"cost_per_distance": 0.5}
    for name, fields in (("like", like), ("unlike", unlike)):
        solved = cb.solve(cb.build_problem(fields), "guard")
        measured = f"{solved.lower_bound:.3f} to {solved.upper_bound:.3f}, in {solved.solve_seconds:.1f} s"
        yield Line(f"two {name} robots with five places each, oulu (guard)", measured)
    free = {"places": {"anywhere": [{"attempt": list(cb.load_problem("wedding").events)}]}}
    crowd = cb.build_problem(_example("wedding") | {"robots": dict.fromkeys(("a", "b", "c"), free)})
    solved = cb.solve(crowd, "full", "exact")
    yield Line("three free robots, wedding (full)", f"{solved.upper_bound:.6f}, in {solved.solve_seconds:.1f} s")
