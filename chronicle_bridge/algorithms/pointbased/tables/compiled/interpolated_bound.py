"""The lower bound on cost by convex interpolation, as in GapMin (Poupart, Kim and Kim, 2011).

Q(b, a) is concave in b, so b = sum of w_j b_j gives Q(b, a) >= sum of w_j Q(b_j, a). With every successor of a node
written as such a mixture of nodes, the nodes are the states of a finite model, whose values bound the optimum.
"""

from __future__ import annotations

from itertools import islice

import numpy as np

from chronicle_bridge.algorithms.pointbased.tables.belief_graph import MERGED_WITHIN
from chronicle_bridge.algorithms.pointbased.tables.compiled import anderson
from chronicle_bridge.algorithms.pointbased.tables.compiled.belief_set import BeliefSet
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels import finite_model
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.arrays import Beliefs
from chronicle_bridge.algorithms.pointbased.tables.compiled.mixture_store import MixtureStore
from chronicle_bridge.algorithms.pointbased.tables.compiled.sparse_model import SparseModel, plain, with_room
from chronicle_bridge.base.arrays import Floats, Ints

_FIRST_SWEEPS, _MOST_SWEEPS = 6, 150


class InterpolatedBound:
    """A *node* is a point that mixtures may use. Its `places` entry is -1 until it is expanded.

    `values[point, action]` and `node_values[node, action]` are lower bounds at every moment, and only rise. Where the
    moves are random, node s is the corner of state s. Otherwise the corners' first bounds are already exact.
    """

    def __init__(self, sparse: SparseModel) -> None:
        self.sparse, self.points, actions = sparse, BeliefSet(sparse), sparse.action_count
        self.corner_count = sparse.state_count * bool(sparse.model.tables.moves.counts.max() > 1)
        self.store = MixtureStore(self.points, lists_corners=self.corner_count > 0)
        self.values, self.node_values, self._costs, self._gains = (np.zeros((0, actions)) for _ in range(4))
        self.node_points, self.places, self.order, self._nodes = (np.zeros(0, np.int64) for _ in range(4))
        self._step_costs, self._point_count = plain(sparse.dynamics.costs.T), 0
        self._limit = float(max(np.abs(sparse.informed).max(), np.abs(self._step_costs).max()))
        self._rounding = 4 * MERGED_WITHIN * max(1, sparse.size / 10_000)
        if count := self.corner_count:
            self.make_nodes(self.add(Beliefs(np.arange(count + 1), np.arange(count, dtype=np.int32), np.ones(count))))
        self.starts = self.add(sparse.starts)
        self.expand(self.make_nodes(self.starts))

    @property
    def bound(self) -> float:
        values = self.node_values[self.node_of(self.starts)]
        return float(self.sparse.start_chances @ values.min(axis=1)) - self.margin

    @property
    def margin(self) -> float:
        """The most that one backup can owe to rounding, and to taking nearly equal beliefs for one."""
        return self._rounding * self._limit

    @property
    def corners(self) -> Floats:
        return self.node_values[: self.corner_count] if self.corner_count and len(self.places) else self.sparse.informed

    @property
    def stored_bytes(self) -> int:
        points = self.points
        entries = points.entry_count + self.store.used
        return 12 * entries + 16 * points.link_count + len(points) * (64 + 24 * self.sparse.action_count)

    def node_of(self, points: Ints) -> Ints:
        """Give each point's node, or -1."""
        return self._nodes[points] - 1

    def add(self, beliefs: Beliefs) -> Ints:
        points = self.points.add(beliefs)
        self._take_in_points()
        return points

    def make_nodes(self, points: Ints) -> Ints:
        new = np.unique(points[self.node_of(points) < 0])
        nodes = len(self.places) + np.arange(len(new))
        self._nodes[new] = nodes + 1
        self.node_values = np.vstack([self.node_values, self.values[new]])
        self.node_points, self.places = np.append(self.node_points, new), np.append(self.places, np.full(len(new), -1))
        self.store.identify(new, nodes)
        self.sparse.charge(self.node_values.size)
        return self.node_of(points)

    def expand(self, nodes: Ints) -> None:
        nodes = np.unique(nodes[self.places[nodes] < 0])
        self.points.expand(self.node_points[nodes])
        self._take_in_points()
        self._costs = np.vstack([self._costs, self.points.means(self.node_points[nodes], self._step_costs)])
        self.places[nodes], self.order = len(self.order) + np.arange(len(nodes)), np.append(self.order, nodes)

    def mix(self, points: Ints, temperature: float) -> None:
        """Choose new mixtures for some points. Each favours the actions within about `temperature` of its best."""
        points = np.unique(points[self.node_of(points) < 0])
        if len(points):
            self._find_gains(len(self._gains))
            emphasis = softmin(self.values[points], temperature)
            self.store.choose(points, emphasis, self.node_points, self._gains, self.corners, temperature)
            finite_model.interpolate_all(points, self.store.mixtures, self.node_values, self.values)

    def back_up(self, nodes: Ints) -> None:
        rows, heads, chances = self.points.successors(self.places[nodes])
        later = np.bincount(rows, chances * self.values[heads].min(axis=1), len(nodes) * self.sparse.action_count)
        backup = self._costs[self.places[nodes]] + self.sparse.discount * later.reshape(len(nodes), -1) - self.margin
        self.node_values[nodes] = np.maximum(self.node_values[nodes], backup)
        self._limit = max(self._limit, float(np.abs(backup).max()))
        self._find_gains(min(len(self._gains), nodes[nodes >= self.corner_count].min(initial=len(self._gains))))

    def solve(self, precision: float, steps: float) -> None:
        """Sweep the finite model, until it is about `precision` from its fixed point if episodes last `steps`."""
        discount = self.sparse.discount
        if not self._iterate(_FIRST_SWEEPS, precision / steps) and discount > anderson.LEAST_DISCOUNT:
            affordable = self.node_values.size <= anderson.MOST_CELLS
            if not (discount < 1 and affordable and self._extrapolate(3 * precision * (1 - discount))):
                self._iterate(_MOST_SWEEPS // 3, precision / steps)
        self.values[self.node_points] = self.node_values
        self._find_gains(0)

    def _iterate(self, sweeps: int, tolerance: float) -> bool:
        """Make plain sweeps, and say whether they converged."""
        for _ in range(sweeps):
            before = self.node_values.copy()
            self._sweep(self.node_values, self.values)
            self._limit = max(self._limit, float(np.abs(self.node_values).max()))
            if (self.node_values - before).max() <= tolerance:
                return True
        return False

    def _extrapolate(self, tolerance: float) -> bool:
        """A sweep G is a monotone contraction, so its fixed point is at least Gx - max(x - Gx, 0) γ / (1 - γ)."""
        discount, point_values, best = self.sparse.discount, self.values.copy(), self.node_values.copy()
        guesses = anderson.extrapolate(lambda guess: self._sweep(guess, point_values), best.copy(), 2 * self._limit)
        for result, change in islice(guesses, _MOST_SWEEPS):
            np.maximum(best, result - max(0, -change.min()) * discount / (1 - discount), out=best)
            self.sparse.charge(25 * best.size + 50_000)
            if converged := bool(np.abs(change).max() <= tolerance):
                break
        self.node_values = best
        self._iterate(1, 0)
        return converged

    def _sweep(self, node_values: Floats, point_values: Floats) -> None:
        points, count, bounds = self.points, len(self.points), (self.node_values, self.values)
        model = self.order, points.links, self.store.mixtures, self._costs - self.margin, self.sparse.discount
        finite_model.sweep(*model, *bounds, node_values, point_values[:count])
        actions = self.sparse.action_count
        self.sparse.charge(self.store.live * (1.5 + actions / 4) + count * (15 + 2 * actions) + 3 * node_values.size)

    def _find_gains(self, first: int) -> None:
        """Note how far each node from `first` on is above the mixture of the corners."""
        if first < len(self.places):
            gains = self.node_values[first:] - self.points.means(self.node_points[first:], self.corners)
            self._gains = np.vstack([self._gains[:first], gains])

    def _take_in_points(self) -> None:
        """A new point starts as the mixture of its corners, at their present values."""
        new, count = np.arange(self._point_count, len(self.points)), len(self.points)
        self.values, self._nodes = with_room(self.values, count), with_room(self._nodes, count)
        self.values[new] = values = self.points.means(new, self.corners)
        self.store.take_in(new, values)
        self._point_count = count


def softmin(values: Floats, temperature: float) -> Floats:
    odds = np.exp((values.min(axis=1, keepdims=True) - values) / temperature)
    return odds / odds.sum(axis=1, keepdims=True)
