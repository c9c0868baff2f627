"""The world that a tally suggests: as it was counted, and as it might have been."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chronicle_bridge.base.errors import InputError, unknown
from chronicle_bridge.fitting.tally import CELLS, Tally

Shares = Callable[[Mapping[str, float]], Mapping[str, Any]]
"""Turns counts into chances."""
_LEAST_WEIGHT = 1e-12


def as_numbers(counts: Mapping[str, float]) -> dict[str, float]:
    total = sum(counts.values())
    return {name: count / total for name, count in counts.items()}


def as_fractions(counts: Mapping[str, float]) -> dict[str, str]:
    """The fractions are not reduced, so that they show the counts."""
    total = sum(counts.values())
    return {name: f"{count:.15g}/{total:.15g}" for name, count in counts.items()}


def resampled(generator: np.random.Generator) -> Shares:
    """Rubin's Bayesian bootstrap: each logged move or reading gets a weight drawn from the exponential distribution.

    Unlike drawing with replacement it drops no move, so a story that can be told still can.
    """

    def shares(counts: Mapping[str, float]) -> dict[str, float]:
        weights = np.maximum(generator.standard_gamma(list(counts.values())), _LEAST_WEIGHT)
        return dict(zip(counts, (weights / weights.sum()).tolist(), strict=True))

    return shares


@dataclass(frozen=True, eq=False)
class Estimate:
    """`prior` is added to the count of every move. `start` overrides the sequences' first states."""

    tally: Tally
    prior: float
    start: str | None
    story: str | None

    def __post_init__(self) -> None:
        if self.prior:
            CELLS.check(len(self.tally.moves) ** 2, f"{self.tally.source}: with a prior, the world")
        if self.start is not None and self.start not in self.tally.moves:
            raise InputError(
                f"{self.tally.source}: cannot start there: {unknown('state', self.start, self.tally.moves)}"
            )

    def fields(self, shares: Shares) -> dict[str, Any]:
        """Give what a problem file holds."""
        starts = self.tally.starts if self.start is None else {self.start: 1}
        start = shares(starts) if len(starts) > 1 else next(iter(starts))
        fields = {
            "world": _present(start=start, transitions=self.transitions(shares), events=self.events(shares)),
            "sensors": {sensor: _rules(readings, shares) for sensor, readings in self.tally.sensors.items()},
            "story": self.story,
        }
        return _present(**fields)

    def transitions(self, shares: Shares) -> dict[str, Mapping[str, Any]]:
        moves = self.tally.moves
        if self.prior:
            return {state: shares({to: row.get(to, 0) + self.prior for to in moves}) for state, row in moves.items()}
        return {state: shares(row) if row else {state: 1} for state, row in moves.items()}

    def events(self, shares: Shares) -> dict[str, Any]:
        """With no column of events, a story is about the states themselves."""
        if not self.tally.events:
            return {state: {state: 1} for state in self.tally.moves if self.story is not None}
        table: dict[str, dict[str, Any]] = {state: {} for state in self.tally.moves}
        for event, by_state in self.tally.events.items():
            occurring = {state: counts for state, counts in by_state.items() if counts[0]}
            for state, (hits, seen) in occurring.items():
                table[state][event] = shares(_present(hit=hits, miss=seen - hits))["hit"]
            if not occurring:
                table[next(iter(table))][event] = 0
        return _present(**table)


def _rules(readings: Mapping[str, Mapping[str, int]], shares: Shares) -> list[dict[str, Any]]:
    rules: list[dict[str, Any]] = [{"when": state, "emits": shares(row)} for state, row in readings.items() if row]
    if len(rules) < len(readings):
        pooled: Counter[str] = Counter()
        for row in readings.values():
            pooled.update(row)
        rules.append({"emits": shares(pooled)})
    return rules


def _present(**fields: Any) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value}
