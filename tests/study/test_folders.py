"""Folders that grow, that are damaged, and that an earlier release made."""

import json
import shutil
from functools import partial

import pytest
from helpers import FIXTURES, coin, untimed

import chronicle_bridge as cb

pytestmark = pytest.mark.usefixtures("no_report")
POMCP = "pomcp:simulations=20"
launch = partial(cb.compare, "launch", "radio", episodes=7, seed=2)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(path, change):
    fields = json.loads(path.read_text())
    change(fields)
    path.write_text(json.dumps(fields))


def add_five(fields):
    fields["steps"] = [steps + 5 for steps in fields["steps"]]


def test_a_folder_grows_by_what_is_missing_and_equals_a_fresh_run(tmp_path, tasks):
    cb.compare("launch", "full", ["qmdp", POMCP], episodes=7, out=tmp_path)
    tasks.clear()
    more = partial(cb.compare, ["launch", "otter"], ["full", "hidden"], ["random", "qmdp", POMCP], episodes=11)
    grown = more(out=tmp_path)
    assert tasks.count(("measure", "full")) == 1
    assert [tasks.count(("solve", solver)) for solver in ("random", "qmdp", POMCP)] == [4, 3, 3]
    assert tasks.count((POMCP, range(5))) == 3
    assert untimed(grown) == untimed(more()) == untimed(cb.load_results(tmp_path))
    tasks.clear()
    assert untimed(more(out=tmp_path)) == untimed(grown)
    assert tasks == []


def test_episodes_against_the_clock_are_never_run_twice(tmp_path, tasks):
    for episodes in (3, 7):
        launch(solvers="pomcp", step_time=0.001, episodes=episodes, out=tmp_path)
    assert [numbers for solver, numbers in tasks if solver == "pomcp"] == [range(3), range(3, 5), range(5, 7)]


def test_rows_that_are_not_named_again_stay_in_the_table(tmp_path, tasks):
    launch(solvers=["random", "exact", lambda belief, story_state: "crew"], max_steps=99, out=tmp_path)
    tasks.clear()
    found = launch(solvers="qmdp", max_steps=99, out=tmp_path)
    assert tasks == [("solve", "qmdp"), ("qmdp", range(7))]
    assert [(row.solver, row.status) for row in found.results] == [
        ("random", "ok"),
        ("exact", "skipped"),
        ("<lambda>", "ok"),
        ("qmdp", "ok"),
    ]
    assert found.failures == []
    assert untimed(cb.load_results(tmp_path)) == untimed(found)


def test_fewer_episodes_delete_none(tmp_path, tasks):
    whole = launch(solvers="random", episodes=30, out=tmp_path).results[0]
    tasks.clear()
    (fewer,), (again,) = (launch(solvers="random", episodes=count, out=tmp_path).results for count in (9, 30))
    assert (tasks, fewer.recordings, again.estimate) == ([], whole.recordings[:9], whole.estimate)
    assert fewer.estimate == pytest.approx(launch(solvers="random", episodes=9).results[0].estimate, rel=1e-12)


def test_sweeps_and_repeats_take_up_the_plain_row(tmp_path, tasks):
    launch(solvers="qmdp", time=5, out=tmp_path)
    tasks.clear()
    found = launch(solvers="qmdp", sweep={"time": [5, 10]}, repeats=2, out=tmp_path)
    assert (len(found.results), tasks.count(("solve", "qmdp"))) == (4, 3)


