"""Sweeps, repeats, policies, functions, precision and memory."""

import json
import shutil
import time
from functools import partial

import numpy as np
import pytest
from helpers import FIXTURES, coin, untimed

import chronicle_bridge as cb
from chronicle_bridge.algorithms.builtin import Greedy
from chronicle_bridge.cli.studies import _paired

launch = partial(cb.compare, "launch", episodes=6)


def test_sweeps_are_crossed_and_reach_only_the_solvers_that_they_concern(monkeypatch):
    budgets, real = [], Greedy.solve
    monkeypatch.setattr(Greedy, "solve", lambda self, job: budgets.append(job.budget.seconds) or real(self, job))
    sweep = {"time": np.array([3, 4]), "step_time": [0.5], "pomcp.simulations": ["5", 8.0], "pomcp.depth": [2, 3, 3]}
    told = []
    rows = launch(solvers=["greedy", "pomcp"], sweep=sweep, announce=told.append).results
    assert ([row.sweep for row in rows[:2]], budgets) == ([{"time": 3}, {"time": 4}], [3, 4])
    assert [tuple(row.sweep.values()) for row in rows[2:]] == [(0.5, 5, 2), (0.5, 5, 3), (0.5, 8, 2), (0.5, 8, 3)]
    assert rows[4].recordings == launch(solvers="pomcp:simulations=8,depth=2").results[0].recordings
    assert len({row.label for row in rows}) == told[0].rows == 6


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sweep": {"tim": [1]}}, "must be time, step_time or SOLVER.option"),
        ({"sweep": {"time": []}}, "no values"),
        ({"sweep": {"time": ["soon"]}}, "number of seconds"),
        ({"sweep": {"step_time": [1]}}, "did you mean time"),
        ({"sweep": {"sarsop.discount": [0.9]}}, "not among this study's"),
        ({"sweep": {"pointbased.gapp": [1]}}, "did you mean 'gap'"),
        ({"sweep": {"pointbased.seed": range(999), "time": range(1, 999)}}, "past the limit"),
        ({"sweep": ["time"]}, "maps each key"),
        ({"repeats": 0}, "repeats must be"),
        ({"precision": "nan"}, "half-width above 0"),
        ({"precision": "-1%"}, "half-width above 0"),
        ({"policies": [3]}, "a policy is"),
        ({"policies": ["nowhere.json"]}, "cannot read"),
        ({"observe": [None]}, "observe must be"),
        ({"out": 3}, "by its path"),
    ],
)
def test_bad_settings_are_named(given, message):
    with pytest.raises(cb.InputError, match=message):
        launch(solvers="pointbased", **given)


def test_repeats_vary_the_solver_and_not_the_episodes():
    def dice(belief, story_state, rng):
        return int(rng.integers(3))

    study = partial(launch, solvers=[dice, "qmdp"], max_steps=300)
    rows, plain = study(repeats=3).results, study().results
    assert [row.repeat for row in rows] == [1, 2, 3] * 2
    assert len({tuple(row.steps) for row in rows[:3]}) == 3
    assert [row.recordings for row in rows[:1] + rows[3:]] == [plain[0].recordings] + [plain[1].recordings] * 3


def test_a_repeat_moves_a_seed_option(monkeypatch):
    from chronicle_bridge.plugin import Option

    seeds, real = [], Greedy.solve
    monkeypatch.setattr(Greedy, "options", {"seed": Option(int, 0, "")})
    monkeypatch.setattr(Greedy, "solve", lambda self, job: seeds.append(job.options["seed"]) or real(self, job))
    launch(solvers="greedy:seed=7", repeats=3)
    assert seeds == [7, 8, 9]


def test_a_policy_is_a_row_of_each_table_that_it_fits(tmp_path):
    policy = cb.solve("launch", "radio", "qmdp").policy
    policy.lower_bound = 99
    policy.save(path := tmp_path / "mine.json")
    rows = launch(["hidden", "radio"], "qmdp", policies=[path, policy]).results
    assert [(row.observe, row.solver) for row in rows[1:]] == [
        ("radio", solver) for solver in ("qmdp", "mine.json", "policy of qmdp")
    ]
    assert rows[1].estimate_ci95 == rows[2].estimate_ci95 == rows[3].estimate_ci95
    assert (rows[2].claimed_lower_bound, rows[2].best_lower_bound < 13) == (99, True)
    with pytest.raises(cb.InputError, match=r"was made for 'launch' \(radio\)"):
        launch(solvers="qmdp", policies=[path])


