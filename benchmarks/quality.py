"""The quality of policies and bounds, and the time that it takes."""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
from matplotlib.figure import Figure

import chronicle_bridge as cb
from benchmarks.tools import Line, program, run, save_plot
from chronicle_bridge.backends import registry
from chronicle_bridge.backends.job import Budget, Job
from chronicle_bridge.base.arrays import Array, Floats, Ints
from chronicle_bridge.model.plans import Plan
from chronicle_bridge.policies.actors import Actor, make_actor
from chronicle_bridge.simulator.episodes import run_episodes

KNOWN = {("oulu", "guard"): 36.518, ("oulu", "hidden"): 41.109, ("wedding", "smoke"): 32.422}
KNOWN["wedding", "hidden"] = 32.529
"""The values of point-based policies found with another implementation."""
Case = tuple[str, str]
_PATIENCE = {"oulu": 5.0, "wedding": 30.0}
_DISCOUNTS = (0.7, 0.8, 0.9, 0.95, 0.99)
_PRECISIONS = {"oulu": (1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001), "wedding": (0.1, 0.01)}


@cache
def _yardstick(case: Case) -> cb.Policy:
    return cb.solve(*case, "pointbased:gap=0.004", time=5).policy


class _Regret(Actor):
    """Adds up 1 + E V(next belief) - V(belief) over an actor's steps, where V is the yardstick's value.

    The sum telescopes: with V(start), its mean is the actor's expected steps, whatever V is. A good V
    takes out nearly all of the world's luck.
    """

    def __init__(self, yardstick: cb.Policy, plan: Plan) -> None:
        super().__init__(yardstick.model)
        self.inner, self.vectors, self.total = make_actor(self.model, plan), yardstick.plan.costs, 0.0

    def value(self, story_state: int, weights: Floats) -> float:
        return (weights @ self.vectors[story_state].T).min(axis=-1).sum() if story_state in self.vectors else 0

    def choose_in(self, story_state: int, memory: Array, draws: Floats) -> Ints:
        model, events = self.model, self.inner.choose_in(story_state, memory, draws)
        coming = model.chain.predict(memory)[:, None] * model.observation.likelihood
        self.total += len(memory) - self.value(story_state, memory)
        for event in set(events.tolist()):
            own, occurs = coming[events == event], model.chances[event]
            self.total += self.value(story_state, own * (1 - occurs))
            self.total += self.value(model.dfa.rows[story_state][event], own * occurs)
        return events


def expected_steps(case: Case, plan: Plan, episodes: int = 3000) -> float:
    """The seed differs from the default, so that no option is chosen on the episodes that judge it."""
    actor = _Regret(_yardstick(case), plan)
    if run_episodes(actor, 777, range(episodes), 1500).endings.any():
        return np.inf
    return actor.value(0, actor.start(1)) + actor.total / episodes


def bounds() -> Iterator[Line]:
    for case, known in KNOWN.items():
        solved = cb.solve(*case, "pointbased:gap=0.0005", time=60)
        name, upper = "`pointbased`, {} ({})".format(*case), solved.upper_bound
        measured = f"{solved.lower_bound:.3f} to {upper:.3f}, in {solved.solve_seconds:.0f} s"
        yield Line(f"{name}: bounds", measured, f"{1.002 * known:.3f} or less", upper <= 1.002 * known)
        gaps = [(p["seconds"], p["upper_bound"] / p["lower_bound"] - 1) for p in solved.progress if p["lower_bound"]]
        early, late = min(gap for when, gap in gaps if when <= 7), gaps[-1][1]
        measured = f"{early:.2%} within 7 s, {late:.2%} within 60 s"
        yield Line(f"{name}: proven gap", measured, "5%, 1%", early <= 0.05 and late <= 0.01)