@pytest.mark.parametrize("change", [{"seed": 1}, {"time": 5}, {"step_time": 1}, {"memory": "1G"}, {"max_steps": 99}])
def test_unlike_settings_are_refused_by_name(tmp_path, change):
    launch(solvers="greedy", out=tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(cb.InputError, match=f"different study .its {next(iter(change))} is"):
        launch(solvers=["greedy", "random"], out=tmp_path, **change)
    assert snapshot(tmp_path) == before


def test_another_problem_or_policy_of_the_same_name_is_refused(tmp_path):
    one, other = (cb.build_problem(coin("supersequence(a)", a=chance)) for chance in (0.5, 0.25))
    path, study = tmp_path / "mine.json", partial(cb.compare, solvers="random", episodes=5, out=tmp_path / "run")
    cb.solve(one, solver="qmdp").policy.save(path)
    study(one, policies=[path])
    with pytest.raises(cb.InputError, match="another 'problem'"):
        study(other)
    cb.solve(one, solver="greedy").policy.save(path)
    with pytest.raises(cb.InputError, match=r"policy 'mine\.json' is another"):
        study(one, policies=[path])


def test_litter_counts_as_nothing_and_other_files_are_left_alone(tmp_path):
    for name in (".DS_Store", "Thumbs.db", "desktop.ini", "._x", "results.csv"):
        (tmp_path / name).write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(cb.InputError, match="holds files but no study"):
        launch(solvers="greedy", out=tmp_path)
    assert snapshot(tmp_path) == before
    (tmp_path / "results.csv").unlink()
    assert launch(solvers="greedy", out=tmp_path).results[0].status == "ok"


BLOCK = "runs/launch-radio-random/episodes/000000000.json"
DAMAGE = {
    "edited block": (BLOCK, lambda path: edit(path, add_five)),
    "cut block": (BLOCK, lambda path: path.write_bytes(path.read_bytes()[:-90])),
    "unsealed block": (BLOCK, lambda path: edit(path, lambda fields: fields.pop("seal"))),
    "another row's block": (BLOCK, lambda path: shutil.copy(str(path).replace("-random", "-qmdp"), path)),
    "solve": ("runs/launch-radio-qmdp/solved.json", lambda p: edit(p, lambda f: f["row"].update(lower_bound=99))),
    "policy": ("runs/launch-radio-qmdp/policy.json", lambda p: edit(p, lambda f: f["plan"].update(rule="random"))),
    "lost policy": ("runs/launch-radio-qmdp/policy.json", lambda path: path.unlink()),
    "yardstick": ("yardsticks/launch-radio.npz", lambda path: path.write_bytes(b"PK")),
    "table": ("results.json", lambda path: path.write_text("{")),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_noticed_said_and_mended(tmp_path, kind):
    study, (name, spoil) = partial(launch, solvers=["random", "qmdp"], out=tmp_path), DAMAGE[kind]
    sound = untimed(study())
    spoil(tmp_path / name)
    if kind != "yardstick":
        with pytest.raises(cb.InputError, match=name):
            cb.load_results(tmp_path)
    mended = study()
    assert untimed(mended) == sound
    assert [name in warning for warning in mended.warnings] == [True]
    assert study().warnings == cb.load_results(tmp_path).warnings == []


@pytest.fixture
def released(tmp_path):
    """The fixtures are never regenerated: they stand for what users have stored."""
    return shutil.copytree(FIXTURES / "format-1-claims", tmp_path / "run")


@pytest.mark.parametrize("name", ["format-1", "format-1-claims"])
def test_a_released_folder_opens_whole_and_unchanged(name):
    before, stored = snapshot(FIXTURES / name), cb.load_results(FIXTURES / name)
    printed = json.loads((FIXTURES / name / "results.json").read_text())["results"]
    assert (stored.warnings, snapshot(FIXTURES / name)) == ([], before)
    for row, then in zip(stored.results, printed, strict=True):
        same = ["solver", "status", "reason", "episodes", "mean_steps", "ci95", "solve_seconds", "upper_bound"]
        assert [row.to_dict()[key] for key in same] == [then[key] for key in same]
        if row.policy:
            again = cb.simulate(row.policy, episodes=row.episodes, seed=stored.settings["seed"])
            assert (again.recordings, again.estimate) == (row.recordings, row.estimate)


def test_released_claims_are_no_longer_proofs(released):
    sarsop, pomcp, _, _ = cb.load_results(released).results
    assert (sarsop.lower_bound, sarsop.policy.lower_bound) == (None, None)
    assert sarsop.claimed_lower_bound == sarsop.progress[-1]["claimed_lower_bound"] == pytest.approx(11.186579)
    assert {point["lower_bound"] for point in sarsop.progress} == {None}
    assert (pomcp.estimator, pomcp.estimate) == ("plain mean", pomcp.mean_steps)


def test_a_released_folder_grows(released, tasks):
    launch(solvers=["greedy", POMCP, "qmdp"], out=released)
    assert tasks == [("solve", "qmdp"), ("qmdp", range(7))]
    more = partial(launch, solvers=["greedy", POMCP, "qmdp"], episodes=12)
    grown = more(out=released)
    assert [row.solver for row in grown.results[:2]] == ["sarsop", "exact"]
    assert ("solve", "greedy") not in tasks
    for row, fresh in zip(grown.results[2:], more().results, strict=True):
        assert (row.recordings, row.estimate_ci95) == (fresh.recordings, fresh.estimate_ci95)
    assert len(list(released.glob("earlier/*pomcp*/episodes/*.json"))) == 2
    assert untimed(cb.load_results(released)) == untimed(grown)


@pytest.mark.parametrize(
    ("pattern", "change"),
    [
        ("runs/*greedy/episodes/000000000.json", add_five),
        ("runs/*pomcp*/episodes/000000005.json", add_five),
        ("runs/*greedy/policy.json", lambda fields: fields["plan"].update(rule="random")),
    ],
)
def test_damage_to_a_released_folder_is_noticed(released, pattern, change):
    edit(next(released.glob(pattern)), change)
    mended = launch(solvers=["greedy", POMCP], out=released)
    assert ["has been edited" in warning for warning in mended.warnings] == [True]
    assert [row.mean_steps for row in mended.results[2:]] == [
        row.mean_steps for row in launch(solvers=["greedy", POMCP]).results
    ]
