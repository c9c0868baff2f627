import itertools
import json
from functools import reduce

import numpy as np
import pytest
import yaml
from export_readers import histories, read_pomdp, read_pomdpx
from helpers import ROOT, coin
from hypothesis import assume, given
from reference import Dense, models, observes

import chronicle_bridge as cb
from chronicle_bridge.base import limits
from chronicle_bridge.formats import cassandra


def index_map(written):
    return json.loads(written.map_path.read_text())


def assert_is_the_goal_pomdp(arrays, meaning, dense, observe, state_number):
    """From each exported state, the joint chance of (next state, observation) must be the paper's."""
    start, moves, emits, rewards = arrays
    assert np.abs(moves.sum(axis=2) - 1).max() <= 1e-12
    assert np.abs(emits.sum(axis=2) - 1).max() <= 1e-12
    story, accepts = np.array(meaning["story"]["next"]), np.flatnonzero(meaning["story"]["accepting"]).tolist()
    dense = Dense(dense.moves, dense.chances, dense.emits, story, accepts)
    *states, goal = meaning["states"]
    assert goal == {"goal": True}
    q = np.array([state["story_state"] for state in states], dtype=int)
    s = np.array([state_number(meaning["world_states"][state["world_state"]]) for state in states], dtype=int)
    assert [(q[i], s[i]) for i in np.flatnonzero(start[:-1])] == [(0, 0)] * (0 not in accepts)
    assert start.sum() == 1
    sensing = dense.sensing(observe)
    if observe == "full":
        sensing = sensing[[state_number(name) for name in meaning["world_states"]]]
    pairs, merged = np.unique(q * len(dense.moves) + s, return_inverse=True)
    to_q, to_s = np.divmod(pairs, len(dense.moves))
    merge = (merged[:, None] == np.arange(len(pairs))) * 1.0
    for event, occurs in enumerate(dense.chances):
        for outcome, (hit, emitted) in enumerate(itertools.product((0, 1), sensing)):
            assert meaning["observations"][outcome]["hit"] == hit
            lands = (story[q, event] if hit else q)[:, None] == to_q
            expected = dense.moves[np.ix_(s, to_s)] * lands * ((occurs if hit else 1 - occurs) * emitted)[to_s]
            if emitted.any():
                found = (moves[event, :-1, :-1] * emits[event, :-1, outcome]) @ merge
                assert np.abs(found - expected).max(initial=0) < 1e-14
        finishing = (dense.moves @ occurs)[s] * np.isin(story[q, event], accepts)
        assert np.allclose(moves[event, :, -1], [*finishing, 1], rtol=0, atol=1e-14)
        assert emits[event, :, -1].tolist() == [0] * len(states) + [1]
    assert (rewards == [*np.where(dense.dead_ends()[q, s], -meaning["dead_end_cost"], -1), 0]).all()


@given(dense=models, observe=observes)
def test_every_flat_form_is_the_goal_pomdp(tmp_path_factory, dense, observe):
    assume(dense.solvable(observe))
    problem, folder = cb.build_problem(dense.fields()), tmp_path_factory.mktemp("export")
    for name, read in (("m.pomdp", read_pomdp), ("m.pomdpx", read_pomdpx)):
        written = cb.export(problem, folder / name, observe)
        arrays = read(written.path)
        assert_is_the_goal_pomdp(arrays, index_map(written), dense, observe, lambda name: int(name[1:]))
    sparse = cb.to_matrices(problem, observe)
    assert np.allclose([matrix.toarray() for matrix in sparse.transitions], arrays[1], rtol=0, atol=1e-14)
    assert np.allclose([matrix.toarray() for matrix in sparse.observations], arrays[2], rtol=0, atol=1e-14)
    assert ((arrays[3] < 0) == sparse.cost.toarray().T).all()
    assert (sparse.start == arrays[0]).all()


@given(dense=models, observe=observes.filter(lambda observe: observe != "full"))
def test_the_factored_form_gives_every_history_the_same_chance_and_cost(tmp_path_factory, dense, observe):
    assume(dense.solvable(observe))
    problem, folder = cb.build_problem(dense.fields()), tmp_path_factory.mktemp("export")
    written = cb.export(problem, folder / "m.pomdpx", observe, solver="sarsop")
    assert written.encoding == "ahead"
    arrays = read_pomdpx(written.path)
    assert np.abs(arrays[1].sum(axis=2) - 1).max() <= 1e-12
    ahead = histories(*arrays, 3)
    start, moves, emits, rewards = read_pomdp(cb.export(problem, folder / "m.pomdp", observe).path)
    plain = np.maximum(rewards[0], -1)
    early = plain + written.discount * moves @ (rewards[0] - plain)  # a dead end is charged a step early
    flat = histories(start, moves, emits, early, 3)
    assert ahead.keys() == flat.keys()
    assert np.allclose([ahead[history] for history in flat], [*flat.values()], rtol=1e-12)


