"""The policy and its upper bound: point-based policy iteration on a finite controller."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chronicle_bridge.algorithms.pointbased.anchors import certified_scale, find_anchors
from chronicle_bridge.algorithms.pointbased.nodes import GOAL, RUIN, Nodes
from chronicle_bridge.algorithms.pointbased.outcomes import Outcomes, capped
from chronicle_bridge.base.arrays import Bools, Floats, Ints, batches, distinct_rows, groups
from chronicle_bridge.model import linear
from chronicle_bridge.model.interface import FINITE_BELOW, RUINOUS
from chronicle_bridge.model.plans import VectorPlan

_MOST_SPREAD = 300


class _Backup(NamedTuple):
    """The distinct best nodes at the points of one story state, and which of them each point has."""

    events: Ints
    children: Ints
    of_point: Ints


class UpperBound:
    """`active[q]` lists the anchors, and the nodes that are best at one of `points[q]`."""

    def __init__(self, outcomes: Outcomes) -> None:
        self.outcomes, self.model = outcomes, outcomes.model
        self.nodes = Nodes(self.model.size, outcomes.readings)
        self.anchors = [np.array([GOAL if accepts else RUIN]) for accepts in self.model.dfa.accepts]
        if found := find_anchors(outcomes):
            story_states, events, costs = map(np.array, zip(*found, strict=True))
            added = self.nodes.add(story_states, events, GOAL, costs)
            for story_state, places in groups(story_states):
                self.anchors[story_state] = added[places]
        self.active = list(self.anchors)
        self.points = {q: np.zeros((0, self.model.size)) for q in self.model.open_states if self.model.dfa.live[q]}
        self._known: set[tuple[int, bytes]] = set()
        self.add_points(0, self.model.first_beliefs(1))

    def values(self, story_state: int, beliefs: Floats) -> Floats:
        return self._best(story_state, beliefs)[0]

    def attempts(self, story_state: int, beliefs: Floats) -> Ints:
        return self.nodes.events[self.active[story_state][self._best(story_state, beliefs)[1]]]

    def corner_values(self, story_state: int) -> Floats:
        return self.nodes.costs[self.active[story_state]].min(axis=0)

    def _best(self, story_state: int, beliefs: Floats) -> tuple[Floats, Ints]:
        vectors = self.nodes.costs[self.active[story_state]].T
        values, places = np.empty(len(beliefs)), np.empty(len(beliefs), dtype=np.int64)
        for batch in batches(len(beliefs), vectors.shape[1], 200_000):
            costs = beliefs[batch] @ vectors
            places[batch] = costs.argmin(axis=1)
            values[batch] = costs[np.arange(len(costs)), places[batch]]
        return values, places

    @property
    def bound(self) -> float:
        return float(self.values(0, self.model.first_beliefs(1))[0])

    def plan(self) -> VectorPlan:
        return self.nodes.plan(np.concatenate(self.active))

    def add_points(self, story_state: int, beliefs: Floats, most: int | None = None) -> None:
        """Add the first `most` of `beliefs` that are not close to a point already held."""
        fresh: list[int] = []
        for place, cell in enumerate(np.ceil(np.sqrt(beliefs) * 100).astype(np.uint8)):
            if len(fresh) == most:
                break
            if (key := (story_state, cell.tobytes())) not in self._known:
                self._known.add(key)
                fresh.append(place)
        self.points[story_state] = np.concatenate([self.points[story_state], beliefs[fresh]])

    def improve(self, tolerance: float, most: int) -> None:
        """Improve each component, last first, until its points gain less than `tolerance` of their cost."""
        for component in self.model.dfa.components:
            states = [q for q in component if len(self.points.get(q, ()))]
            for _ in range(most if states else 0):
                if self._step(states) < tolerance:
                    break
        number = self.nodes.keep(np.concatenate(self.active))
        self.active, self.anchors = ([number[own] for own in lists] for lists in (self.active, self.anchors))

    def _step(self, states: list[int]) -> float:
        """Back up every point, close the new nodes into loops, and keep what is best at some point."""
        before = {q: self._best(q, self.points[q]) for q in states}
        backups = {q: self._back_up(q) for q in states}
        counts = [len(backup.events) for backup in backups.values()]
        first = dict(zip(states, np.cumsum([0, *counts]).tolist(), strict=False))
        owners = np.repeat(states, counts)
        events = np.concatenate([backup.events for backup in backups.values()])
        children = np.concatenate([backup.children for backup in backups.values()])
        through = self._through(events)
        plain = capped(1 + through(self.nodes.costs, children))

        # An old node gives way to the new node of the first point at which it was best.
        successor = np.full(self.nodes.count, -1)
        for q in states:
            usable = np.flatnonzero(before[q][0] < FINITE_BELOW)[::-1]
            successor[self.active[q][before[q][1][usable]]] = first[q] + backups[q].of_point[usable]
        inside = successor[children]
        looped = self._evaluate(through, children, inside, plain)

        def mean_cost(costs: Floats) -> float:
            own = [(self.points[q] @ costs[owners == q].T).min(axis=1) for q in states]
            return float(np.minimum(np.concatenate(own), np.concatenate([before[q][0] for q in states])).mean())

        offers = []
        if looped is not None:
            rewired = np.where(inside >= 0, self.nodes.count + inside, children)
            offers.append(self.nodes.add(owners, events, rewired, looped))
        if looped is None or not mean_cost(looped) <= mean_cost(plain) < FINITE_BELOW:
            offers.append(self.nodes.add(owners, events, children, plain))
        gains = []
        for q in states:
            self.active[q] = np.concatenate([*(offer[owners == q] for offer in offers), self.active[q]])
            values, places = self._best(q, self.points[q])
            self.active[q] = np.union1d(self.active[q][places], self.anchors[q])
            gains.append(np.where(values < FINITE_BELOW, 1 - values / before[q][0], 0))
        return float(np.concatenate(gains).mean())

    def _back_up(self, story_state: int) -> _Backup:
        outcomes, model, points = self.outcomes, self.model, self.points[story_state]
        totals = np.zeros((len(points), model.event_count))
        chosen = np.zeros((*totals.shape, 2, outcomes.readings), dtype=np.int64)
        coming = model.chain.predict(points)
        for hit, target, events in outcomes.branches(story_state):
            for group in batches(len(events) * (not model.dfa.accepts[target]), outcomes.likelihood.size):
                weights = outcomes.weights(events[group], hit)
                used = np.flatnonzero(weights.any(axis=(0, 1)))
                vectors = self.nodes.costs[self.active[target]][:, used].T
                weights = weights[..., used].reshape(len(weights) * outcomes.readings, -1)
                # For an outcome that a point rules out, choose as if every state were possible.
                default = (weights @ vectors).argmin(axis=1)
                for batch in batches(len(points), len(weights) * max(vectors.shape), 300_000):
                    outcomes.check_time()
                    weighted = coming[batch][:, None, used] * weights
                    costs = weighted.reshape(len(weighted) * len(weights), -1) @ vectors
                    places = costs.argmin(axis=1)
                    least = costs[np.arange(len(costs)), places].reshape(len(weighted), -1)
                    places = np.where(least > 0, places.reshape(least.shape), default)
                    shape = len(weighted), -1, outcomes.readings
                    totals[batch, events[group]] += least.reshape(shape).sum(axis=2)
                    chosen[batch, events[group], hit] = self.active[target][places.reshape(shape)]
        best = totals.argmin(axis=1)
        children = chosen[np.arange(len(points)), best]
        rows, of_point = distinct_rows(np.column_stack([best, children.reshape(len(points), -1)]))
        return _Backup(best[rows], children[rows], of_point)

    def _through(self, events: Ints) -> Callable[[Floats, Ints], Floats]:
        """Make the function that gives each node's mean, one step on, of its children's rows in a table."""
        hit, likelihood, chain = self.model.chances[events], self.outcomes.likelihood, self.model.chain
        miss = 1 - hit

        def through(table: Floats, children: Ints) -> Floats:
            mixed = np.zeros(hit.shape)
            for reading, emitted in enumerate(likelihood):
                mixed += emitted * (miss * table[children[:, 0, reading]] + hit * table[children[:, 1, reading]])
            return chain.expect(mixed)

        return through

    def _evaluate(
        self, through: Callable[[Floats, Ints], Floats], children: Ints, inside: Ints, guess: Floats
    ) -> Floats | None:
        """Give proven costs of the new nodes, where `inside` says which children are new nodes too."""
        table = np.zeros((len(guess) + 1, guess.shape[1]))

        def onward(costs: Floats | Bools) -> Floats:
            self.outcomes.check_time()
            table[:-1] = costs
            return through(table, inside)

        def spread(marked: Bools) -> Bools | None:
            for _ in range(_MOST_SPREAD):
                if marked.all() or not marked.any() or not (added := (onward(marked) > 0) & ~marked).any():
                    return marked
                marked = marked | added
            return None

        constant = 1 + through(self.nodes.costs, np.where(inside >= 0, GOAL, children))
        leaving = spread(through(np.array([np.zeros(guess.shape[1]), np.ones(guess.shape[1])]), (inside < 0) * 1) > 0)
        ruined = None if leaving is None else spread(~leaving | (constant > FINITE_BELOW))
        if ruined is None or ruined.all():
            return None
        constant[ruined] = 0
        sound = ~ruined
        costs, _ = linear.iterate(
            lambda flat: (onward(flat.reshape(guess.shape)) * sound).ravel(),
            constant.ravel(),
            np.where(ruined | (guess > FINITE_BELOW), 0, guess).ravel(),
            1e-6,
            2,
        )
        costs = costs.reshape(guess.shape) * sound
        scale = certified_scale(costs, float(((constant + onward(costs) - costs) * sound).max()))
        return None if scale is None else np.where(ruined, RUINOUS, scale * costs)
