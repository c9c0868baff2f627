"""The lower bound for a world of two independent halves, held at every pair of their points."""

from __future__ import annotations

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from chronicle_bridge.algorithms.pointbased.halves import Split
from chronicle_bridge.algorithms.pointbased.informed import seeing_floors
from chronicle_bridge.algorithms.pointbased.outcomes import CLOSED, Beliefs, Outcomes
from chronicle_bridge.base.arrays import Array, Floats, Ints, groups

_MOST_SWEEPS = 300
_MOST_CELLS = 25_000_000
_WALKERS, _MOST_STEPS = 1000, 1000
_HIGHEST, _ULP = 1e30, 2.0**-24
_GROWTH = 0.4
_LAXITY = 4
"""Each round goes on from the last one's values, so none need converge."""


_Key = tuple[int, int, int]
"""A known state, the half that is moved last (0 or 1), and the other half's factor."""


class _Backup(NamedTuple):
    """An action's cost is `fixed` plus its `terms`, in a table whose rows are the points of the half `side`."""

    action: int
    side: int
    fixed: Array
    terms: dict[_Key, Any]


class _Moved:
    """Tables of costs with one half moved already. Most actions leave one half alone, so they share these."""

    def __init__(self, split: Split, costs: list[Floats]) -> None:
        self.halves, self.costs, self.tables = split.halves, costs, dict[_Key, Floats]()

    def after(self, steps: Any, key: _Key) -> Floats:
        known, side, factor = key
        other, costs = self.halves[1 - side], self.costs[known]
        other.outcomes.spend((steps.nnz / steps.shape[0] / 12 + 1) * costs.size * (1 if key in self.tables else 3))
        if key not in self.tables:
            self.tables[key] = np.ascontiguousarray((other.steps[factor] @ (costs if side else costs.T)).T)
        return steps @ self.tables[key]

    def total(self, backup: _Backup) -> Floats:
        costs = [self.after(steps, key) for key, steps in backup.terms.items()] or [np.zeros_like(backup.fixed)]
        for more in (backup.fixed, *costs[1:]):
            costs[0] += more
        return costs[0]


