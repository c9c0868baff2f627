"""The factored lower bound: convex interpolation for a world of two independent factors.

If b1 is a mixture of one factor's belief points and b2 of the other's, then b1 x b2 is a mixture of all their products.
So 2n points give a grid of n^2 beliefs, and a Bellman backup on it is a product of three matrices:

    V <- min over a of c(a) + sum over o of L(a, o) V R(a, o)^T.
"""

from __future__ import annotations

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from chronicle_bridge.algorithms.pointbased.stories.dynamics import CLOSED, Dynamics, WeightedBeliefs
from chronicle_bridge.algorithms.pointbased.stories.factorisation import Factorisation
from chronicle_bridge.algorithms.pointbased.stories.fast_informed_bound import mdp_lower_bounds
from chronicle_bridge.base.arrays import Array, Floats, Ints, groups

_MOST_SWEEPS = 300
_MOST_CELLS = 25_000_000
_EPISODES, _MOST_STEPS = 1000, 1000
_HIGHEST, _ULP = 1e30, 2.0**-24
_GROWTH = 0.4
_TOLERANCE_FACTOR = 4
"""Each round goes on from the last one's values, so none need converge."""


_Key = tuple[int, int, int]
"""An observed state, the factor whose step is applied last (0 or 1), and the other factor's likelihood."""


class _Backup(NamedTuple):
    """An action's cost is `fixed` plus its `terms`, in a table whose rows are the points of the factor `side`."""

    action: int
    side: int
    fixed: Array
    terms: dict[_Key, Any]


class _PartialProducts:
    """Tables of costs to which one factor's step is already applied. Most actions tell nothing of one factor, so
    they share these.
    """

    def __init__(self, factorisation: Factorisation, costs: list[Floats]) -> None:
        self.factors, self.costs, self.tables = factorisation.factors, costs, dict[_Key, Floats]()

    def applied(self, steps: Any, key: _Key) -> Floats:
        observed, side, likelihood = key
        other, costs = self.factors[1 - side], self.costs[observed]
        other.dynamics.spend((steps.nnz / steps.shape[0] / 12 + 1) * costs.size * (1 if key in self.tables else 3))
        if key not in self.tables:
            self.tables[key] = np.ascontiguousarray((other.steps[likelihood] @ (costs if side else costs.T)).T)
        return steps @ self.tables[key]

    def total(self, backup: _Backup) -> Floats:
        costs = [self.applied(steps, key) for key, steps in backup.terms.items()] or [np.zeros_like(backup.fixed)]
        for more in (backup.fixed, *costs[1:]):
            costs[0] += more
        return costs[0]


