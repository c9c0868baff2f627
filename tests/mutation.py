"""Seeded damage to sample texts. `FUZZ=100` makes a hundred times as much."""

import os
import random
import re
from contextlib import suppress

import chronicle_bridge as cb

ROUNDS = 300 * int(os.environ.get("FUZZ", "1"))
PIECES = [
    *"\n\n\t ,,;|:-#&*!%?\"'{}[]()~+./\\\0\x85\u2028\ufeff\uffffé٣²",
    *("0", "1", "-1", "0.5", "1e308", "1e-320", "9" * 30, "NaN", "NA", "inf", "null", "1/0", "All", "V1", "sep=;\n"),
    *("<<: ", "&a ", "*a", "!<%ed%a0%80>", "%TAG", "\\ud800", "\\U00110000", "---\n", "{}", "[]", "counts", "states"),
    *("2024-13-01", "1/2/2024", "25:61", "within_edits(", "good_shots(", "{2,}", "insert=", "\n  "),
]


def mutants(samples, pieces=()):
    """Yield the samples, each with a few words, lines or signs dropped, doubled, swapped or replaced."""
    rng = random.Random(0)
    for _ in range(ROUNDS):
        text = rng.choice(samples)
        for _ in range(rng.choice([1, 1, 2, 3, 8])):
            words = re.findall(rng.choice([r"(?s)[\w.]+|.", r"(?s)[\w.]+|.", r".*\n?", r"(?s)."]), text) or [""]
            place, new = rng.randrange(len(words)), rng.choice([rng.choice([*PIECES, *pieces]), rng.choice(words), ""])
            words[place : place + rng.choice([0, 1, 1, 3])] = [new]
            text = "".join(words)
        yield text


def survives(read, texts):
    """Each text is read or refused, and some of each."""
    accepted = 0
    for text in texts:
        try:
            with suppress(cb.InputError):
                read(text)
                accepted += 1
        except Exception as error:
            error.add_note(f"The text was {text!r}")
            raise
    assert 0 < accepted < ROUNDS
