"""A proven lower bound on the optimal cost at each point of a graph of beliefs.

The optimum is concave. So if a belief is a share of some node's, and a rest, its cost is at least that share of the
node's cost, plus a bound on the cost of the rest.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from chronicle_bridge.algorithms.tables.beliefs import MERGED_WITHIN, Beliefs, Shelf
from chronicle_bridge.base.arrays import Floats, Ints, added, batches, groups

_SMALLEST = 1e-12
_FLOW_SCALES = 3


class Floor:
    """`informed[known, hidden, action]` is the fast informed bound. A *corner* is a belief sure of its state."""

    def __init__(self, graph: Beliefs, informed: Floats) -> None:
        self.graph, self.work, self.informed = graph, graph.work, informed
        self.corners, self.values = informed.min(axis=2), np.zeros(0)
        self.helpers, self.shares = np.zeros(0, dtype=np.int64), np.zeros(0)
        """For each point, the node of which it holds the most useful share, and that share."""

    @property
    def noise(self) -> float:
        """The most that one backup can owe to rounding, and to taking nearly equal beliefs for one."""
        return 4 * MERGED_WITHIN * float(max(np.abs(self.corners).max(), np.abs(self.values).max()))

    def refresh(self) -> None:
        """Take in the graph's new points."""
        old, count = len(self.values), self.graph.point_count
        self.values = np.append(self.values, np.zeros(count - old))
        self.helpers, self.shares = np.zeros(count, dtype=np.int64), np.zeros(count)
        for shelf in self.graph.shelves.values():
            points, beliefs = shelf.contents()
            means = self.work.product(beliefs[points >= old], self.informed[shelf.known, shelf.columns])
            self.values[points[points >= old]] = means.min(axis=1)

    def improve(self, least_gain: float, allowance: float) -> None:
        """Sweep the nodes, choose each point's helper by what that has shown, and sweep again."""
        self._sweep(least_gain, allowance / 3)
        gains = self.values[self.graph.points] - self._corner_means()[self.graph.points]
        supports = np.count_nonzero(self.graph.beliefs, axis=1)
        nodes = {known: own[gains[own] > least_gain] for known, own in groups(self.graph.known)}
        for shelf in self.graph.shelves.values():
            if len(own := nodes.get(shelf.known, self.helpers[:0])):
                self._choose_helpers(shelf, own, gains, supports)
        self._sweep(least_gain, allowance)

    def visits(self, starts: Ints, chances: Floats, allowance: float) -> Floats:
        """Give the discounted visits to each point of the policy that trusts this bound, until it leaves the nodes."""
        graph, end = self.graph, self.work.spent + allowance
        rows = np.arange(len(graph)) * graph.model.action_count + graph.action_costs(self.values).argmin(axis=1)
        moves = csr_array(graph.links[rows].T * graph.model.discount)
        visits = flow = added(starts, chances, moves.shape[0])
        for _ in range(int(_FLOW_SCALES * graph.horizon)):
            flow = self.work.product(moves, flow[graph.points])
            visits = visits + flow
            if flow.sum() < 1e-4 or self.work.spent > end:
                break
        return visits

    def _sweep(self, least_gain: float, allowance: float) -> None:
        graph, values, end = self.graph, self.values, self.work.spent + allowance
        sure = np.flatnonzero(np.count_nonzero(graph.beliefs, axis=1) == 1)
        corners, helpers = (graph.known[sure], graph.beliefs[sure].argmax(axis=1)), graph.points[self.helpers]
        while True:
            started, means, noise = self.work.spent, self._corner_means(), self.noise
            rests, gain = means - self.shares * means[helpers], 0.0
            pause = 2 * self.work.spent - started
            while True:
                np.maximum(values, rests + self.shares * values[helpers], out=values)
                raised = graph.action_costs(values).min(axis=1) - noise
                gain = max(gain, (raised - values[graph.points]).max())
                values[graph.points] = np.maximum(values[graph.points], raised)
                self.work.add(3 * len(values) + 3 * graph.costs.size, 10)
                if self.work.spent > pause:
                    break
            self.corners[corners] = np.maximum(self.corners[corners], values[graph.points[sure]])
            if gain <= least_gain or self.work.spent > end:
                return

    def _corner_means(self) -> Floats:
        means = np.empty(len(self.values))
        for shelf in self.graph.shelves.values():
            points, beliefs = shelf.contents()
            means[points] = self.work.product(beliefs, self.corners[shelf.known, shelf.columns])
        return means

    def _choose_helpers(self, shelf: Shelf, nodes: Ints, gains: Floats, supports: Ints) -> None:
        """A share is 1 over the greatest ratio of entries. A high power makes that nearly a sum, and so a product."""
        graph, (points, beliefs) = self.graph, shelf.contents()
        parts = graph.beliefs[nodes[:, None], shelf.columns]
        fits = np.count_nonzero(parts, axis=1) == supports[nodes]
        if not fits.any():
            return
        nodes, parts = nodes[fits], parts[fits]
        scaled = _power(np.maximum(parts * np.minimum(gains.max() / gains[nodes, None], 1e6), _SMALLEST)) * (parts > 0)
        for batch in batches(len(points), len(nodes) + len(shelf.columns), 200_000):
            own = beliefs[batch]
            best = self.work.product(_power(1 / np.maximum(own, _SMALLEST)), scaled.T).argmin(axis=1)
            with np.errstate(over="ignore"):
                ratios = np.divide(own, parts[best], out=np.full(own.shape, np.inf), where=parts[best] > 0)
            self.helpers[points[batch]], self.shares[points[batch]] = nodes[best], ratios.min(axis=1)
            self.work.add(8 * own.size, 15)


def _power(values: Floats) -> Floats:
    for _ in range(4):
        values *= values
    return values