class FactoredBound:
    """`costs[observed][i, j]` is a lower bound at the product of the factors' points i and j, at every moment."""

    share = 0.6
    """It asks for so much of the search's work because its first turns gain little, and its later ones much."""

    def __init__(self, dynamics: Dynamics, factorisation: Factorisation) -> None:
        self.dynamics, self.factorisation, self.generator = dynamics, factorisation, np.random.default_rng(0)
        self.left, self.right = factorisation.factors
        state_bounds = mdp_lower_bounds(dynamics)
        self.costs = [_single(np.pad(table[factorisation.grid], (0, 1))) for table in state_bounds]
        self.choices: dict[int, Ints] = {}
        self.sampled = np.zeros((3, 0), dtype=np.int64)
        self.visits: list[Floats] = []

    @property
    def bound(self) -> float:
        return float(self.costs[0][-1, -1])

    def improve(self, tolerance: float) -> None:
        """Add the points that matter most, while there is room, and solve again."""
        if not self.visits:
            self._settle(tolerance)
        if len(self.costs) * self.costs[0].size < _MOST_CELLS / (1 + _GROWTH) ** 2:
            left, right = (
                factor.grow(visits, 30 + int(_GROWTH * len(factor.points)))
                for factor, visits in zip(self.factorisation.factors, self.visits, strict=True)
            )
            self.costs = [_single(left @ (right @ table.T).T) for table in self.costs]
        self._settle(tolerance)

    def _settle(self, tolerance: float) -> None:
        for layer in self.dynamics.layers:
            self._solve(layer.tolist(), _TOLERANCE_FACTOR * tolerance)
        self._simulate()

    def visited(self, most: int) -> WeightedBeliefs:
        """Give the beliefs that the finite model visits most, weighted by how often."""
        positions, counts = np.unique(self.sampled, axis=1, return_counts=True)
        chosen = np.argsort(-counts, kind="stable")[:most]
        observed, lefts, rights = positions[:, chosen]
        weights = np.zeros((len(chosen), self.dynamics.model.size))
        weights[:, self.factorisation.grid] = self.left.points[lefts, :, None] * self.right.points[rights, None]
        return WeightedBeliefs(observed, weights * counts[chosen, None] / _EPISODES)

    def _backups(self, observed: int, layer: list[int]) -> list[_Backup]:
        """Work out once what follows each open action outside the layer."""
        dynamics, factors, backups, exits = (
            self.dynamics,
            self.factorisation.factors,
            [],
            _PartialProducts(self.factorisation, self.costs),
        )
        for action in dynamics.action_table[observed][dynamics.action_table[observed] != CLOSED].tolist():
            targets = np.repeat(dynamics.graph.following[observed, action], dynamics.observations).tolist()
            likelihoods = self.factorisation.likelihoods[dynamics.kinds[action]]
            side = int(len(set(likelihoods[:, 1])) > len(set(likelihoods[:, 0])))
            terms: dict[_Key, Any] = {}
            for target, pair in zip(targets, likelihoods.tolist(), strict=True):
                steps, key = factors[side].steps[pair[side]], (target, side, pair[1 - side])
                if not dynamics.graph.accepting[target] and steps.nnz:
                    terms[key] = terms[key] + steps if key in terms else steps
            fixed = np.full(
                (self.costs[observed].T if side else self.costs[observed]).shape,
                dynamics.graph.costs[observed, action],
                np.float32,
            )
            for key in [key for key in terms if key[0] not in layer]:
                fixed += exits.applied(terms.pop(key), key)
            backups.append(_Backup(action, side, fixed, terms))
        return backups

    def _solve(self, layer: list[int], tolerance: float) -> None:
        plans = {observed: self._backups(observed, layer) for observed in layer}
        for _ in range(_MOST_SWEEPS):
            if max(self._sweep(observed, backups) for observed, backups in plans.items()) < tolerance:
                break
        for observed, backups in plans.items():
            moved = _PartialProducts(self.factorisation, self.costs)
            least = np.full_like(self.costs[observed], np.inf)
            choices = self.choices[observed] = np.full(least.shape, backups[0].action, np.int32)
            for backup in backups:
                costs = np.ascontiguousarray(moved.total(backup).T) if backup.side else moved.total(backup)
                choices[costs < least] = backup.action
                np.minimum(least, costs, out=least)

    def _sweep(self, observed: int, backups: list[_Backup]) -> float:
        moved, least = _PartialProducts(self.factorisation, self.costs), dict[int, Floats]()
        for backup in backups:
            costs = moved.total(backup)
            least[backup.side] = np.minimum(least.get(backup.side, costs), costs, out=costs)
        best = reduce(np.minimum, (costs.T if side else costs for side, costs in sorted(least.items())))
        # Nothing is negative, so each rounding on the way to a sum adds at most one relative error.
        roundings = (self.left.widest + self.right.widest + 2) * self.dynamics.count + 8
        before = self.costs[observed]
        self.costs[observed] = np.maximum(
            before, np.minimum(best * np.float32(1 - roundings * _ULP), _HIGHEST), order="C"
        )
        return float((self.costs[observed] - before)[before < _HIGHEST * _ULP].max(initial=0))

    def _simulate(self) -> None:
        """Play episodes in the finite model, and count the likelihoods that they meet at each point."""
        dynamics, factors = self.dynamics, self.factorisation.factors
        positions = np.repeat([[0], [len(self.left.points)], [len(self.right.points)]], _EPISODES, axis=1)
        self.visits, sampled = [np.zeros(factor.chances.shape) for factor in factors], list[Ints]()
        while (positions := positions[:, dynamics.layer_of[positions[0]] >= 0]).size and len(sampled) < _MOST_STEPS:
            dynamics.spend(400_000)
            sampled.append(positions.copy())
            actions, draws = np.empty_like(positions[0]), self.generator.random(positions.shape)
            for observed, rows in groups(positions[0]):
                actions[rows] = self.choices[observed][positions[1, rows], positions[2, rows]]
            likelihoods = self.factorisation.likelihoods[dynamics.kinds[actions]]
            chances = self.left.chances[likelihoods[..., 0], positions[1, :, None]]
            totals = np.cumsum(chances * self.right.chances[likelihoods[..., 1], positions[2, :, None]], axis=1)
            results = (totals[:, :-1] <= draws[0, :, None] * totals[:, -1:]).sum(axis=1)
            positions[0] = dynamics.graph.following[positions[0], actions, results // dynamics.observations]
            for side, factor in enumerate(factors):
                met = likelihoods[np.arange(len(results)), results, side]
                np.add.at(self.visits[side], (met, positions[side + 1]), 1)
                positions[side + 1] = factor.draw(positions[side + 1], met, draws[side + 1])
        self.sampled = np.concatenate(sampled, axis=1)[:, _EPISODES:]


def _single(costs: Floats) -> Floats:
    """Round down to single precision, which halves the time of a sweep."""
    return (np.minimum(costs, _HIGHEST) * (1 - 2 * _ULP)).astype(np.float32, order="C")
