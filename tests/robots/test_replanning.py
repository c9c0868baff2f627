"""A new request in mid-run, against closed forms and the brute force."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import coin, on_solver
from robots.team_reference import random_team

import chronicle_bridge as cb

COINS = coin("supersequence(a b)", a=0.5, b=0.25, c=0.1) | {"stories": {"ending": "c c"}}
PAIR = COINS | {"robots": {"left": {"sees": {"here": ["a", "c"]}}, "right": {"sees": {"here": ["b"]}}}}


def state(robot):
    return robot.belief.tolist(), robot.places, robot.recording, robot.steps, robot.story_state, robot.next_event()


def optimum(policy):
    assert policy.upper_bound == pytest.approx(policy.lower_bound, rel=2e-3)
    return pytest.approx(policy.upper_bound, rel=2e-3)


@pytest.mark.parametrize(("observe", "reading"), [("hidden", None), ("full", "x")])
def test_the_footage_counts_toward_each_new_story(observe, reading):
    robot = cb.solve(cb.build_problem(COINS), observe).policy.controller()
    robot.observe(True, reading)
    assert optimum(robot.replan("a ending")) == 20
    assert (robot.next_event(), robot.recording, robot.steps) == ("c", ("a",), 1)
    robot.observe(True, reading)
    assert optimum(robot.replan(recipients={"ann": "a c", "bo": "c b"})) == 4
    robot.observe(True, reading)
    assert (robot.done, robot.recording) == (True, ("a", "c", "b"))
    assert optimum(robot.replan(". . . a")) == 2
    assert (robot.done, robot.next_event(), robot.steps) == (False, "a", 3)
    assert (robot.replan("supersequence(c)").upper_bound, robot.done) == (0, True)
    robot.reset()
    robot.observe(True, reading)
    assert (robot.next_event(), robot.recording, robot.steps) == ("b", ("a",), 1)


def test_simultaneous_clips_may_take_another_order():
    robot = cb.solve(cb.build_problem(PAIR)).policy.controller()
    assert robot.next_orders() == {"left": {"attempt": "a", "to": "here"}, "right": {"attempt": "b", "to": "here"}}
    robot.observe(["b", "a"])
    assert (robot.done, robot.recording) == (True, ("a", "b"))
    assert optimum(robot.replan("b a c")) == 10
    assert robot.recording == ("b", "a")
    robot.observe({"c": True})
    assert (robot.replan("a b c").upper_bound, robot.done, robot.recording) == (0, True, ("a", "b", "c"))
    with pytest.raises(cb.UnsolvableError, match="the footage so far"):
        robot.replan("a c b")


def test_a_returned_policy_starts_from_the_footage():
    robot = cb.solve(cb.build_problem(COINS)).policy.controller()
    robot.observe(True)
    policy = robot.replan("a c")
    assert (policy.controller().recording, cb.simulate(policy).estimate) == (("a",), pytest.approx(10, rel=0.01))


@pytest.mark.parametrize(
    ("request_", "error", "cause"),
    [
        ({"story": "b a"}, cb.UnsolvableError, "the footage so far"),
        ({"story": "a d"}, cb.InputError, "unknown event"),
        ({}, cb.InputError, "either a story or recipients"),
        ({"story": "a c", "recipients": {"ann": "a"}}, cb.InputError, "either a story or recipients"),
        ({"recipients": {}}, cb.InputError, "empty"),
        ({"story": "a c", "solver": "exact"}, cb.SolverError, "exact: it needs --observe full"),
        ({"story": "a c", "solver": "pomcp"}, cb.InputError, "as it goes"),
        ({"story": "a c", "solver": 3}, cb.InputError, "must be a name"),
        ({"story": "a c", "time": 0}, cb.InputError, "seconds above 0"),
        ({"story": "a c", "time": "soon"}, cb.InputError, "seconds above 0"),
        ({"story": "a c", "solver": "qmdp", "time": 1e-9}, cb.SolverError, "no policy in"),
        ({"story": "a c", "solver": "sarsop"}, cb.SolverError, "sarsop"),
    ],
)
def test_a_failure_changes_nothing(fake, request_, error, cause):
    fake("sarsop", "sys.exit(1)")
    robot = cb.solve(cb.build_problem(COINS)).policy.controller()
    robot.observe(True)
    before = state(robot)
    with pytest.raises(error, match=cause):
        robot.replan(**request_)
    assert state(robot) == before
    robot.observe(True)
    assert (robot.done, robot.recording) == (True, ("a", "b"))


def test_a_model_file_has_no_story():
    with pytest.raises(cb.InputError, match="has no story"):
        cb.solve("tiger", solver="qmdp").policy.controller().replan("listen")


def test_a_place_that_cannot_be_left_rules_out_a_story():
    places = {"top": [{"attempt": "a"}, {"to": "foot"}], "foot": [{"attempt": "b"}]}
    fields = COINS | {"story": "b", "robots": {"sledge": {"start": "top", "places": places}}}
    robot = cb.solve(cb.build_problem(fields)).policy.controller()
    robot.observe([])
    with pytest.raises(cb.UnsolvableError, match="no robot can reach: 'a'"):
        robot.replan("a")
    assert robot.places == {"sledge": "foot"}


def drive(robot, team, observe, rng, steps):
    """Play the world for a controller. Give the brute force's own belief, footage and places."""
    dense, world, footage, places = team.dense, 0, [], team.starts
    belief = np.eye(len(dense.moves))[0]
    while not robot.done and len(footage) < steps:
        orders = robot.next_orders().values()
        events = sorted({int(order["attempt"][1:]) for order in orders if order["attempt"]})
        world, belief = rng.choice(len(belief), p=dense.moves[world]), belief @ dense.moves
        footage.append([event for event in events if rng.random() < dense.chances[event, world]])
        for event in events:
            belief = belief * (dense.chances[event] if event in footage[-1] else 1 - dense.chances[event])
        seen = rng.choice(len(dense.sensing(observe)), p=dense.sensing(observe)[:, world])
        belief, places = belief * dense.sensing(observe)[seen], tuple(int(order["to"][1:]) for order in orders)
        robot.observe([f"e{event}" for event in footage[-1]], {"full": f"s{seen}", "eye": f"y{seen}"}.get(observe))
    return belief / belief.sum(), footage, places


