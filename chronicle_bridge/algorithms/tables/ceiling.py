"""The costs of plans, as vectors, improved at the nodes of a graph of beliefs."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.algorithms.tables.beliefs import Beliefs
from chronicle_bridge.algorithms.tables.steps import Step
from chronicle_bridge.base.arrays import Floats, Ints, batches, distinct_rows, groups
from chronicle_bridge.model.plans import VectorPlan, undominated

_MOST_REPEATS = 4
"""A plan is followed round its loops for at most this many time scales."""


class Ceiling:
    """`values` has each point's least mean of the `vectors` of its known state, and `best` that vector's number.

    `first[action, known, hidden]` are the vectors to begin with.
    """

    def __init__(self, graph: Beliefs, first: Floats) -> None:
        self.graph, self.work, self.first, self.first_actions = graph, graph.work, first, np.arange(len(first))
        self.vectors = np.zeros((0, graph.model.size))
        self.known, self.actions, self.best = np.zeros((3, 0), dtype=np.int64)
        self.values, self._offer_cost = np.zeros(0), 0.0

    def refresh(self) -> None:
        """Keep only the vectors that nodes use, and take in the graph's new points."""
        graph = self.graph
        self._keep(np.unique(self.best[graph.points[graph.points < len(self.best)]]))
        self.values, self.best = np.full(graph.point_count, np.inf), np.zeros(graph.point_count, dtype=np.int64)
        known = np.unique([shelf.known for shelf in graph.shelves.values()])
        first = self.first[:, known].reshape(-1, graph.model.size)
        self._append(first, np.tile(known, len(self.first)), np.repeat(self.first_actions, len(known)))
        self._offer(0)

    def improve(self, least_gain: float) -> bool:
        """Back up each node that gains by it, and say whether any did."""
        graph, started = self.graph, self.work.spent
        costs = graph.action_costs(self.values)
        gains = self.values[graph.points] - costs.min(axis=1)
        if gains.max() <= least_gain:
            return False
        nodes = np.flatnonzero(gains >= -least_gain)
        actions, edges = costs[nodes].argmin(axis=1), graph.links.indptr
        plans, owners, count = [], np.empty(len(nodes), dtype=np.int64), 0
        for key, places in groups(graph.known[nodes] * graph.model.action_count + actions):
            known, action = divmod(key, graph.model.action_count)
            step = graph.step(known, action)
            heads = graph.links.indices[
                edges[nodes[places] * costs.shape[1] + action, None] + np.arange(len(step.parts))
            ]
            firsts, numbers = distinct_rows(self.best[heads])
            plans.append((step, heads[firsts]))
            owners[places], count = count + numbers, count + len(firsts)
        self.work.add(300 * len(nodes), 12 * len(plans))
        once = self._back_up(self.vectors, self._places(plans, self.best))
        looped = self._looped(plans, once, nodes, owners, least_gain, max(self._offer_cost, self.work.spent - started))
        beliefs = graph.beliefs[nodes]
        means = np.array([np.einsum("ns,ns->n", beliefs, own[owners]) for own in (once, looped)])
        gaining = np.flatnonzero(means.min(axis=0) < self.values[graph.points[nodes]] - least_gain / 2)
        picked, firsts = np.unique((owners + count * means.argmin(axis=0))[gaining], return_index=True)
        firsts = gaining[firsts]
        self.work.add(3 * beliefs.size, 12)
        old = len(self.vectors)
        self._append(np.vstack([once, looped])[picked], graph.known[nodes[firsts]], actions[firsts])
        self._offer(old)
        return True

    def plan(self, everywhere: bool = False) -> VectorPlan:
        """Give the vectors that nodes use; and the first ones for the other known states, if wanted `everywhere`."""
        used = np.unique(self.best[self.graph.points])
        costs = {known: self.vectors[used[own]] for known, own in groups(self.known[used])}
        actions = {known: self.actions[used[own]] for known, own in groups(self.known[used])}
        for known in range(self.graph.model.known_count if everywhere else 0):
            if known not in costs:
                actions[known] = undominated(self.first[:, known])
                costs[known] = self.first[actions[known], known]
        return VectorPlan(costs, actions)

    def _looped(
        self,
        plans: list[tuple[Step, Ints]],
        once: Floats,
        nodes: Ints,
        owners: Ints,
        least_gain: float,
        allowance: float,
    ) -> Floats:
        """Let the new plans lead to each other, in place of the old ones that they beat, and follow them round."""
        graph, old = self.graph, len(self.vectors)
        heirs = np.arange(old)
        heirs[self.best[graph.points[nodes]]] = old + owners
        chosen = heirs[self.best]
        chosen[graph.points] = self.best[graph.points]
        chosen[graph.points[nodes]] = old + owners
        places, vectors, end = self._places(plans, chosen), np.vstack([self.vectors, once]), self.work.spent + allowance
        for _ in range(int(_MOST_REPEATS * graph.horizon)):
            later = self._back_up(vectors, places)
            change, vectors[old:] = np.abs(later - vectors[old:]).max(), later
            self.work.add(3 * later.size, 4)
            if change <= least_gain or self.work.spent > end:
                break
        return vectors[old:]

    def _places(self, plans: list[tuple[Step, Ints]], chosen: Ints) -> list[tuple[Step, Ints]]:
        return [(step, step.places(chosen[heads], self.graph.model.size)) for step, heads in plans]

    def _back_up(self, vectors: Floats, places: list[tuple[Step, Ints]]) -> Floats:
        return np.vstack([step.back_up(vectors, own) for step, own in places])

    def _append(self, vectors: Floats, known: Ints, actions: Ints) -> None:
        self.vectors = np.vstack([self.vectors, vectors])
        self.known, self.actions = np.append(self.known, known), np.append(self.actions, actions)

    def _keep(self, numbers: Ints) -> None:
        self.vectors, self.known, self.actions = self.vectors[numbers], self.known[numbers], self.actions[numbers]
        self.work.add(2 * self.vectors.size, 4)

    def _offer(self, first: int) -> None:
        """Try the vectors from number `first` on at every point, and drop whatever is then best at none."""
        started, offers = self.work.spent, {known: first + own for known, own in groups(self.known[first:])}
        for shelf in self.graph.shelves.values():
            if (numbers := offers.get(shelf.known)) is not None:
                (points, beliefs), vectors = shelf.contents(), self.vectors[numbers[:, None], shelf.columns].T
                for batch in batches(len(points), len(numbers), 200_000):
                    means, own = self.work.product(beliefs[batch], vectors), points[batch]
                    least = means.argmin(axis=1)
                    means = means[np.arange(len(own)), least]
                    better = means < self.values[own]
                    self.values[own[better]], self.best[own[better]] = means[better], numbers[least[better]]
                    self.work.add(10 * len(own) + vectors.size, 10)
        used, self.best = np.unique(self.best, return_inverse=True)
        self._keep(used)
        self._offer_cost = max(2e6, self.work.spent - started)