def test_sarsop_gets_the_flat_form_of_a_larger_world(tmp_path):
    problem = cb.problem_from_arrays(np.full((32, 32), 1 / 32), {"a": np.arange(32) == 1}, "a")
    assert cb.export(problem, tmp_path / "m.pomdpx", solver="sarsop").encoding == "flat"


def test_the_hidden_wedding_is_right_and_small(tmp_path):
    world = yaml.safe_load((ROOT / "examples/wedding.yaml").read_text())["world"]
    guest = np.array([[world["parts"]["bob"]["transitions"][a].get(b, 0) for b in "IEBCDS"] for a in "IEBCDS"])
    cells = list(itertools.product("IEBCDS", repeat=3))
    written = cb.export("wedding", tmp_path / "w.pomdp")
    meaning = index_map(written)
    chances = [[all(cell[int(n) - 1] == e[0].upper() for n in e[1:]) for cell in cells] for e in meaning["actions"]]
    dense = Dense(reduce(np.kron, [guest] * 3), np.array(chances, dtype=float), None, None, None)
    numbers = {"alice={}, bob={}, chris={}".format(*cell): number for number, cell in enumerate(cells)}
    assert_is_the_goal_pomdp(read_pomdp(written.path), meaning, dense, "hidden", numbers.get)
    assert written.bytes == written.path.stat().st_size <= 6_000_000


@pytest.mark.parametrize(
    ("name", "solver"), [("m.pomdp", None), ("m.pomdpx", None), ("m.pomdpx", "sarsop"), ("m.drn", None)]
)
def test_exports_are_repeatable_across_processes(cli, tmp_path, name, solver):
    cli("export", "otter", "-o", f"first/{name}", *(["--for", solver] if solver else []))
    cb.export("otter", tmp_path / "second" / name, solver=solver)
    for file in (name, f"{name}.map.json"):
        assert (tmp_path / "first" / file).read_bytes() == (tmp_path / "second" / file).read_bytes()


@pytest.mark.parametrize("name", ["m.pomdp", "m.pomdpx", "m.drn"])
def test_names_stay_in_the_map(tmp_path, name):
    awkward = "]]> <T: * #\n uniform"
    written = cb.export(cb.build_problem(coin(".", **{awkward: 0.5}) | {"name": awkward}), tmp_path / name)
    assert b"uniform" not in written.path.read_bytes()
    assert index_map(written)["actions"] == [awkward]


def long_shot():
    """The quick film fails only after four mishaps in a row, one time in 10,000."""
    moves = {str(n): {str(n + 1): 0.1, "show": 0.9} for n in range(1, 5)}
    moves = {"0": {"1": 1}, **moves, "5": {"end": 1}, "show": {"end": 1}, "end": {"end": 1}}
    world = {"start": "0", "transitions": moves, "events": {"1": ["a"], "show": ["b"], "end": {"c": 0.05}}}
    return cb.build_problem({"world": world, "story": "a b | c"})


@pytest.mark.parametrize("problem", ["launch", long_shot()])
def test_a_dead_end_is_no_bargain_under_the_discount(tmp_path, problem):
    """Value iteration on the export must find the value of the safe way, not of the gamble."""
    written = cb.export(problem, tmp_path / "m.pomdp", "full")
    start, moves, _, rewards = read_pomdp(written.path)
    values = np.zeros(len(start))
    for _ in range(1000):
        values = (rewards + written.discount * moves @ values).max(axis=0)
    chosen = (rewards + written.discount * moves @ values).argmax(axis=0)
    eventually = start @ np.linalg.matrix_power(moves[chosen, np.arange(len(start))], 4096)
    assert eventually[-1] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("m.pomdx", {}, "did you mean"),
        ("m.pomdp", {"solver": "despot"}, "reads only .pomdpx"),
        ("m.pomdp", {"solver": "sarsap"}, "did you mean 'sarsop'"),
        ("m.pomdp", {"discount": 1}, "between 0 and 1"),
        ("m.pomdp", {"discount": float("nan")}, "between 0 and 1"),
        ("m.drn", {"discount": 0.9}, "leave the discount out"),
    ],
)
def test_a_bad_request_writes_nothing(tmp_path, name, options, message):
    with pytest.raises(cb.InputError, match=message):
        cb.export("oulu", tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_an_export_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPORT_ENTRIES", limits.Limit(100, "probabilities in an export"))
    for name, solver in (("m.pomdp", None), ("m.pomdpx", "sarsop"), ("m.drn", None)):
        with pytest.raises(cb.LimitError, match="limit of 100 probabilities"):
            cb.export("oulu", tmp_path / name, solver=solver)


def test_a_failed_export_leaves_the_old_one(tmp_path, monkeypatch):
    def fail(layout, discount, native, stream, numerals):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    cb.export("oulu", tmp_path / "m.pomdp")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(cassandra, "write", fail)
    with pytest.raises(cb.OutputError, match="No space left"):
        cb.export("otter", tmp_path / "m.pomdp")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
