"""Seeded worlds of real size: animals that circle a map, and a crowded party."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import yaml

import chronicle_bridge as cb
from benchmarks.tools import ROOT

Fields = dict[str, Any]
_HABITS = ("drink", "graze", "hunt", "sleep")


def _animal(side: int, generator: np.random.Generator, pace: float = 1.0, prefix: str = "") -> Fields:
    """It drifts round the middle of a grid, and each of its habits has a square a third as wide as that."""
    middle, moves, events = (side - 1) / 2, {}, {}
    for row, column in product(range(side), repeat=2):
        weights = {f"c{row}_{column}": 1.0}
        for down, right in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            if 0 <= row + down < side and 0 <= column + right < side:
                drift = 3 if down * (middle - column) + right * (row - middle) > 0 else 0.5
                weights[f"c{row + down}_{column + right}"] = drift * generator.uniform(0.5, 1.5)
        moves[f"c{row}_{column}"] = {cell: pace * weight / sum(weights.values()) for cell, weight in weights.items()}
        moves[f"c{row}_{column}"][f"c{row}_{column}"] += 1 - pace
    for habit in _HABITS:
        top, left = generator.integers(side - side // 3 + 1, size=2)
        chance = float(generator.choice([0.5, 0.8, 1]))
        for row, column in product(range(side // 3), repeat=2):
            events.setdefault(f"c{top + row}_{left + column}", {})[prefix + habit] = chance
    return {"start": "c0_0", "transitions": moves, "events": events}


def roaming(side: int, seed: int, pace: float = 1.0) -> Fields:
    """One animal, whose collar names the right one of nine districts four times in five."""
    districts: dict[str, list[str]] = {}
    for row, column in product(range(side), repeat=2):
        districts.setdefault(f"d{3 * row // side}{3 * column // side}", []).append(f"c{row}_{column}")
    collar = [
        {"when": cells, "emits": dict.fromkeys(districts, 0.025) | {own: 0.8}} for own, cells in districts.items()
    ]
    return {
        "world": _animal(side, np.random.default_rng(seed), pace),
        "sensors": {"collar": collar},
        "recipients": {"film": "hunt drink sleep", "survey": "graze graze | drink drink"},
    }


def pair(side: int, seed: int) -> Fields:
    generator = np.random.default_rng(seed)
    return {
        "world": {"parts": {name: _animal(side, generator, prefix=f"{name}_") for name in ("lion", "zebra")}},
        "recipients": {"film": "zebra_graze lion_hunt", "survey": "lion_drink | zebra_drink"},
    }


def party(guests: int, seed: int) -> Fields:
    """The wedding, with each guest's chances shaken, and further guests who each want a clip of their dance."""
    fields, generator = yaml.safe_load((ROOT / "examples/wedding.yaml").read_text()), np.random.default_rng(seed)
    parts = fields["world"]["parts"]
    for number in range(4, guests + 1):
        parts[f"guest{number}"] = {**parts["bob"], "events": {"D": [f"d{number}"]}}
        fields["recipients"][f"guest{number}"] = f"d{number}"
    for part in parts.values():
        part["transitions"] = {state: _shaken(row, generator) for state, row in part["transitions"].items()}
    return fields


def _shaken(row: dict[str, float], generator: np.random.Generator) -> dict[str, float]:
    weights = np.array(list(row.values())) * generator.uniform(0.5, 1.5, len(row))
    return dict(zip(row, (weights / weights.sum()).tolist(), strict=True))


KINDS: dict[str, Callable[[int], Fields]] = {
    "map-400": lambda seed: roaming(20, seed),
    "map-3600": lambda seed: roaming(60, seed),
    "slow-100": lambda seed: roaming(10, seed, pace=0.08),
    "pair-1296": lambda seed: pair(6, seed),
    "party-5": lambda seed: party(5, seed),
}


def draw(kind: str, seed: int) -> cb.Problem:
    return cb.build_problem(KINDS[kind](seed) | {"name": f"{kind}, draw {seed}"})