class PairedBound:
    """`costs[known][i, j]` is a lower bound at the product of the halves' points i and j, at every moment."""

    def __init__(self, outcomes: Outcomes, split: Split) -> None:
        self.outcomes, self.split, self.generator = outcomes, split, np.random.default_rng(0)
        self.left, self.right = split.halves
        floors = seeing_floors(outcomes)
        self.costs = [_single(np.pad(own[split.grid], (0, 1))) for own in floors]
        self.choices: dict[int, Ints] = {}
        self.walked = np.zeros((3, 0), dtype=np.int64)
        self.visits: list[Floats] = []

    @property
    def bound(self) -> float:
        return float(self.costs[0][-1, -1])

    def refine(self, tolerance: float) -> None:
        """Add the points that matter most, while there is room, and solve again."""
        if not self.visits:
            self._settle(tolerance)
        if len(self.costs) * self.costs[0].size < _MOST_CELLS / (1 + _GROWTH) ** 2:
            left, right = (
                half.grow(visits, 30 + int(_GROWTH * len(half.points)))
                for half, visits in zip(self.split.halves, self.visits, strict=True)
            )
            self.costs = [_single(left @ (right @ own.T).T) for own in self.costs]
        self._settle(tolerance)

    def _settle(self, tolerance: float) -> None:
        for stage in self.outcomes.stages:
            self._solve(stage.tolist(), _LAXITY * tolerance)
        self._walk()

    def visited(self, most: int) -> Beliefs:
        """Give the beliefs that the finite model visits most, weighted by how often."""
        sites, counts = np.unique(self.walked, axis=1, return_counts=True)
        chosen = np.argsort(-counts, kind="stable")[:most]
        known, lefts, rights = sites[:, chosen]
        weights = np.zeros((len(chosen), self.outcomes.model.size))
        weights[:, self.split.grid] = self.left.points[lefts, :, None] * self.right.points[rights, None]
        return Beliefs(known, weights * counts[chosen, None] / _WALKERS)

    def _backups(self, known: int, stage: list[int]) -> list[_Backup]:
        """Work out once what follows each open action outside the stage."""
        outcomes, halves, backups, exits = self.outcomes, self.split.halves, [], _Moved(self.split, self.costs)
        for action in outcomes.menu[known][outcomes.menu[known] != CLOSED].tolist():
            targets = np.repeat(outcomes.graph.following[known, action], outcomes.readings).tolist()
            factors = self.split.factors[outcomes.kinds[action]]
            side = int(len(set(factors[:, 1])) > len(set(factors[:, 0])))
            terms: dict[_Key, Any] = {}
            for target, own in zip(targets, factors.tolist(), strict=True):
                steps, key = halves[side].steps[own[side]], (target, side, own[1 - side])
                if not outcomes.graph.accepting[target] and steps.nnz:
                    terms[key] = terms[key] + steps if key in terms else steps
            fixed = np.full(
                (self.costs[known].T if side else self.costs[known]).shape,
                outcomes.graph.costs[known, action],
                np.float32,
            )
            for key in [key for key in terms if key[0] not in stage]:
                fixed += exits.after(terms.pop(key), key)
            backups.append(_Backup(action, side, fixed, terms))
        return backups

    def _solve(self, stage: list[int], tolerance: float) -> None:
        plans = {known: self._backups(known, stage) for known in stage}
        for _ in range(_MOST_SWEEPS):
            if max(self._sweep(known, backups) for known, backups in plans.items()) < tolerance:
                break
        for known, backups in plans.items():
            moved = _Moved(self.split, self.costs)
            costs = [moved.total(backup).T if backup.side else moved.total(backup) for backup in backups]
            self.choices[known] = np.array([backup.action for backup in backups], dtype=np.int32)[
                np.argmin(costs, axis=0)
            ]

    def _sweep(self, known: int, backups: list[_Backup]) -> float:
        moved, least = _Moved(self.split, self.costs), dict[int, Floats]()
        for backup in backups:
            costs = moved.total(backup)
            least[backup.side] = np.minimum(least.get(backup.side, costs), costs, out=costs)
        best = reduce(np.minimum, (costs.T if side else costs for side, costs in sorted(least.items())))
        # Nothing is negative, so each rounding on the way to a sum adds at most one relative error.
        roundings = (self.left.widest + self.right.widest + 2) * self.outcomes.count + 8
        before = self.costs[known]
        self.costs[known] = np.maximum(before, np.minimum(best * np.float32(1 - roundings * _ULP), _HIGHEST), order="C")
        return float((self.costs[known] - before)[before < _HIGHEST * _ULP].max(initial=0))

    def _walk(self) -> None:
        """Send robots through the finite model, and count the factors that they meet at each point."""
        outcomes, halves = self.outcomes, self.split.halves
        sites = np.repeat([[0], [len(self.left.points)], [len(self.right.points)]], _WALKERS, axis=1)
        self.visits, walked = [np.zeros(half.chances.shape) for half in halves], list[Ints]()
        while (sites := sites[:, outcomes.stage_of[sites[0]] >= 0]).size and len(walked) < _MOST_STEPS:
            outcomes.spend(400_000)
            walked.append(sites.copy())
            actions, draws = np.empty_like(sites[0]), self.generator.random(sites.shape)
            for known, own in groups(sites[0]):
                actions[own] = self.choices[known][sites[1, own], sites[2, own]]
            factors = self.split.factors[outcomes.kinds[actions]]
            chances = self.left.chances[factors[..., 0], sites[1, :, None]]
            totals = np.cumsum(chances * self.right.chances[factors[..., 1], sites[2, :, None]], axis=1)
            results = (totals[:, :-1] <= draws[0, :, None] * totals[:, -1:]).sum(axis=1)
            sites[0] = outcomes.graph.following[sites[0], actions, results // outcomes.readings]
            for side, half in enumerate(halves):
                met = factors[np.arange(len(results)), results, side]
                np.add.at(self.visits[side], (met, sites[side + 1]), 1)
                sites[side + 1] = half.draw(sites[side + 1], met, draws[side + 1])
        self.walked = np.concatenate(walked, axis=1)[:, _WALKERS:]


def _single(costs: Floats) -> Floats:
    """Round down to single precision, which halves the time of a sweep."""
    return (np.minimum(costs, _HIGHEST) * (1 - 2 * _ULP)).astype(np.float32, order="C")
