"""Grows the interpolated bound where it loses most: by a point's occupancy, times the gap that its mixture adds.

Nothing here needs to be exact, since any belief may be a node, and any mixture is sound.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import cycle

import numpy as np

from chronicle_bridge.algorithms.pointbased.tables.compiled.interpolated_bound import InterpolatedBound, softmin
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels import finite_model
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.arrays import Beliefs
from chronicle_bridge.algorithms.pointbased.tables.compiled.plan_set import PlanSet
from chronicle_bridge.algorithms.pointbased.tables.compiled.sparse_model import normalised, selected
from chronicle_bridge.base.arrays import Floats, Ints, added, greatest

MOST_BYTES = 800_000_000
"""No more nodes are added once the bound holds this much."""
_GROWTH, _LEAST_GROWTH = 0.2, 12
"""A round adds about this share of nodes, and chooses this share of the mixtures again."""
_TEMPERATURES = 0.3, 0.1, 1.0, 0.03
"""In turn, how far from its best action the simulated policy strays, in units of the gap for each step."""
_MOST_DEPTH = 30
_MOST_FIRST_ARRIVALS = 60_000
"""Every corner is expanded at once if their successors can have no more entries than this."""
_COMPETITIVE = 0.3
"""A new node's action gets mixtures at once if it is within this share of the gap from the best."""
_COARSE_SHARE = 0.4
"""This share of the new nodes lose their lesser states, up to a random cut-off."""


