"""Model files, converted. The optimum of a few steps is found by brute force on both sides."""

import json
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from export_readers import best_value, read_drn, read_pomdp, read_pomdpx
from helpers import ROOT

import chronicle_bridge as cb

TIGER = ROOT / "examples" / "tiger.pomdp"
READERS = {".pomdp": read_pomdp, ".pomdpx": read_pomdpx}
DISCOUNT, DEPTH = 0.8, 3


class Drawn(NamedTuple):
    path: Path
    start: np.ndarray
    moves: np.ndarray
    emits: np.ndarray
    rewards: np.ndarray

    def value(self, observe):
        """The robot sees the place at the start and after each step, and under `full` the whole state."""
        seen = np.eye(6) if observe == "full" else np.repeat(np.eye(2), 3, axis=0)
        emits = (seen[:, :, None] * self.emits[:, :, None]).reshape(2, 6, -1)
        return sum(best_value(self.start * told, self.moves, emits, self.rewards, DISCOUNT, DEPTH) for told in seen.T)


def drawn(folder, seed):
    """An observed place and a hidden mood. The seed's bits make the place's moves or start sure, or tie the two."""
    random, (sure_moves, sure_start, tied) = np.random.default_rng(seed), (seed >> bit & 1 for bit in range(3))

    def rows(*shape):
        weights = (
            random.random(shape) * (random.random(shape) < 0.6) + np.eye(shape[-1])[random.integers(2, size=shape[:-1])]
        )
        return weights / weights.sum(axis=-1, keepdims=True)

    def table(variable, parents, values, tag="CondProb"):
        kind, numbers = "ProbTable" if tag == "CondProb" else "ValueTable", " ".join(map(repr, values.ravel().tolist()))
        entry = f"<Entry><Instance>{'- ' * values.ndim}</Instance><{kind}>{numbers}</{kind}></Entry>"
        return (
            f"<{tag}><Var>{variable}</Var><Parent>{parents}</Parent><Parameter type='TBL'>{entry}</Parameter></{tag}>"
        )

    places = np.eye(2)[random.integers(2, size=(2, 2, 1))].repeat(3, axis=2) if sure_moves else rows(2, 2, 3, 2)
    moods = rows(2, 2, 3, 2, 3) if tied else rows(2, 2, 3, 3)
    first = np.array([0.0, 1.0] if sure_start else [0.3, 0.7]), rows(3)
    emits, rewards = rows(2, 2, 3, 2), random.normal(size=(2, 2, 3))
    path = folder / "drawn.pomdpx"
    path.write_text(f"""<?xml version="1.0"?><pomdpx version="1.0"><Discount>{DISCOUNT}</Discount><Variable>
<StateVar vnamePrev="m0" vnameCurr="m1"><ValueEnum>calm cross glad</ValueEnum></StateVar>
<StateVar vnamePrev="p0" vnameCurr="p1" fullyObs="true"><ValueEnum>in out</ValueEnum></StateVar>
<ObsVar vname="o"><ValueEnum>hum hush</ValueEnum></ObsVar>
<ActionVar vname="a"><ValueEnum>go stay</ValueEnum></ActionVar>
<RewardVar vname="r"/></Variable>
<InitialStateBelief>{table("p0", "null", first[0])}{table("m0", "null", first[1])}</InitialStateBelief>
<StateTransitionFunction>{table("p1", "a p0 m0", places)}{table("m1", "a p0 m0" + " p1" * tied, moods)}
</StateTransitionFunction><ObsFunction>{table("o", "a p1 m1", emits)}</ObsFunction>
<RewardFunction>{table("r", "a p0 m0", rewards, "Func")}</RewardFunction></pomdpx>""")
    moves = places[..., None] * (moods if tied else moods[..., None, :])
    return Drawn(path, np.outer(*first).ravel(), moves.reshape(2, 6, 6), emits.reshape(2, 6, 2), rewards.reshape(2, 6))


def has_opening(written):
    return any("opening" in state for state in json.loads(written.map_path.read_text())["states"])


@pytest.mark.parametrize("observe", ["hidden", "full"])
@pytest.mark.parametrize("seed", range(8))
def test_every_conversion_has_the_same_optimum(tmp_path, seed, observe):
    model = drawn(tmp_path, seed)
    expected = pytest.approx(model.value(observe), abs=1e-11)
    for name, solver in ("m.pomdp", None), ("m.pomdp", "sarsop"), ("m.pomdpx", "despot"), ("m.pomdpx", "sarsop"):
        written = cb.export(model.path, tmp_path / name, observe, solver=solver)
        arrays = READERS[written.path.suffix](written.path)
        assert np.abs(arrays[1].sum(axis=2) - 1).max() < 1e-12
        assert np.abs(arrays[2].sum(axis=2) - 1).max() < 1e-12
        if written.encoding == "observed":
            assert Drawn(None, *arrays).value(observe) == expected
        else:
            assert best_value(*arrays, written.discount, DEPTH + has_opening(written)) == expected
    assert (written.encoding == "observed") == (observe == "hidden" and seed not in (4, 6))
    sparse = cb.to_matrices(model.path, observe)
    arrays = [np.array([matrix.toarray() for matrix in own]) for own in (sparse.transitions, sparse.observations)]
    depth = DEPTH + (sparse.story_states[-1] < 0)
    assert best_value(sparse.start, *arrays, -sparse.cost.toarray().T, sparse.discount, depth) == expected

    written = cb.export(model.path, tmp_path / "m.drn", observe)
    start, moves, emits, rewards = read_drn(written.path)
    assert rewards.max() <= 0
    assert np.abs(moves.sum(axis=2) - 1).max() < 1e-12
    shift = json.loads(written.map_path.read_text())["offset"] * (1 - DISCOUNT**DEPTH)
    assert best_value(start, moves, emits, rewards, 1, DEPTH + has_opening(written)) + shift == expected


