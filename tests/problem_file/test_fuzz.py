"""No text gives a traceback. `FUZZ=100` runs a hundred times as many."""

import json
import random
from pathlib import Path

import pytest
import yaml
from helpers import ROOT
from mutation import mutants, survives

import chronicle_bridge as cb

INPUTS = Path(__file__).parent / "inputs"
WORLD = {"start": "dry", "transitions": {"dry": {"dry": 1}}, "events": {"dry": ["a", "b", "c d"]}}
STORIES = ['supersequence(a{2,3} | ~b* "c d") & .+', "within_edits(a b?, 1.5, insert=1/2)", "good_shots(a+ b, a, b, 1)"]
LOGS = [
    "Title\nid,time,s,e,r\n1,2024-01-01 10:00,a,1,x\n2,2024-01-01 10:00,b,0,y\n1,2024-01-02,b,1,\n1,2024-01-03,a,,x",
    '"t" "id" "s" "e" "r"\n"1" 1.5 "p" "a" "u;v" 1\n"2" 2.5 "p" "b" NA 2\n"3" 3.5 "p" "a" "u" 1\n',
    "date;id;s;e;r\n01/02/2024 1:00 PM;1;a;x;1\n02/02/2024 1:00 PM;1;b;;1\n03/02/2024 1:00 PM;1;a;;2\n",
]


pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_problem_files(tmp_path):
    samples = [path.read_text() for path in (ROOT / "examples/launch.yaml", *sorted(INPUTS.glob("[ds]*.yaml")))]
    part = WORLD | {"start": {"dry": 0.5, "wet": 0.5}, "transitions": {"dry": {"wet": 1}, "wet": {"dry": 1}}}
    world = {"parts": {"p": part}, "joint_events": {"j": [{"when": {"p": ["wet"]}, "probability": 0.5}]}}
    table = {"start": 0, "accept": [1], "transitions": {0: {"j": 1}}, "otherwise": "stay"}
    fields = {"world": world, "stories": {"t": table}, "recipients": {"r": "t a"}}

    def read(text):
        (tmp_path / "p.yaml").write_text(text)
        cb.check(tmp_path / "p.yaml")

    survives(read, mutants([*samples, json.dumps(fields, indent=1), yaml.safe_dump(fields)]))


def test_stories():
    survives(lambda text: cb.screen(cb.build_problem({"world": WORLD, "story": text}), ["a", "b"]), mutants(STORIES))


def test_matrices(tmp_path):
    def read(text):
        (tmp_path / "m.csv").write_text(text)
        world = {
            "start": "dry",
            rng.choice(["transitions"] * 3 + ["counts"]): tmp_path / "m.csv",
            "events": {"wet": "a"},
        }
        chain = cb.build_problem(
            {"world": world | rng.choice([{}, {"states": ["dry", "wet"]}]), "story": "a"}
        ).world.chain
        assert chain.expect([1] * chain.size) == pytest.approx(1)

    rng = random.Random(0)
    survives(read, mutants([path.read_text() for path in sorted(INPUTS.rglob("*.csv"))]))


def test_logs(tmp_path):
    def read(text):
        (tmp_path / "log.csv").write_text(text)
        long = {"state": "s", "events": ["e"], "sensors": ["r"], "sequence": rng.choice(["id", None])}
        fitted = cb.fit(tmp_path / "log.csv", **rng.choice([long, long, {"wide": True}]), story=".", resamples=0)
        assert yaml.safe_load(fitted.text) == {"format_version": 1, **fitted.fields}

    rng = random.Random(0)
    survives(read, mutants(LOGS))
