"""The lower bound: a finite belief MDP with convex interpolation, solved from below."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chronicle_bridge.algorithms.pointbased import informed
from chronicle_bridge.algorithms.pointbased.delayed import DelayedBound, forgetful
from chronicle_bridge.algorithms.pointbased.outcomes import Beliefs, Outcomes, rise
from chronicle_bridge.algorithms.pointbased.sites import Sites, least
from chronicle_bridge.algorithms.pointbased.upper import UpperBound
from chronicle_bridge.base.arrays import Bools, Floats, Ints, batches, groups
from chronicle_bridge.model.interface import FINITE_BELOW

_MOST_SWEEPS = 300
_MOST_CELLS = 40_000_000
_MOST_RIVALS = 5
"""At each site, no more than so many of the best actions are linked unvisited."""
_FAINT = 1e-7
_CRUDENESS = 0.02


class _Links(NamedTuple):
    """Outcomes: the pair that each leaves, its number and chance, and what `Sites.mix` makes of its belief."""

    pairs: Ints
    results: Ints
    targets: Ints
    chances: Floats
    fixed: Floats
    mixtures: Any

    def chosen(self, rows: Ints) -> _Links:
        return _Links._make(column[rows] for column in self)

    def mean(self, costs: Floats) -> Floats:
        return self.mixtures @ costs[: self.mixtures.shape[1]] + self.fixed

    @staticmethod
    def joined(parts: list[_Links], sites: int) -> _Links:
        for part in parts:
            part.mixtures.resize(len(part.pairs), sites)
        *columns, mixed = zip(*parts, strict=True)
        return _Links(*map(np.concatenate, columns), sparse.vstack(mixed, "csr"))  # type: ignore[call-arg]


class LowerBound:
    """Every value held is a proven lower bound at every moment, so work can stop anywhere.

    `flow[site, i]` is how often the finite model's best policy takes each action. Only `linked` pairs are backed up.
    """

    def __init__(self, outcomes: Outcomes, upper: UpperBound) -> None:
        self.outcomes, self.upper, self.sites = outcomes, upper, Sites(outcomes)
        self.flow, self.linked = np.zeros(self.sites.costs.shape), np.zeros(self.sites.costs.shape, dtype=bool)
        self.links: dict[int, _Links] = {}
        self._add(outcomes.start, self.sites.from_corners(outcomes.start))

    @property
    def bound(self) -> float:
        sites = self.sites
        return float(max(sites.costs[sites.first].min(), sites.from_corners(self.outcomes.start).min()))

    def inform(self, tolerance: float, large: bool) -> None:
        """Raise the corners: in a `large` world by whichever of the two informed bounds suits it."""
        outcomes = self.outcomes
        if large and outcomes.model.harmless and forgetful(outcomes) and (delayed := DelayedBound(outcomes)).affordable:
            delayed.tighten(self.sites.corners, tolerance / 2)
            return
        for stage in outcomes.stages:
            informed.tighten(outcomes, self.sites.corners, stage, tolerance, _MOST_SWEEPS, large)

    def refine(self, tolerance: float) -> None:
        """Add the beliefs that matter most, while there is room, and solve again."""
        outcomes, sites, old = self.outcomes, self.sites, len(self.flow)
        if not self.links:
            used = self.upper.beliefs()
            self._add(used, sites.from_corners(used))
            self._follow()
        elif (
            sites.points.size + sum(links.mixtures.nnz + links.fixed.size for links in self.links.values())
            < _MOST_CELLS
        ):
            self._grow(30 + 10 * len(outcomes.stages) + len(sites.points) // 3)
        points = sites.beliefs(np.arange(sites.first, len(sites.known)))
        sites.costs[sites.first :] = rise(sites.costs[sites.first :], sites.from_corners(points))[0]
        ceilings, fresh = self._ceilings(), np.arange(len(self.flow)) >= old
        for stage, own in groups(outcomes.stage_of[sites.known]):
            if stage < 0:
                continue
            if fresh[own].any():
                self._link(stage, self._worth_linking(own[fresh[own]], ceilings))
                self._sweep(stage, tolerance, 3)
            self._link(stage, self._worth_linking(own[self.flow[own].any(axis=1) | fresh[own]], ceilings))
            self._sweep(stage, tolerance, _MOST_SWEEPS)
            if sites.first:
                informed.tighten(outcomes, sites.corners, outcomes.stages[stage], tolerance, 1, False)
        self._follow()

    def visited(self, most: int) -> Beliefs:
        """Give the beliefs that the finite model visits most, weighted by how often."""
        visits = self.flow.sum(axis=1)
        chosen = np.argsort(-visits, kind="stable")[: min(most, np.count_nonzero(visits))]
        known, weights = self.sites.beliefs(chosen)
        return Beliefs(known, weights * visits[chosen, None])

    def _add(self, beliefs: Beliefs, costs: Floats) -> None:
        self.sites.add(beliefs, costs)
        padding = (0, len(self.sites.known) - len(self.flow)), (0, 0)
        self.flow, self.linked = np.pad(self.flow, padding), np.pad(self.linked, padding)

    def _ceilings(self) -> Floats:
        """The upper bound at each site."""
        sites = self.sites
        points = self.upper.choose(Beliefs(sites.known[sites.first :], sites.points))[0]
        return np.concatenate([self.upper.corner_values().ravel()[: sites.first], points])

    def _worth_linking(self, sites: Ints, ceilings: Floats) -> Ints:
        """List the pairs at `sites` that are visited, or that the upper bound does not rule out."""
        costs = self.sites.costs[sites]
        rival = np.argsort(np.argsort(costs, axis=1, kind="stable"), axis=1) < _MOST_RIVALS
        rows, columns = np.nonzero(
            ((rival & (costs <= ceilings[sites, None])) | (self.flow[sites] > 0)) & (costs < FINITE_BELOW)
        )
        return sites[rows] * self.sites.width + columns

    def _after(self, pairs: Ints) -> Beliefs:
        sites, columns = np.divmod(pairs, self.sites.width)
        return self.outcomes.after(self.sites.beliefs(sites), self.outcomes.menu[self.sites.known[sites], columns])

    def _link(self, stage: int, pairs: Ints) -> None:
        """Find anew where each of `pairs` leads."""
        outcomes, parts = self.outcomes, []
        for batch in batches(len(pairs), outcomes.count * self.sites.size):
            targets, weights = self._after(pairs[batch])
            chances = weights.sum(axis=1)
            if len(rows := np.flatnonzero((chances > 0) & ~outcomes.graph.accepting[targets])):
                mixed, fixed = self.sites.mix(Beliefs(targets[rows], weights[rows] / chances[rows, None]))
                places, results = np.divmod(rows, outcomes.count)
                parts.append(_Links(pairs[batch][places], results, targets[rows], chances[rows], fixed, mixed))
        if parts:
            if (old := self.links.get(stage)) is not None:
                parts.append(old.chosen(np.flatnonzero(~np.isin(old.pairs, pairs))))
            self.links[stage] = _Links.joined(parts, len(self.sites.known))
        self.linked.flat[pairs] = True

    def _sweep(self, stage: int, tolerance: float, most: int) -> None:
        if (links := self.links.get(stage)) is None:
            return
        outcomes, costs = self.outcomes, self.sites.costs
        pairs, places = np.unique(links.pairs, return_inverse=True)
        known = self.sites.known[pairs // self.sites.width]
        steps = outcomes.graph.costs[known, outcomes.menu[known, pairs % self.sites.width]]
        inside = outcomes.stage_of[links.targets] == stage
        inner, outer = links.chosen(np.flatnonzero(inside)), links.chosen(np.flatnonzero(~inside))
        steps = steps + np.bincount(places[~inside], outer.chances * least(outer.mean(costs)), len(pairs))
        flat, places = costs.reshape(-1), places[inside]
        for _ in range(most):
            outcomes.spend(inner.mixtures.nnz * (1 + self.sites.width / 6) + inner.fixed.size)
            backup = steps + np.bincount(places, inner.chances * least(inner.mean(costs)), len(pairs))
            flat[pairs], change = rise(flat[pairs], backup)
            if change < tolerance:
                return

    def _follow(self) -> None:
        """Send one robot through the finite model, linking as it goes, and note how often it takes each action."""
        sites, flow = self.sites, np.zeros(self.flow.size)
        pending = np.zeros_like(flow)
        pending[sites.first * sites.width + sites.costs[sites.first].argmin()] = 1
        for stage, own in reversed(list(groups(self.outcomes.stage_of[sites.known]))):
            pairs = (own[:, None] * sites.width + np.arange(sites.width)).ravel()
            wave = pending[pairs]
            entered = wave.sum()
            for _ in range(8 if stage >= 0 and entered > _FAINT else 0):
                self._link(stage, pairs[(wave > _FAINT) & self._unlinked(pairs)])
                if stage not in self.links:
                    break
                moves, stuck = self._moves(stage)[:, pairs], ~self.linked.flat[pairs]
                inner, passed = moves[pairs], np.zeros_like(wave)
                for _ in range(_MOST_SWEEPS):
                    self.outcomes.spend(inner.nnz + len(wave))
                    passed += wave
                    if (wave := inner @ wave).sum() <= 1e-3 * entered:
                        break
                pending += moves @ passed
                flow[pairs] += passed * ~stuck
                if (wave := passed * stuck).sum() <= 0.01 * entered:
                    break
            flow[pairs] += wave
        self.flow = (flow * (flow > _FAINT)).reshape(self.flow.shape)

    def _unlinked(self, pairs: Ints) -> Bools:
        return ~self.linked.flat[pairs] & (self.sites.costs.flat[pairs] < FINITE_BELOW)

    def _moves(self, stage: int) -> Any:
        """The chances of going from pair to pair, with each outcome followed by its best action."""
        links, costs = self.links[stage], self.sites.costs
        entries, best = links.mixtures.tocoo(), links.mean(costs).argmin(axis=1)
        places = entries.col * self.sites.width + best[entries.row], links.pairs[entries.row]
        return sparse.csc_array((entries.data * links.chances[entries.row], places), shape=(costs.size, costs.size))

    def _grow(self, wanted: int) -> None:
        """Make sites of the outcomes at which interpolation loses most, weighted by how often they occur."""
        outcomes, sites = self.outcomes, self.sites
        links = _Links.joined(list(self.links.values()), len(sites.known))
        flow = self.flow.flat[links.pairs] * links.chances
        mixed = np.minimum(1, 1 + 1e-12 - links.mixtures.max(axis=1).toarray().ravel())
        flow[mixed < 1e-9] = 0
        most = min(8 * wanted, np.count_nonzero(flow), _MOST_CELLS // 8 // sites.size)
        if not len(rows := np.argsort(-flow * mixed, kind="stable")[:most]):
            return
        links, weights = links.chosen(rows), np.empty((len(rows), sites.size))
        for batch in batches(len(rows), outcomes.count * sites.size):
            places = np.arange(len(rows[batch])) * outcomes.count + links.results[batch]
            weights[batch] = self._after(links.pairs[batch]).weights[places] / links.chances[batch, None]
        beliefs, shares = Beliefs(links.targets, weights), links.mixtures[:, sites.first :]
        costs, ceiling = links.mean(sites.costs), self.upper.choose(beliefs)[0]
        # The upper bound is concave too, so it shows the loss; its gap covers for where it is crude.
        rest = np.maximum(0, weights - shares @ sites.points) * self.upper.corner_values()[links.targets]
        loss = np.maximum(0, ceiling - shares @ self._ceilings()[sites.first :] - rest.sum(axis=1))
        loss += _CRUDENESS * mixed[rows] * (ceiling - least(costs))
        scores = flow[rows] * np.minimum(loss, least(costs))
        best = np.argsort(-scores, kind="stable")[: min(wanted, np.count_nonzero(scores > 1e-12))]
        self._add(beliefs.chosen(best), costs[best])