def test_a_solvers_own_policy_with_its_map(tmp_path):
    index_map = FIXTURES / "solver-output/flat.pomdp.map.json"
    made_for = json.loads(index_map.read_text())
    problem, observe = made_for["problem"], made_for["observe"]
    path = shutil.copy(FIXTURES / "solver-output/flat.policy", tmp_path)
    row = cb.compare(problem, observe, "random", policies=[(path, index_map)], episodes=30).results[1]
    alone = cb.simulate(cb.read_policy(problem, path, observe, index_map=index_map), episodes=30)
    assert (row.solver, row.estimate, row.warnings) == ("flat.policy", alone.estimate, [])


def test_a_map_belongs_to_the_policy_before_it(monkeypatch):
    monkeypatch.setattr("sys.argv", ["compare", "--policy", "a", "--policy=b", "--map", "m", "--policy", "c"])
    assert _paired(["a", "b", "c"], ["m"]) == [("a", None), ("b", "m"), ("c", None)]
    monkeypatch.setattr("sys.argv", ["compare", "--map", "m"])
    with pytest.raises(cb.InputError, match="follow its own"):
        _paired([], ["m"])


def test_a_winning_function_has_a_controller_and_a_report(tmp_path):
    problem = cb.build_problem(coin("supersequence(a)", a=0.5, b=0.5))
    found = cb.compare(problem, solvers=[lambda belief, story_state: "a", "random"], episodes=50)
    assert found.best().policy.controller().next_event() == "a"
    with pytest.raises(cb.InputError):
        found.best().policy.save(tmp_path / "policy.json")
    assert "&lt;lambda&gt;" in cb.write_report(found, tmp_path).read_text()


@pytest.mark.parametrize(("precision", "width"), [(0.2, 0.2), ("1%", 0.23)])
def test_a_precision_stops_at_the_first_count_that_meets_it(tmp_path, no_report, precision, width):
    def half(row):
        return (row.estimate_ci95[1] - row.estimate_ci95[0]) / 2

    study, totals = partial(cb.compare, "launch", solvers=["random", "qmdp"], precision=precision), set()
    found = study(out=tmp_path, progress=lambda label, done, total: totals.add(total))
    noisy, sharp = found.results
    assert (sharp.episodes, noisy.episodes, noisy.warnings) == (2000, max(totals), [])
    assert half(noisy) <= width < half(cb.simulate(noisy.policy, episodes=sorted(totals)[-2])) + 0.003
    assert cb.simulate(noisy.policy, precision=precision).estimate == noisy.estimate
    assert untimed(study(out=tmp_path)) == untimed(found) == untimed(cb.load_results(tmp_path))


def test_a_precision_stops_at_the_cap_or_when_the_mean_is_unknown():
    study = partial(cb.compare, "launch", solvers="random", precision=1e-6, max_episodes=2500)
    (capped,), (unknown,) = study().results, study(max_steps=3).results
    assert (capped.episodes, unknown.episodes, unknown.warnings) == (2500, 2000, [])
    assert "cap of 2,500 episodes" in capped.warnings[0]


def test_a_greedy_solver_in_this_process_costs_one_row(monkeypatch):
    def hoard(*_):
        kept = []
        while len(kept) < 300:
            try:
                kept.append(np.ones(1_000_000))
                time.sleep(0.002)
            except Exception:
                continue
        raise AssertionError("it was never stopped")

    monkeypatch.setattr(Greedy, "solve", hoard)
    rows = launch(solvers=["greedy", hoard, "qmdp"], memory="60M").results
    assert [row.status for row in rows] == ["out_of_memory", "out_of_memory", "ok"]
    with pytest.raises(cb.SolverError, match="memory limit of 60 MB"):
        cb.solve("launch", solver="greedy", memory=60)
