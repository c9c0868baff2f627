"""The beliefs at which lower bounds are held, and how any other belief is mixed from them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from chronicle_bridge.algorithms.pointbased.informed import seeing_corners
from chronicle_bridge.algorithms.pointbased.interpolation import mixtures
from chronicle_bridge.algorithms.pointbased.outcomes import Beliefs, Outcomes
from chronicle_bridge.base.arrays import Floats, Ints, groups
from chronicle_bridge.model.interface import FINITE_BELOW

_CORNER_SITES = 256
"""In a larger world the corners keep their informed bound."""


class Sites:
    """`costs[site, i]` is a lower bound on the cost of the i-th open action. A *pair* is a flat index into it.

    A *corner* is a belief that is sure of the state. In a small world the corners are the first sites. The rest are
    *points*, and site `first + i` is `points[i]`.
    """

    def __init__(self, outcomes: Outcomes) -> None:
        self.outcomes, self._corners = outcomes, seeing_corners(outcomes)
        count, self.size, self.width = self._corners.shape
        self.first = count * self.size * (self.size <= _CORNER_SITES)
        self.costs = self._corners.reshape(-1, self.width)[: self.first]
        self.known = np.arange(self.first) // self.size
        self.points = np.zeros((0, self.size))
        self._numbers: dict[tuple[int, int], int] = {}
        self._probe = np.random.default_rng(0).random(self.size)

    @property
    def corners(self) -> Floats:
        """A view of the corners' bounds, as `[known, s, i]`."""
        return self.costs[: self.first].reshape(self._corners.shape) if self.first else self._corners

    def beliefs(self, sites: Ints) -> Beliefs:
        weights, corner = np.zeros((len(sites), self.size)), sites < self.first
        weights[corner, sites[corner] % self.size] = 1
        weights[~corner] = self.points[sites[~corner] - self.first]
        return Beliefs(self.known[sites], weights)

    def from_corners(self, beliefs: Beliefs) -> Floats:
        costs = np.empty((len(beliefs.known), self.width))
        for known, rows in groups(beliefs.known):
            costs[rows] = beliefs.weights[rows] @ self.corners[known]
        return costs

    def _keys(self, beliefs: Beliefs) -> list[tuple[int, int]]:
        """Give equal keys to beliefs that are equal but for rounding."""
        marks = np.rint((np.sqrt(beliefs.weights) + (beliefs.weights > 0)) @ self._probe * 1e10).astype(np.int64)
        return list(zip(beliefs.known.tolist(), marks.tolist(), strict=True))

    def add(self, beliefs: Beliefs, costs: Floats) -> None:
        """Make points of those beliefs that are not sites yet. They must sum to 1."""
        usable, fresh = least(costs) < FINITE_BELOW, []
        if self.first and len(self.points):
            usable &= (beliefs.weights > 0).sum(axis=1) > 1
        for place, key in enumerate(self._keys(beliefs)):
            if (usable[place] or not self._numbers) and key not in self._numbers:
                self._numbers[key] = self.first + len(self._numbers)
                fresh.append(place)
        self.points = np.concatenate([self.points, beliefs.weights[fresh]])
        self.known = np.concatenate([self.known, beliefs.known[fresh]])
        self.costs = np.concatenate([self.costs, costs[fresh]])

    def mix(self, beliefs: Beliefs) -> tuple[Any, Floats]:
        """Give each belief's weights on the sites, and the costs of its part on corners that are not sites."""
        twins = np.array([self._numbers.get(key, -1) for key in self._keys(beliefs)])
        fixed, entries = np.zeros((len(twins), self.width)), []
        for known, rows in groups(beliefs.known):
            own = self.first + np.flatnonzero(self.known[self.first :] == known)
            points, values, floors = self.points[own - self.first], least(self.costs[own]), least(self.corners[known])
            gains = np.where(values < FINITE_BELOW, values - points @ np.where(floors < FINITE_BELOW, floors, 0), 0)
            matches = np.where(twins[rows] >= 0, np.searchsorted(own, twins[rows]), -1)
            (places, columns, shares), rest = mixtures(
                beliefs.weights[rows], points, gains, matches, self.outcomes.spend
            )
            entries.append((shares, rows[places], own[columns]))
            if self.first:
                places, states = np.nonzero(rest)
                entries.append((rest[places, states], rows[places], known * self.size + states))
            else:
                fixed[rows] = rest @ self.corners[known]
        shares, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((shares, (rows, columns)), shape=(len(twins), len(self.known))), fixed


def least(costs: Floats) -> Floats:
    """`costs.min(axis=1)`, which numpy does slowly for short rows."""
    return np.ascontiguousarray(costs.T).min(axis=0)