class PointSelection:
    """The method that tightens the lower bound. `gap` gives the present gap at the start, which is above 0."""

    share = 0.35

    def __init__(
        self, bound: InterpolatedBound, plans: PlanSet, gap: Callable[[], float], generator: np.random.Generator
    ) -> None:
        self.bound, self.plans, self.gap, self.generator, self.sparse = bound, plans, gap, generator, bound.sparse
        self.steps = 10.0
        """The mean length of the last simulated episodes."""
        self.visits = np.zeros(0)
        """How often they met each expanded node, in order of expansion."""

    @property
    def has_room(self) -> bool:
        return self.bound.stored_bytes < MOST_BYTES

    def visited_beliefs(self, count: int) -> Beliefs:
        """Draw up to `count` of the nodes that those episodes met, the busiest more often, in order of expansion."""
        places = np.sort(greatest(self.visits / self.generator.exponential(size=len(self.visits)), count))
        return selected(self.bound.points.beliefs, self.bound.node_points[self.bound.order[places]])

    def turns(self) -> Iterator[None]:
        bound, model = self.bound, self.sparse.model
        if bound.corner_count and len(model.tables.moves.columns) * model.observation_count <= _MOST_FIRST_ARRIVALS:
            bound.expand(np.flatnonzero(~model.goal & model.reachability.winning))
        for temperature in cycle(_TEMPERATURES):
            occupancy = self._occupancy(temperature)
            self._mix_again(occupancy)
            if self.has_room:
                self._grow(occupancy, temperature)
            self.solve()
            yield

    def mix(self, points: Ints) -> None:
        """Choose new mixtures for some points, favouring the actions that are near their best."""
        self.bound.mix(points, 0.5 * self._step_gap)

    def solve(self) -> None:
        """Sweep the finite model until what is left to gain is a small part of the gap."""
        self.bound.solve(0.003 * self.gap(), self.steps)

    @property
    def _step_gap(self) -> float:
        return self.gap() / max(self.steps, 5)

    def _occupancy(self, temperature: float) -> Floats:
        """Estimate the discounted visits to each point that is not an expanded node, in the finite model."""
        bound, sparse, generator = self.bound, self.sparse, self.generator
        draws = generator.random((min(max(len(bound.points), 2000), 400_000), 3))
        starts = generator.choice(bound.starts, 1000, p=sparse.start_chances / sparse.start_chances.sum())
        visits = np.zeros(bound.node_values.shape)
        model = bound.points.links, bound.store.mixtures, bound.places, bound.values, sparse.discount
        length = min(len(draws) // 5, 1000)
        episodes = finite_model.walk(starts, *model, temperature * self._step_gap, length, draws, visits)
        self.steps = len(draws) / episodes
        sparse.charge(len(draws) * (100 + 10 * sparse.action_count) + 3 * visits.size)
        self.visits = visits[bound.order].sum(axis=1)
        met = bound.order[self.visits > 0]
        rows, heads, chances = bound.points.successors(bound.places[met])
        occupancy = np.bincount(heads, visits[met].ravel()[rows] * chances, len(bound.points)) / episodes
        occupancy[bound.node_points] = visits.sum(axis=1) / episodes * (bound.places < 0)
        return occupancy

    def _mix_again(self, occupancy: Floats) -> None:
        """Mix the busiest points that never were, and those whose mixtures could not use the latest nodes."""
        bound, met = self.bound, np.flatnonzero(occupancy)
        met = met[bound.node_of(met) < 0]
        mixed_at, count = bound.store.mixed_at[met], 100 + int(_GROWTH * np.count_nonzero(bound.store.mixed_at))
        stale = greatest(occupancy[met] * (mixed_at > 0) * (1 - mixed_at / (len(bound.order) + 1)), count)
        fresh = greatest(occupancy[met] * (mixed_at == 0), count if bound.store.used < MOST_BYTES / 20 else 0)
        self.mix(met[np.append(stale, fresh)])

    def _grow(self, occupancy: Floats, temperature: float) -> None:
        """Make nodes of the points that lose most, then of their successors that lose as much, and so on."""
        bound = self.bound
        room = int((MOST_BYTES / bound.stored_bytes - 1) * len(bound.order))
        count = max(1, min(max(_LEAST_GROWTH, int(_GROWTH * len(bound.order))), room // 2))
        points = greatest(occupancy, 8 * count)
        losses = occupancy[points] * self._losses(points)
        if not len(best := greatest(losses, 1 + int(0.7 * count))):
            return
        points, flows, threshold, left, coarsened = (
            points[best],
            occupancy[points[best]],
            losses[best[-1]],
            1.5 * count,
            [],
        )
        for _ in range(_MOST_DEPTH):
            nodes, numbers = np.unique(bound.make_nodes(self._coarsened(points)), return_inverse=True)
            coarsened.append(points)
            left -= int(np.count_nonzero(bound.places[nodes] < 0))
            points, flows = self._expand(nodes, added(numbers, flows, len(nodes)), temperature)
            likely = greatest(flows * (2 * self.gap() * flows > threshold), 4 * len(nodes) * (left >= 1))
            losses = flows[likely] * self._losses(points[likely])
            best = likely[greatest(losses * (losses > threshold), max(1, int(left / 3)))]
            if not len(best):
                break
            points, flows = points[best], flows[best]
        self.mix(np.concatenate(coarsened))

    def _expand(self, nodes: Ints, flows: Floats, temperature: float) -> tuple[Ints, Floats]:
        """Expand and back up some nodes. Give their successors that are not nodes, and the flow into each.

        Coarsening can lead to a node that is already expanded. Its successors then get new mixtures, since the
        simulated episodes may never visit it.
        """
        bound = self.bound
        is_old = bound.places[nodes] >= 0
        bound.expand(nodes)
        rows, heads, chances = bound.points.successors(bound.places[nodes])
        values = bound.node_values[nodes]
        competitive = (values - values.min(axis=1, keepdims=True) <= _COMPETITIVE * self.gap()).ravel()
        is_due = (bound.store.mixed_at[heads] == 0) | is_old[rows // self.sparse.action_count]
        self.mix(heads[competitive[rows] & is_due])
        bound.back_up(nodes)
        taken = flows[:, None] * softmin(bound.node_values[nodes], temperature * self._step_gap)
        points, numbers = np.unique(heads, return_inverse=True)
        flows = added(numbers, taken.ravel()[rows] * chances * self.sparse.discount, len(points))
        return points, flows * (bound.node_of(points) < 0)

    def _losses(self, points: Ints) -> Floats:
        """Give how much wider each point's gap is than its mixture's, plus a little of the gap itself."""
        bound = self.bound
        shares = bound.store.matrix(points, len(bound.places))
        nodes = np.flatnonzero(np.bincount(shares.indices, minlength=len(bound.places)) * (bound.places >= 0))
        node_gaps = np.zeros(len(bound.places))
        node_gaps[nodes] = self._gaps(bound.node_points[nodes], bound.node_values[nodes])
        gaps = self._gaps(points, bound.values[points])
        return np.maximum(gaps - shares @ node_gaps, 0) + gaps * 0.5 / max(self.steps, 10)

    def _gaps(self, points: Ints, values: Floats) -> Floats:
        return np.maximum(self.plans.costs_at(points, self.bound.points.beliefs) - values.min(axis=1), 0)

    def _coarsened(self, points: Ints) -> Ints:
        """Drop each belief's least likely states. A node that has fewer states fits into many more mixtures."""
        beliefs, generator = selected(self.bound.points.beliefs, points), self.generator
        counts, firsts = np.diff(beliefs.edges), beliefs.edges[:-1]
        least = max(1e-12, 1e-3 * min(1, 20 * self.gap() / self.plans.scale / max(self.steps, 20)))
        cuts = least * (0.5 / least) ** (generator.random(len(points)) ** 0.5)
        cuts = np.where(generator.random(len(points)) < _COARSE_SHARE, cuts, least)
        kept = beliefs.weights >= np.repeat(cuts * np.maximum.reduceat(beliefs.weights, firsts), counts)
        edges = np.append(0, np.cumsum(kept))[beliefs.edges]
        changed = np.flatnonzero(np.diff(edges) < counts)
        self.sparse.charge(30 * len(kept) + 100_000)
        if not len(changed):
            return points
        coarse = selected(Beliefs(edges, beliefs.states[kept], beliefs.weights[kept]), changed)
        points = points.copy()
        points[changed] = self.bound.add(normalised(coarse))
        self.mix(points[changed])
        return points
