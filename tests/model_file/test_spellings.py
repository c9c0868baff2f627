"""Random models in every spelling, against dense arithmetic and the solvers' own parsers. `FUZZ=10` draws more."""

import gzip
import os
import re
import subprocess

import numpy as np
import pytest
from dense_models import CassandraWriter, Dense, PomdpxWriter, distributions
from export_readers import best_value

import chronicle_bridge as cb

EFFORT = int(os.environ.get("FUZZ", "1"))
WRITERS = {".pomdp": CassandraWriter, ".pomdpx": PomdpxWriter}


def drawn(folder, suffix, count, strict=False):
    for seed in range(count * EFFORT):
        writer, path = WRITERS[suffix](seed, strict), folder / f"m{seed}{suffix}"
        path.write_text(writer.text)
        yield path, writer.meaning


def run(folder, *command):
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True, timeout=60).stdout


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_spelling_matches_dense_arithmetic(tmp_path, suffix):
    for path, meaning in drawn(tmp_path, suffix, 150):
        problem = cb.load_problem(path)
        assert problem.warnings == ()
        Dense.of(problem).assert_equals(meaning)


@pytest.mark.parametrize("target", WRITERS)
def test_a_conversion_reads_back(tmp_path, target):
    for path, meaning in drawn(tmp_path, ".pomdp", 25):
        back = Dense.of(cb.load_problem(cb.export(path, tmp_path / f"back{target}").path))
        if target == ".pomdpx":  # which has rewards only
            meaning = meaning._replace(payoffs=meaning.rewards, objective="reward")
        back.assert_equals(meaning)


@pytest.mark.parametrize("target", WRITERS)
@pytest.mark.parametrize(("name", "observe"), [("otter", "trail"), ("launch", "radio")])
def test_a_storys_export_reads_back(tmp_path, name, observe, target):
    back = Dense.of(cb.load_problem(cb.export(name, tmp_path / f"m{target}", observe).path))
    ours = cb.to_matrices(name, observe)
    assert np.allclose(back.moves, [matrix.toarray() for matrix in ours.transitions], rtol=0, atol=1e-12)
    assert np.allclose(back.emits, [matrix.toarray() for matrix in ours.observations], rtol=0, atol=1e-12)
    assert np.allclose(back.start, ours.start)
    assert np.array_equal(back.payoffs == 0, ours.cost.toarray().T == 0)


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_line_end_letter_case_and_gzip(tmp_path, suffix, encoding):
    writer = WRITERS[suffix](7)
    path = tmp_path / f"M{suffix.upper()}.GZ"
    path.write_bytes(gzip.compress(writer.text.replace("\n", "\r\n").encode(encoding)))
    Dense.of(cb.load_problem(path)).assert_equals(writer.meaning)


def test_an_observation_may_depend_on_the_state_before(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(10):
        moves, emits, rewards = (
            distributions(rng, 2, 3, 3),
            distributions(rng, 2, 3, 3, 2),
            rng.integers(9, size=(2, 3)),
        )
        path = Dense(np.full(3, 1 / 3), moves, emits[:, 0], rewards, 0.5).write(tmp_path / "m.pomdp")
        with path.open("a") as stream:
            for a, s, t in np.ndindex(2, 3, 3):
                stream.write(f"OO: {a} : {s} : {t} {emits[a, s, t, 0]} {emits[a, s, t, 1]}\n")
        # A state that remembers the one before it says the same in the usual way.
        pairs = np.einsum("ast,su->asut", moves, np.eye(3)).reshape(2, 3, 9)
        usual = np.full(9, 1 / 9), np.tile(pairs, (1, 3, 1)), emits.reshape(2, 9, 2), np.tile(rewards, 3)
        problem = cb.load_problem(path)
        assert problem.states == ("0", "1", "2")
        assert best_value(*Dense.of(problem)[:5], 4) == pytest.approx(best_value(*usual, 0.5, 4))


@pytest.mark.solver("pomdp-solve")
def test_pomdp_solve_reads_the_same_model(tmp_path):
    """Its exact values for three steps hold T, O, R, the sign and the discount."""
    for path, _ in drawn(tmp_path, ".pomdp", 25, strict=True):
        run(tmp_path, "pomdp-solve", "-pomdp", path.name, "-horizon", "3", "-o", "out")
        ours, numbers = Dense.of(cb.load_problem(path)), np.array((tmp_path / "out.alpha").read_text().split(), float)
        vectors = numbers.reshape(-1, len(ours.start) + 1)[:, 1:]
        for belief in [ours.start, *np.eye(len(ours.start))]:
            expected = best_value(belief, ours.moves, ours.emits, ours.rewards, ours.discount, 3)
            assert (vectors @ belief).max() == pytest.approx(expected, abs=1e-6), path.read_text()


@pytest.mark.solver("sarsop")
@pytest.mark.parametrize("suffix", WRITERS)
def test_sarsop_reads_the_same_model(tmp_path, suffix):
    """Its optimum of the file as it is must be that of our arrays, written out in full."""

    def bounds(path):
        table = run(tmp_path, "pomdpsol", path.name, "--precision", "0.001", "--timeout", "5").split("-\n")[-2]
        return tuple(map(float, table.split()[3:5]))

    for path, _ in drawn(tmp_path, suffix, 10, strict=True):
        text = path.read_text().replace("values: cost", "values: reward")  # which it would ignore
        path.write_text(re.sub(r"discount: \S+", "discount: 0.5", text))
        ours = Dense.of(cb.load_problem(path))
        assert bounds(path) == pytest.approx(bounds(ours.write(tmp_path / "plain.pomdp")), abs=2e-3), path.read_text()
