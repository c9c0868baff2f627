"""Programs written against a release keep working. Each fixture folder was made with that release."""

import importlib.metadata
import json
import shutil

import pytest
import surface
from helpers import FIXTURES

import chronicle_bridge as cb
from chronicle_bridge.backends import registry

RELEASE = FIXTURES / "release-1"
PROMISED = json.loads((RELEASE / "surface.json").read_text())


def test_every_name_is_still_there():
    assert set(PROMISED["attributes"]) - set(surface.api()["attributes"]) == set()


@pytest.mark.parametrize("name", PROMISED["calls"])
def test_every_call_still_means_the_same(name):
    now = surface.api()["calls"][name]
    for place, (parameter, positional, default) in enumerate(PROMISED["calls"][name]):
        found = now[place] if positional else next(each for each in now if each[0] == parameter)
        assert found[0] == parameter
        assert found[1] >= positional
        assert default in (None, found[2])
        now[now.index(found)] = [parameter, positional, "given"]
    assert [parameter for parameter, _, default in now if default is None] == []


def test_every_flag_and_key_is_still_there():
    assert set(PROMISED["flags"]) - set(surface.flags()) == set()
    assert set(PROMISED["keys"]) - set(surface.json_keys()) == set()


def test_seeded_episodes_are_the_same():
    assert surface.seeded() == PROMISED["seeded"]


@pytest.mark.parametrize(("problem", "observe", "optimum"), [("oulu", "guard", 36.503), ("tiger", "hidden", 19.3711)])
def test_the_released_plugin_works_even_on_a_model_file(monkeypatch, tmp_path, problem, observe, optimum):
    shutil.copy(RELEASE / "informed_solver.py", tmp_path / "released_plugin.py")
    monkeypatch.syspath_prepend(tmp_path)
    point = importlib.metadata.EntryPoint("informed", "released_plugin:Informed", registry.ENTRY_POINTS)
    monkeypatch.setattr(registry, "_plugins", lambda: {"informed": point})
    row = cb.compare(problem, observe, "informed", episodes=200).results[0]
    assert (row.status, row.warnings) == ("ok", []), row.reason
    assert row.estimate == pytest.approx(optimum, rel=0.05)
    assert row.lower_bound < optimum if row.objective == "steps" else row.upper_bound > optimum
