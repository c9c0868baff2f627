"""Damaged policies and maps either open and run, or are refused with our own error. `EXAMPLES` sets the effort."""

import os
import random
import re
import shutil

import pytest
from helpers import FIXTURES

import chronicle_bridge as cb

ROUNDS = int(os.environ.get("EXAMPLES", "40"))
WORD = re.compile(rb'"[^"]*"|[-+.\w]+|\[[^][]*\]|\{[^{}]*\}')
WORDS = [b"", b"-1", b"0", b"1", b"2", b"77", b"0.5", b"1e308", b"-1e308", b"1e999", b"nan", b"NaN", b"9" * 25, b"X"]
WORDS += [
    b"null",
    b"true",
    b"[]",
    b"{}",
    b"[[0]]",
    b'""',
    b'"3"',
    b'"ahead"',
    b'"\\ud800"',
    b"\xff",
    b"\0",
    b"\n",
    b"<a>",
]


def damaged(data, chance):
    for _ in range(chance.choice([1, 1, 2, 4])):
        words = [found.span() for found in WORD.finditer(data)] or [(0, 0)]
        first, last = chance.choice(words[: chance.choice([40, len(words)])])
        if chance.random() < 0.2:
            last = chance.choice([last, first + 200, len(data)])
        data = data[:first] + chance.choice([*WORDS, data[first:last] * 2]) + data[last:]
    return data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("policy", "target"),
    [
        *((name, name) for name in ("flat.policy", "ahead.policy", "grid.alpha", "grid.pg")),
        ("grid.pg", "grid.alpha"),
        ("grid.pg", "grid.pomdp.map.json"),
        ("flat.policy", "flat.pomdp.map.json"),
        ("ahead.policy", "ahead.pomdpx.map.json"),
        *((name, name) for name in ("grid.alpha.json", "grid.pg.json")),
    ],
)
def test_damage_never_gives_a_traceback(tmp_path, policy, target):
    shutil.copytree(FIXTURES / "solver-output", tmp_path, dirs_exist_ok=True)
    problem, chance, refused = cb.load_problem("otter"), random.Random(policy + target), 0
    if policy.endswith(".json"):
        cb.read_policy(problem, tmp_path / policy.removesuffix(".json"), "trail").save(tmp_path / policy)
    whole = (tmp_path / target).read_bytes()
    for _ in range(ROUNDS):
        (tmp_path / target).write_bytes(damaged(whole, chance))
        try:
            opened = cb.read_policy(problem, tmp_path / policy, "trail")
            opened.save(tmp_path / "saved.json")
            assert opened.controller().next_event() in problem.events
        except cb.ChronicleError:
            refused += 1
    assert refused > ROUNDS / 10
