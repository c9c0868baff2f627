"""How often the sharp interval holds a policy's exact value, and how much narrower it is than the plain one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import chronicle_bridge as cb
from benchmarks.tools import Line
from chronicle_bridge.algorithms.yardsticks import build_yardstick
from chronicle_bridge.model.plans import TablePlan
from chronicle_bridge.policies.actors import Actor, make_actor
from chronicle_bridge.results.estimates import guarded
from chronicle_bridge.results.statistics import Estimate
from chronicle_bridge.simulator.episodes import run_episodes
from chronicle_bridge.simulator.record import Episodes

SEEDS = 1000
COUNTS = (20, 50, 2000)
_MOST_BELIEFS = 30_000


def exact_value(actor: Actor) -> float | None:
    """List every belief that the policy can reach, and solve that chain. `None` if there are too many."""
    model = actor.model
    nodes, numbers = [(int(model.start.known[0]), model.start_beliefs(model.start.known[:1])[0])], {}
    entries, costs = [], []
    for origin, (known, belief) in enumerate(nodes):
        if len(nodes) > _MOST_BELIEFS:
            return None
        costs.append(0.0)
        entries.append((origin, origin, 1.0))
        memory = np.repeat([belief.argmax() if model.full else belief], 60, axis=0)
        # Sixty even draws show a uniform choice among up to six tied actions exactly.
        actions, counts = np.unique(actor.choose_in(known, memory, (np.arange(60) + 0.5) / 60), return_counts=True)
        for action, share in zip(actions.tolist(), counts / 60, strict=True):
            costs[-1] += share * belief @ model.costs(known, np.array([action]))[0]
            for _, following, weights in model.predict(belief[None], known, action):
                sensed = np.eye(model.size) if model.full else model.likelihood(following, action)
                for outcome in weights * ~model.goal[following] * sensed:
                    if chance := outcome.sum():
                        key = following, (outcome / chance).round(6).tobytes()
                        if numbers.setdefault(key, len(nodes)) == len(nodes):
                            nodes.append((following, outcome / chance))
                        entries.append((origin, numbers[key], -model.discount * share * chance))
    rows, columns, values = zip(*entries, strict=True)
    return float(np.atleast_1d(spsolve(sparse.csc_array((values, (rows, columns))), np.array(costs)))[0])


def _solved(problem: str | cb.Problem, observe: str, solver: str) -> Actor:
    policy = cb.solve(problem, observe, solver).policy
    return make_actor(policy.model, policy.plan)


def _rare_slip(listed: bool) -> Actor:
    """The best policy for a world that seldom strays, except that it then waits for the wrong event."""
    moves = {"home": {"home": 0.8985, "stage": 0.1, "astray": 0.0015}, "stage": {"home": 1}}
    moves["astray"] = {"astray": 0.9, "home": 0.1}
    world = {"start": "home", "transitions": moves, "events": {"stage": ["show"], "astray": {"glimpse": 0.5}}}
    policy = cb.solve(cb.build_problem({"world": world, "story": "show show | glimpse"}), "full", "exact").policy
    actions = policy.plan.actions.copy()
    actions[:, policy.problem.states.index("astray")] = policy.problem.events.index("show")
    actor = make_actor(policy.model, TablePlan(actions))
    if not listed:  # as for an online solver or a function
        actor.repertoire = lambda known: None
    return actor


CASES = {
    "`greedy`, oulu (full)": lambda: _solved("oulu", "full", "greedy"),
    "`qmdp`, oulu (hidden)": lambda: _solved("oulu", "hidden", "qmdp"),
    "`pointbased`, oulu (hidden)": lambda: _solved("oulu", "hidden", "pointbased"),
    "`qmdp`, oulu (guard)": lambda: _solved("oulu", "guard", "qmdp"),
    "a rare, large slip, as a table": lambda: _rare_slip(True),
    "a rare, large slip, as a function": lambda: _rare_slip(False),
}


def part(run: Episodes, cut: slice) -> Episodes:
    return replace(run, steps=run.steps[cut], totals=run.totals[cut], scores=run.scores[cut])


def _judged(run: Episodes, value: float) -> tuple[bool, float, float]:
    (low, high), plain = guarded(run).interval(), Estimate.of(run.totals).interval()
    return low <= value <= high, high - low, plain[1] - plain[0]


def coverage() -> Iterator[Line]:
    """A shorter run is the start of a longer one, so each seed's run serves for every count."""
    for name, make in CASES.items():
        actor = make()
        value, yardstick = exact_value(actor), build_yardstick(actor.model)
        runs = (run_episodes(actor, seed, range(max(COUNTS)), None, yardstick) for seed in range(SEEDS))
        found = np.array([[_judged(part(run, slice(count)), value) for count in COUNTS] for run in runs]).mean(axis=0)
        measured = "; ".join(f"{held:.1%}, {plain / sharp:.0f} times" for held, sharp, plain in found)
        yield Line(f"{name}, {actor.model.sign * value:.3f}", measured, "93%", found[:, 0].min() >= 0.93)