def _sarsop_runs(case: Case, enough: float) -> dict[float, list[tuple[float, float]]]:
    """For each discount, tighten the precision until the policy is good enough or cannot be the soonest."""
    runs: dict[float, list[tuple[float, float]]] = {}
    soonest = _PATIENCE[case[0]]
    for discount in _DISCOUNTS:
        with tempfile.TemporaryDirectory() as folder:
            cb.export(case[0], Path(folder, "m.pomdp"), case[1], discount=discount)
            for precision in _PRECISIONS[case[0]]:
                command = ["timeout", soonest + 1, program("sarsop"), "m.pomdp", "--precision", precision]
                try:
                    taken, _ = run(command, folder)
                except subprocess.CalledProcessError:
                    break
                steps = expected_steps(case, cb.read_policy(case[0], Path(folder, "out.policy"), case[1]).plan)
                runs.setdefault(discount, []).append((taken, steps))
                if steps <= enough or taken > soonest:
                    soonest = min(soonest, taken)
                    break
    return runs


def race() -> Iterator[Line]:
    """SARSOP's time is its whole process, without our export. Ours is the solve, without Python's start."""
    figure = Figure(figsize=(8, 5.6), layout="constrained")
    for (case, known), axes in zip(KNOWN.items(), figure.subplots(2, 2).flat, strict=True):
        enough, runs = 1.002 * known, _sarsop_runs(case, 1.002 * known)
        traces = [cb.solve(*case, f"pointbased:seed={seed}").progress for seed in range(5)]
        ours = median(min((p["seconds"] for p in own if p["upper_bound"] <= enough), default=np.inf) for own in traces)
        reached = [(taken, discount) for discount, own in runs.items() for taken, steps in own if steps <= enough]
        peer, discount = min(reached, default=(np.inf, None))
        factor = 10 if case[0] == "wedding" else 1
        measured = (
            f"{ours:.3f} s; SARSOP {peer:.3f} s at {discount}: {peer / ours:.{2 if peer < 10 * ours else 0}f} times"
        )
        if not reached:
            nearest = min(steps for own in runs.values() for _, steps in own)
            measured = f"{ours:.3f} s; SARSOP not in {_PATIENCE[case[0]]:g} s (its best is {nearest:.2f} steps)"
        target = "10 times" if factor > 1 else "no later"
        yield Line("time to within 0.2%, {} ({})".format(*case), measured, target, peer >= factor * ours)
        points = [(point["seconds"], point["upper_bound"]) for point in traces[0]]
        axes.step(*zip(*points, strict=True), where="post", color="black", label="pointbased, proven")
        for index, each in enumerate(_DISCOUNTS):
            axes.plot(*np.reshape(runs.get(each, []), (-1, 2)).T, "o-", color=f"C{index}", label=f"SARSOP at {each}")
        axes.axhline(enough, color="grey", linestyle=":", label="within 0.2%")
        axes.set(xscale="log", xlabel="seconds", ylabel="expected steps", title="{} ({})".format(*case))
        axes.set_ylim(0.99 * known, 1.1 * known)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    save_plot(figure, "quality-against-time.png")


def sarsop_defaults() -> Iterator[Line]:
    for case, known in KNOWN.items():
        solved = cb.solve(*case, "sarsop")
        steps = expected_steps(case, solved.policy.plan)
        measured = f"{steps:.2f} steps ({steps / known - 1:+.2%}), in {solved.solve_seconds:.0f} s"
        met = steps <= 1.01 * known and solved.solve_seconds <= 30
        yield Line("SARSOP's defaults, {} ({})".format(*case), measured, f"1% over {known}, 30 s", met)


def online_options() -> Iterator[Line]:
    """The defaults beside their nearest rivals, at 0.01 s a move, over 30 episodes each."""
    pomcp = "pomcp", "pomcp:depth=1", "pomcp:rollout=sampled"
    despot = "despot", "despot:particles=100", "despot:lower=majority"
    for label in (*pomcp, *despot):
        spec, found = registry.parse(label), []
        backend = registry.load(spec.name)
        for case in list(KNOWN)[:3]:
            with tempfile.TemporaryDirectory() as folder:
                job = Job(_yardstick(case).model, spec.options, Budget(60, 0.01), Path(folder), backend.locate())
                planner = backend.solve(job).plan
                found.append("{:.1f} on {} ({})".format(expected_steps(case, planner, 30), *case))
                planner.close()
        yield Line(f"`{label}`", ", ".join(found))