def test_random_teams_resume_as_the_brute_force_does():
    solved = refused = 0
    for seed in range(90):
        rng, first, observe = np.random.default_rng(seed), random_team(seed), ("full", "hidden", "eye")[seed // 3 % 3]
        if not cb.check(problem := cb.build_problem(first.fields()), observe).solvable:
            continue
        robot = cb.solve(problem, observe, "random").policy.controller(seed)
        belief, footage, places = drive(robot, first, observe, rng, 3)
        story = rng.integers(4, size=(4, len(first.dense.chances)))
        second = replace(first, dense=replace(first.dense, story=story, accepts=[3]), starts=places)
        second = replace(second, belief=belief, states=second.after(footage))
        request = second.fields()["story"]
        if not second.solvable(observe):
            with pytest.raises(cb.UnsolvableError):
                robot.replan(request)
            refused += 1
            continue
        policy = robot.replan(request, solver="pointbased:gap=0.01", time=1)
        assert robot.belief == pytest.approx([belief[int(name[1:])] for name in problem.states])
        assert list(robot.places.values()) == [f"p{place}" for place in places]
        if (value := second.value(observe, 100)) is not None:
            assert policy.lower_bound - 1e-6 <= value <= policy.upper_bound + 1e-6
            solved += 1
    assert solved >= 15
    assert refused >= 3


@pytest.mark.parametrize("name", ["oulu", "patrol"])
@pytest.mark.parametrize("solver", [on_solver("sarsop"), "qmdp"])
def test_other_solvers_take_up_the_run(name, solver):
    """The footage `h` leaves `k` to film, from a belief that is spread."""
    robot = cb.solve(name, "hidden", "qmdp").policy.controller()
    robot.replan("h")
    robot.observe(False)
    robot.observe(True)
    assert robot.recording == ("h",)
    robot.replan("h t")
    robot.observe(False)
    best = robot.replan("h k", solver="pointbased:gap=0.01")
    row = cb.simulate(robot.replan("h k", solver=solver, time=15), episodes=500)
    assert best.lower_bound <= row.estimate_ci95[1] + 1e-6
    assert row.estimate <= 1.25 * best.upper_bound


def test_json_lines():
    requests = [
        {"hit": ["a"]},
        {"replan": {"story": "b a"}},
        {"replan": {"stroy": "a c"}},
        {"replan": "a c"},
        {"replan": {"story": "a c"}, "hit": False},
        {"replan": {"recipients": {"ann": "a c"}, "solver": "pointbased", "time": 5}},
        {"hit": ["c"]},
    ]
    cb.serve(cb.solve(cb.build_problem(PAIR)).policy, map(json.dumps, requests), stream := io.StringIO())
    _, before, *refused, replanned, last = map(json.loads, stream.getvalue().splitlines())
    assert [answer.pop("error") and answer for answer in refused] == [before] * 4
    assert (before["places"], before["orders"]["right"]["attempt"]) == ({"left": "here", "right": "here"}, "b")
    assert replanned["replanned"]["upper_bound"] == pytest.approx(10, rel=2e-3)
    assert (replanned["orders"]["left"]["attempt"], replanned["steps"]) == ("c", 1)
    assert (last["done"], last["orders"], last["recording"]) == (True, None, ["a", "c"])
