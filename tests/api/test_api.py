"""The Python API, and the native objects for other tools."""

import importlib
import subprocess
import sys

import numpy as np
import pomdp_py
import pytest
from export_readers import read_pomdp
from gymnasium.utils.env_checker import check_env
from helpers import assert_mean, coin
from pomdp_py.utils.interfaces.conversion import to_pomdp_file
from scipy import sparse

import chronicle_bridge as cb


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(cb, name).__doc__ for name in cb.__all__)
    errors = [getattr(cb, name) for name in cb.__all__ if name.endswith("Error")]
    assert all(issubclass(error, cb.ChronicleError) for error in errors)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix, list])
def test_problems_from_arrays(form):
    """From the start, the far state is entered after a wait of mean 4."""
    moves = form([[0.75, 0.25], [0.5, 0.5]])
    sensors = {"eye": {"lit": [0.1, 0.9], "dark": [0.9, 0.1]}}
    problem = cb.problem_from_arrays(moves, {"a": np.array([0, 1])}, "a", states=["near", "far"], sensors=sensors)
    assert problem.states == ("near", "far")
    assert cb.solve(problem, "eye").upper_bound == pytest.approx(4, rel=1e-5)


@pytest.mark.parametrize(
    ("moves", "event", "message"),
    [
        ([[0.5, 0.4], [0, 1]], [0, 1], "sums to 0.9"),
        ([[np.nan, 1], [0, 1]], [0, 1], "not a probability"),
        ([[1, 0]], [0, 1], "must be square"),
        (np.eye(2), [1], "1 chances for 2 states"),
    ],
)
def test_bad_arrays(moves, event, message):
    with pytest.raises(cb.InputError, match=message):
        cb.problem_from_arrays(moves, {"a": event}, "a")


def test_a_function_enters_the_comparison():
    problem = cb.build_problem(coin("a b", a=0.5, b=0.25))

    def in_order(belief, story_state):
        belief[:] = 0  # a careless policy must not harm the simulator's own belief
        return "b" if story_state == problem.next_story_state(0, "a") else "a"

    found = cb.compare(problem, solvers=[in_order, ("unknown", lambda *_: "z")])
    assert_mean(found.results[0], 6)
    assert "unknown event 'z'" in found.results[1].reason
    assert found.to_dataframe().solver.tolist() == ["in_order", "unknown"]
    assert found.to_dataframe(episodes=True).steps.tolist() == found.results[0].steps.tolist()
    assert "<td>2000</td>" in found._repr_html_()


def test_the_library_is_quiet_and_leaves_global_state_alone(tmp_path):
    importlib.import_module("matplotlib.font_manager")  # on a new machine it announces its font cache, once
    code = """
import logging, random, signal, numpy, matplotlib, chronicle_bridge as cb
def state():
    root, handlers = logging.getLogger(), [*map(signal.getsignal, (signal.SIGINT, signal.SIGTERM))]
    return random.getstate(), str(numpy.random.get_state()), root.level, root.handlers[:], handlers, numpy.geterr()
before = state(), matplotlib.rcParams["font.size"], matplotlib.rcParams["svg.fonttype"]
cb.compare("launch", "full", episodes=5, out="run")
cb.solve("otter")
assert (state(), matplotlib.rcParams["font.size"], matplotlib.rcParams["svg.fonttype"]) == before
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize(("name", "observe"), [("otter", "trail"), ("launch", "full")])
def test_pomdp_pys_exporter_writes_our_model(tmp_path, name, observe):
    states, actions, outcomes = to_pomdp_file(cb.to_pomdp_py(name, observe).agent, tmp_path / "theirs.pomdp")
    number = {str(item): index for items in (states, actions, outcomes) for index, item in enumerate(items)}
    _, moves, emits, rewards = read_pomdp(cb.export(name, tmp_path / "ours.pomdp", observe).path)
    entries = [line.replace(":", " ").split() for line in (tmp_path / "theirs.pomdp").read_text().splitlines()[6:]]
    assert len(entries) == 2 * moves.size + emits.size
    for letter, *names, value in entries:
        places = tuple(number[name] for name in names[: 2 if letter == "R" else 3])
        assert float(value) == pytest.approx({"T": moves, "O": emits, "R": rewards}[letter][places], abs=1e-9)


@pytest.mark.parametrize(("planner", "particles"), [(pomdp_py.POUCT, None), (pomdp_py.POMCP, 50)])
def test_pomdp_pys_planners_take_the_model_unchanged(planner, particles):
    native = cb.to_pomdp_py(cb.build_problem(coin("a b", a=1, b=1)), particles=particles)
    search, rewards = planner(num_sims=200, max_depth=4, rollout_policy=native.agent.policy_model), []
    for expected in "ab":
        action = search.plan(native.agent)
        assert action.name == expected
        outcome, reward = native.env.execute(action, native.agent.observation_model)
        native.agent.update_history(action, outcome)
        search.update(native.agent, action, outcome)
        if not particles:
            models = native.agent.observation_model, native.agent.transition_model
            native.agent.set_belief(pomdp_py.update_histogram_belief(native.agent.belief, action, outcome, *models))
        rewards.append(reward)
    assert (str(native.env.state), rewards) == ("goal", [-1, -1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "observe"), [("oulu", "guard"), ("launch", "full"), ("wedding", "hidden")])
def test_gymnasium_accepts_the_environment(name, observe):
    env = cb.to_gymnasium(name, observe)
    check_env(env, skip_render_check=True)
    assert env.action_space.n == cb.check(name).events


def test_a_dead_end_is_no_bargain_in_the_environment():
    env = cb.to_gymnasium(cb.build_problem(coin("a", a=1, b=1)), max_steps=50)
    env.reset()
    assert env.step(1)[1:4] == (-50, True, False)
    with pytest.raises(cb.InputError, match="reset"):
        env.step(0)
