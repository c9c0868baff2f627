"""Teams of robots, exported. A brute force over the problem file's own options gives the optimum of a few steps."""

import itertools
import json

import numpy as np
import pytest
from export_readers import best_value, read_drn, read_pomdp, read_pomdpx
from helpers import on_solver

import chronicle_bridge as cb

DEPTH = 3


def drawn(seed):
    """Two robots with unequal choices in their places, two world states, and the story `a` and then `b`."""
    random = np.random.default_rng(seed)
    stay, chances = random.choice([0.25, 0.5], 2), random.choice([0.5, 1.0, 0.25], (2, 2))
    costs = random.choice([0.0, 0.25, 0.5], 3).tolist()
    rover = {
        "west": [{"to": "east", "cost": costs[0]}, {"attempt": "a", "cost": costs[1]}, {}],
        "east": [{"attempt": "b", "to": "west", "cost": costs[2]}],
    }
    post = {"here": [{"attempt": "a"}, {"attempt": "b", "cost": 0.75}][: 1 + seed % 2]}
    world = {
        "start": "0",
        "transitions": {str(s): {str(s): float(stay[s]), str(1 - s): float(1 - stay[s])} for s in (0, 1)},
        "events": {str(s): dict(zip("ab", chances[s].tolist(), strict=True)) for s in (0, 1)},
    }
    robots = {"rover": {"start": "west", "places": rover}, "post": {"start": "here", "places": post}}
    return {"world": world, "robots": robots, "story": "supersequence(a b)"}


def least_cost(fields, full, discount, weights, told, places, depth):
    if told == 2 or not depth or not weights.any():
        return 0.0
    world, totals = fields["world"], []
    coming = weights @ [[world["transitions"][s][t] for t in "01"] for s in "01"]
    for options in itertools.product(*(r["places"][p] for r, p in zip(fields["robots"].values(), places, strict=True))):
        events = sorted({option["attempt"] for option in options if "attempt" in option})
        moved = [option.get("to", place) for option, place in zip(options, places, strict=True)]
        totals.append(weights.sum() * (1 + sum(option.get("cost", 0) for option in options)))
        for hits in itertools.product((False, True), repeat=len(events)):
            joint, later = coming, told
            for event, hit in zip(events, hits, strict=True):
                chances = np.array([world["events"][s][event] for s in "01"])
                joint, later = joint * (chances if hit else 1 - chances), later + (hit and "ab "[later] == event)
            for seen in np.diag(joint) if full else [joint]:
                totals[-1] += discount * least_cost(fields, full, discount, seen, later, moved, depth - 1)
    return min(totals)


@pytest.mark.parametrize("observe", ["hidden", "full"])
@pytest.mark.parametrize("seed", range(4))
def test_no_export_gains_by_a_closed_option(tmp_path, seed, observe):
    fields = drawn(seed)
    problem = cb.build_problem(fields)
    for name, read in ("m.pomdp", read_pomdp), ("m.pomdpx", read_pomdpx), ("m.drn", read_drn):
        written = cb.export(problem, tmp_path / name, observe)
        arrays, discount = read(written.path), written.discount or 1
        assert np.abs(arrays[1].sum(axis=2) - 1).max() < 1e-12
        expected = least_cost(fields, observe == "full", discount, np.eye(2)[0], 0, ["west", "here"], DEPTH)
        assert -best_value(*arrays, discount, DEPTH) == pytest.approx(expected, abs=1e-12)


def test_the_map_and_the_matrices_say_what_each_action_means(tmp_path):
    problem = cb.build_problem(drawn(1))
    meaning, sparse = json.loads(cb.export(problem, tmp_path / "m.pomdp").map_path.read_text()), cb.to_matrices(problem)
    for state, actions, costs in zip(meaning["states"][:-1], sparse.actions, sparse.cost.toarray(), strict=False):
        known = meaning["known_states"][state["known"]]
        count = {"west": 6, "east": 2}[known["places"]["rover"]]
        assert actions.tolist() == known["open"] + known["open"][:1] * (6 - count)
        assert (costs[count:] == costs[0] + 1).all()


@pytest.mark.parametrize("action", range(3))
def test_a_policy_that_names_a_closed_action_takes_an_open_one(tmp_path, action):
    problem = cb.build_problem(drawn(0))
    size = len(json.loads(cb.export(problem, tmp_path / "p.pomdp").map_path.read_text())["states"])
    (tmp_path / "p.pg").write_text(f"0 {action} 0 0 0 0 0")
    graph, env = cb.read_policy(problem, tmp_path / "p.pg").plan, cb.to_gymnasium(problem, max_steps=30)
    (tmp_path / "p.alpha").write_text(f"{action}\n" + "0 " * size)
    vectors = cb.read_policy(problem, tmp_path / "p.alpha").plan
    (seen, info), node, over = env.reset(seed=0), graph.start, [False]
    while not any(over):
        assert vectors.actions[seen["story_state"]].tolist() == [graph.actions[node]]
        assert info["action_mask"][graph.actions[node]]
        seen, _, *over, info = env.step(graph.actions[node])
        node = graph.following[node, seen["hit"], seen["reading"]]


@pytest.mark.parametrize("solver", [on_solver("sarsop"), on_solver("pomdp-solve:policy=pg")])
def test_real_solvers_come_near_the_optimum(solver):
    problem = cb.build_problem(drawn(3))
    best, row = cb.solve(problem), cb.simulate(cb.solve(problem, solver=solver).policy)
    assert best.lower_bound <= row.estimate_ci95[1]
    assert row.estimate <= 1.02 * best.upper_bound