@pytest.mark.parametrize("suffix", [".pomdp", ".pomdpx"])
def test_a_conversion_reads_back_as_the_same_model(tmp_path, suffix):
    first, second = cb.load_problem(TIGER), cb.load_problem(cb.export(TIGER, tmp_path / f"t{suffix}").path)
    assert (second.states, second.events) == (first.states, first.events)
    cb.solve(first, solver="qmdp").policy.save(tmp_path / "saved.json")
    assert cb.read_policy(second, tmp_path / "saved.json").solver == "qmdp"  # so the fingerprints are equal


def test_observed_variables_stay_observed(tmp_path):
    model = drawn(tmp_path, 0)
    written = cb.export(model.path, tmp_path / "m.pomdpx")
    assert 'fullyObs="true">\n<ValueEnum>in out<' in written.path.read_text()
    assert np.allclose(read_pomdpx(written.path)[1], model.moves, rtol=0, atol=1e-14)


COSTLY = """discount: {}
values: cost
states: near far
actions: wait {}
observations: 1
start: far
T: wait identity
T: 1 : * : near 1
O: * uniform
R: wait : far : * : * 3
R: 1 : far : near : * 5000000000
"""


def test_a_plain_conversion_keeps_the_sense_and_a_discount_of_one(tmp_path):
    (tmp_path / "c.pomdp").write_text(COSTLY.format(1, "walk"))
    plain = cb.export(tmp_path / "c.pomdp", tmp_path / "plain.pomdp")
    assert "discount: 1\nvalues: cost\nstates: near far\nactions: wait walk\n" in plain.path.read_text()
    assert "SARSOP ignores" in plain.warnings[0]
    dialect = cb.export(tmp_path / "c.pomdp", tmp_path / "s.pomdp", solver="sarsop")
    assert "values: reward" in dialect.path.read_text()
    assert " -5000000000.0\n" in dialect.path.read_text()  # the solvers' whole numbers have 32 bits
    assert (dialect.warnings, dialect.discount < 1) == ((), True)
    assert read_pomdp(plain.path)[3].tolist() == read_pomdp(dialect.path)[3].tolist() == [[0, -3], [0, -5e9]]


@pytest.mark.parametrize("name", ["reset", "3", "é", "a&lt;b", "a.b"])
def test_a_name_that_a_parser_could_misread_stays_in_the_map(tmp_path, name):
    path = drawn(tmp_path, 3).path
    path.write_text(path.read_text().replace("go stay", f"go {name}"), encoding="utf-8")
    written = cb.export(path, tmp_path / "m.pomdp")
    assert "\nactions: 2\nobservations: hum hush\n" in written.path.read_text()
    assert json.loads(written.map_path.read_text())["actions"] == ["go", name.replace("&lt;", "<")]


def run(folder, *command):
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120)


def earned(policy):
    return cb.simulate(policy, episodes=300).estimate


@pytest.mark.solver("sarsop")
@pytest.mark.parametrize("seed", [0, 6])
def test_sarsop_earns_the_same_on_the_original_and_on_each_export(tmp_path, seed):
    model, values = drawn(tmp_path, seed), []
    exports = [cb.export(model.path, tmp_path / name, solver="sarsop").path for name in ("a.pomdp", "b.pomdpx")]
    for path in [*exports, model.path]:
        run(tmp_path, "pomdpsol", path.name, "--precision", "0.02", "--output", f"{path.stem}.policy")
        policy = cb.read_policy(model.path, path.with_suffix(".policy"))
        assert len(policy.warnings) == (path == model.path)
        values.append(earned(policy))
    assert values == pytest.approx([values[0]] * 3, abs=0.02)
    assert values[0] > earned(cb.solve(model.path, solver="random").policy) + 0.1


@pytest.mark.solver("pomdp-solve")
@pytest.mark.parametrize("suffix", [".alpha", ".pg"])
def test_pomdp_solve_on_an_original_of_costs(tmp_path, suffix):
    (tmp_path / "c.pomdp").write_text(COSTLY.format(0.5, "walk").replace("5000000000", "4"))
    run(tmp_path, "pomdp-solve", "-pomdp", "c.pomdp", "-o", "out", "-method", "grid")
    assert earned(cb.read_policy(tmp_path / "c.pomdp", tmp_path / f"out{suffix}")) == pytest.approx(4)


def test_a_policy_that_may_have_maximised_costs_is_warned_of(tmp_path):
    (tmp_path / "c.pomdp").write_text(COSTLY.format(0.5, "walk"))
    vectors = '<AlphaVector vectorLength="2"><Vector action="0">0 6</Vector></AlphaVector>'
    (tmp_path / "out.policy").write_text(f"<Policy>{vectors}</Policy>")
    assert "highest cost" in cb.read_policy(tmp_path / "c.pomdp", tmp_path / "out.policy").warnings[-1]


def test_flat_vectors_for_observed_variables_need_a_map(tmp_path):
    (tmp_path / "out.alpha").write_text("0\n1 2 3 4 5 6\n")
    with pytest.raises(cb.InputError, match="numbers are uncertain"):
        cb.read_policy(drawn(tmp_path, 3).path, tmp_path / "out.alpha")


def test_a_map_fits_under_any_discount(tmp_path):
    written = cb.export(TIGER, tmp_path / "t.pomdp", discount=0.5)
    (tmp_path / "t.alpha").write_text("0\n-2 -2\n")
    assert written.discount == 0.5
    for discount in (None, 0.5, 0.7):
        assert cb.read_policy(cb.load_problem(TIGER, discount=discount), tmp_path / "t.alpha").warnings == ()
