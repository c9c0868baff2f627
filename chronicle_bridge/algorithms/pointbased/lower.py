"""The lower bound: a finite belief MDP with convex interpolation, solved from below."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chronicle_bridge.algorithms.pointbased import informed
from chronicle_bridge.algorithms.pointbased.interpolation import mixtures
from chronicle_bridge.algorithms.pointbased.outcomes import Outcomes, capped
from chronicle_bridge.algorithms.pointbased.upper import UpperBound
from chronicle_bridge.base.arrays import Bools, Floats, Ints, batches, groups
from chronicle_bridge.model.interface import FINITE_BELOW, normalised

_LINKED_CORNERS = 512
"""In a larger world the corners keep their fast informed bound."""
_MOST_SWEEPS = 300
_MOST_CELLS = 40_000_000
_FAINT = 1e-7


class _Links(NamedTuple):
    """Outcomes that lead to one story state: the pair that each leaves, its chance, and its mixture of sites."""

    pairs: Ints
    chances: Floats
    mixtures: Any

    def chosen(self, rows: Ints) -> _Links:
        return _Links(self.pairs[rows], self.chances[rows], self.mixtures[rows])

    def mean(self, table: Floats) -> Floats:
        return self.mixtures @ table[: self.mixtures.shape[1]]


class _Sites:
    """The beliefs of one story state: its corners, and then its points.

    `costs[site, e]` is a lower bound on the cost of attempting e there. A *pair* is a flat index into it.
    `flow` is how often the finite model's best policy makes each attempt.
    """

    def __init__(self, corners: Floats) -> None:
        self.size = len(corners)
        self.costs, self.flow = corners, np.zeros_like(corners)
        self.linked = np.zeros(corners.shape, dtype=bool)
        self.points = np.zeros((0, self.size))
        self.keys: dict[int, int] = {}
        self.links: dict[int, _Links] = {}

    def add(self, points: Floats, costs: Floats) -> None:
        self.points, self.costs = np.concatenate([self.points, points]), np.concatenate([self.costs, costs])
        self.flow, self.linked = (np.pad(table, ((0, len(points)), (0, 0))) for table in (self.flow, self.linked))

    def beliefs(self, sites: Ints) -> Floats:
        beliefs, corner = np.zeros((len(sites), self.size)), sites < self.size
        beliefs[corner, sites[corner]] = 1
        beliefs[~corner] = self.points[sites[~corner] - self.size]
        return beliefs

    def gains(self) -> Floats:
        """How far each point's bound lies above the plane through the corners'."""
        values = _least(self.costs)
        values[values > FINITE_BELOW] = 0
        return values[self.size :] - self.points @ values[: self.size]


class LowerBound:
    """Every value held is a proven lower bound at every moment, so work can stop anywhere."""

    def __init__(self, outcomes: Outcomes, upper: UpperBound) -> None:
        self.outcomes, self.model, self.upper = outcomes, outcomes.model, upper
        mdp = self.model.seeing
        seeing = mdp.costs * (mdp.lower / mdp.costs[0, self.model.chain.start])
        self.sites = {}
        for story_state in self.model.open_states:
            outcomes.check_time()
            corners = capped(1 + self.model.after(seeing, story_state, outcomes.events))
            self.sites[story_state] = _Sites(np.ascontiguousarray(corners.T))
        self.start = self.model.chain.start
        if self.model.size > _LINKED_CORNERS:
            self._add(0, self.model.first_beliefs(1))
            self.start = self.model.size
        self._begun = False

    @property
    def bound(self) -> float:
        return float(self.sites[0].costs[[self.start, self.model.chain.start]].min(axis=1).max())

    def inform(self, tolerance: float) -> None:
        for component in self.model.dfa.components:
            self._inform(component, tolerance, _MOST_SWEEPS)

    def _inform(self, component: list[int], tolerance: float, most: int) -> None:
        targets = set(self.model.dfa.table[component].ravel().tolist()) | set(component)
        corners = {q: self.sites[q].costs[: self.model.size] for q in targets if q in self.sites}
        informed.tighten(self.outcomes, corners, component, tolerance, most)
        for story_state in component:
            own = self.sites[story_state]
            np.maximum(own.costs[own.size :], capped(own.points @ corners[story_state]), out=own.costs[own.size :])

    def refine(self, tolerance: float) -> None:
        """Add the beliefs that matter most, while there is room, and solve again."""
        cells = sum(links.mixtures.nnz for own in self.sites.values() for links in own.links.values())
        room = cells + sum(own.points.size for own in self.sites.values()) < _MOST_CELLS
        old = {story_state: len(own.costs) for story_state, own in self.sites.items()}
        if not self._begun:
            for story_state, points in self.upper.points.items():
                self._add(story_state, points[:40])
            old = dict.fromkeys(old, 0 if self.model.size <= _LINKED_CORNERS else self.model.size)
        elif room:
            self._grow(30 + sum(len(own.points) for own in self.sites.values()) // 4)
        for component in self.model.dfa.components:
            for fresh in (True, False) if self._begun else (True,):
                for story_state in component:
                    self._link(story_state, self._worth_linking(story_state, old[story_state], fresh))
                self._sweep(component, tolerance, 3 if fresh and self._begun else _MOST_SWEEPS)
            self._inform(component, tolerance, 1)
        self._begun = True
        self._follow()

    def lend_points(self, most: int) -> None:
        """Offer the policy the beliefs that the finite model visits most, where it may find better attempts."""
        for story_state in self.upper.points:
            own = self.sites[story_state]
            visits = own.flow.sum(axis=1)
            sites = np.argsort(-visits, kind="stable")[: min(4 * most, int((visits > _FAINT).sum()))]
            self.upper.add_points(story_state, own.beliefs(sites), most)

    def _add(self, story_state: int, beliefs: Floats, costs: Floats | None = None) -> None:
        own, fresh = self.sites[story_state], []
        costs = capped(beliefs @ own.costs[: own.size] if costs is None else costs)
        usable = _least(costs) < FINITE_BELOW
        if own.size <= _LINKED_CORNERS:
            usable &= (beliefs > 0).sum(axis=1) > 1
        for place, key in enumerate(self.outcomes.keys(beliefs)):
            if usable[place] and key not in own.keys:
                own.keys[key] = len(own.keys)
                fresh.append(place)
        own.add(beliefs[fresh], costs[fresh])

    def _ceiling(self, story_state: int) -> Floats:
        """The upper bound at each site."""
        points = self.sites[story_state].points
        return np.concatenate([self.upper.corner_values(story_state), self.upper.values(story_state, points)])

    def _worth_linking(self, story_state: int, old: int, fresh: bool) -> Bools:
        """Choose, at new or visited sites, the attempts that the upper bound does not rule out."""
        own = self.sites[story_state]
        wanted = np.arange(len(own.costs)) >= old
        if not fresh:
            wanted |= own.flow.sum(axis=1) > _FAINT
        wanted[: own.size] &= own.size <= _LINKED_CORNERS
        hopeful = (own.costs <= self._ceiling(story_state)[:, None]) | (own.flow > _FAINT)
        return wanted[:, None] & hopeful & (own.costs < FINITE_BELOW)

    def _link(self, story_state: int, wanted: Bools) -> None:
        """Find anew where each of the `wanted` attempts leads."""
        model, outcomes, own = self.model, self.outcomes, self.sites[story_state]
        found = {q: [links.chosen(np.flatnonzero(~wanted.flat[links.pairs]))] for q, links in own.links.items()}
        everything = np.flatnonzero(wanted)
        for batch in batches(len(everything), outcomes.likelihood.size):
            pairs = everything[batch]
            sites, events = np.divmod(pairs, model.event_count)
            coming = model.chain.predict(own.beliefs(sites))[:, None]
            for hit, targets in enumerate((np.full_like(events, story_state), model.dfa.table[story_state, events])):
                for target, places in groups(targets):
                    if target in self.sites:
                        beliefs, chances = normalised(coming[places] * outcomes.weights(events[places], hit))
                        rows, readings = np.nonzero(chances)
                        if len(rows):
                            mixed = self._mix(target, beliefs[rows, readings])
                            links = _Links(pairs[places[rows]], chances[rows, readings], mixed)
                            found.setdefault(target, []).append(links)
        for target, parts in found.items():
            for part in parts:
                part.mixtures.resize(len(part.pairs), len(self.sites[target].costs))
            pairs, chances, mixed = zip(*parts, strict=True)
            own.links[target] = _Links(np.concatenate(pairs), np.concatenate(chances), sparse.vstack(mixed, "csr"))
        own.linked |= wanted

    def _mix(self, story_state: int, beliefs: Floats) -> Any:
        own = self.sites[story_state]
        twins = np.array([own.keys.get(key, -1) for key in self.outcomes.keys(beliefs)])
        return mixtures(beliefs, own.points, own.gains(), twins, self.outcomes.check_time)

    def _later(self, story_state: int, targets: list[int]) -> Floats:
        own = self.sites[story_state]
        later = np.zeros(own.costs.size)
        for target in targets:
            links = own.links[target]
            later += np.bincount(links.pairs, links.chances * _least(links.mean(self.sites[target].costs)), len(later))
        return later.reshape(own.costs.shape)

    def _sweep(self, component: list[int], tolerance: float, most: int) -> None:
        inner = {q: [target for target in self.sites[q].links if target in component] for q in component}
        outer = {
            q: self.sites[q].linked + self._later(q, [t for t in self.sites[q].links if t not in inner])
            for q in component
        }
        for _ in range(most):
            self.outcomes.check_time()
            change = 0.0
            for story_state in component:
                own = self.sites[story_state]
                costs = capped(outer[story_state] + self._later(story_state, inner[story_state]))
                change = max(change, float((costs - own.costs).max()))
                np.maximum(own.costs, costs, out=own.costs)
            if change < tolerance:
                return

    def _follow(self) -> None:
        """Send one robot through the finite model, and note how often it makes each attempt."""
        count = self.model.event_count
        pending = {story_state: np.zeros(own.costs.size) for story_state, own in self.sites.items()}
        pending[0][self.start * count + self.sites[0].costs[self.start].argmin()] = 1
        for component in reversed(self.model.dfa.components):
            moves = {q: {t: self._moves(q, t) for t in self.sites[q].links} for q in component}
            for story_state in component:
                self.sites[story_state].flow[:] = 0
            entered = sum(pending[q].sum() for q in component)
            for _ in range(_MOST_SWEEPS):
                self.outcomes.check_time()
                for q in component:
                    wave, pending[q] = pending[q], np.zeros_like(pending[q])
                    self.sites[q].flow += wave.reshape(-1, count)
                    for target, move in moves[q].items():
                        pending[target] += move @ wave
                if sum(pending[q].sum() for q in component) <= 1e-3 * entered:
                    break

    def _moves(self, story_state: int, target: int) -> Any:
        """The chances of going from pair to pair, with each outcome followed by its best attempt."""
        links, costs = self.sites[story_state].links[target], self.sites[target].costs
        entries, best = links.mixtures.tocoo(), links.mean(costs).argmin(axis=1)
        places = entries.col * self.model.event_count + best[entries.row], links.pairs[entries.row]
        shape = costs.size, self.sites[story_state].costs.size
        return sparse.coo_array((entries.data * links.chances[entries.row], places), shape=shape)

    def _grow(self, wanted: int) -> None:
        """Make sites of the outcomes at which interpolation loses most, weighted by how often they occur."""
        offers = []
        ceilings = {story_state: self._ceiling(story_state) for story_state in self.sites}
        for own in self.sites.values():
            for target, links in own.links.items():
                self.outcomes.check_time()
                flow, there = own.flow.flat[links.pairs] * links.chances, self.sites[target]
                rows = np.argsort(-flow, kind="stable")[: min(8 * wanted, int((flow > 0).sum()))]
                links = links.chosen(rows)
                points = there.points[: links.mixtures.shape[1] - there.size]
                beliefs = links.mixtures[:, : there.size].toarray() + links.mixtures[:, there.size :] @ points
                beliefs = normalised(beliefs)[0]
                costs, ceiling = links.mean(there.costs), self.upper.values(target, beliefs)
                # The upper bound is concave too, so it shows the loss; its gap covers for where it is crude.
                mixed = 1 - links.mixtures.max(axis=1).toarray().ravel() if len(rows) else 0
                loss = ceiling - links.mean(ceilings[target]) + 0.02 * mixed * (ceiling - _least(costs))
                offers.append((target, beliefs, costs, flow[rows] * np.minimum(loss, _least(costs))))
        scores = np.sort(np.concatenate([[0.0], *(offer[3] for offer in offers)]))
        threshold = max(1e-12, scores[-min(wanted, len(scores))])
        for target, beliefs, costs, own_scores in offers:
            best = np.flatnonzero(own_scores >= threshold)
            self._add(target, beliefs[best], costs[best])


def _least(costs: Floats) -> Floats:
    """`costs.min(axis=1)`, which numpy does slowly for short rows."""
    least = costs[:, 0].copy()
    for column in range(1, costs.shape[1]):
        np.minimum(least, costs[:, column], out=least)
    return least
