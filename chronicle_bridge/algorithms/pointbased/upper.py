"""The policy and its upper bound: a finite controller, and the choice among its nodes."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.algorithms.pointbased.anchors import first_nodes
from chronicle_bridge.algorithms.pointbased.nodes import GOAL, RUIN, Wiring
from chronicle_bridge.algorithms.pointbased.outcomes import CLOSED, Beliefs, Outcomes
from chronicle_bridge.base.arrays import Floats, Ints, batches, groups
from chronicle_bridge.model.interface import RUINOUS
from chronicle_bridge.model.plans import VectorPlan

_CACHED_CELLS = 300_000


class UpperBound:
    """`active[known]` lists the nodes to choose from. It always holds the `anchors`, which are the first nodes.

    `best` is the best node yet for the start, and `bound` its cost there.
    """

    def __init__(self, outcomes: Outcomes, tolerance: float) -> None:
        self.outcomes, self.model = outcomes, outcomes.model
        self.nodes = first_nodes(outcomes, tolerance)
        self.anchors = [np.array([GOAL if accepts else RUIN]) for accepts in outcomes.graph.accepting]
        for known, own in groups(self.nodes.wiring.known[: self.nodes.count]):
            if known >= 0:
                self.anchors[known] = own
        self.active = list(self.anchors)
        self.best, self.bound = RUIN, np.inf
        self.note_start()

    def note_start(self) -> None:
        belief = self.outcomes.start.weights[0]
        costs = self.nodes.costs[self.active[0]][:, belief > 0]
        values = np.where((costs < RUINOUS).all(axis=1), costs @ belief[belief > 0], np.inf)
        if values.min() < self.bound:
            self.best, self.bound = int(self.active[0][values.argmin()]), float(values.min())

    def tidy(self) -> None:
        """Forget the nodes that are no longer needed."""
        nodes, number = self.nodes.keeping(np.concatenate([[self.best], *self.active]))
        active, anchors = ([number[own] for own in lists] for lists in (self.active, self.anchors))
        self.nodes, self.active, self.anchors, self.best = nodes, active, anchors, int(number[self.best])

    def plan(self) -> VectorPlan:
        return self.nodes.plan(np.concatenate([[self.best], *self.active]))

    def beliefs(self) -> Beliefs:
        """Give the mean belief at each active node that is visited."""
        own = np.concatenate(self.active)
        own = own[self.nodes.visits[own].any(axis=1)]
        return Beliefs(self.nodes.wiring.known[own], self.nodes.visits[own]).scaled()

    def corner_values(self) -> Floats:
        return np.array([self.nodes.costs[own].min(axis=0) for own in self.active])

    def choose(self, beliefs: Beliefs) -> tuple[Floats, Ints]:
        """Give the least cost at each belief, and the node that has it."""
        values, chosen = np.empty(len(beliefs.known)), np.empty_like(beliefs.known)
        for known, rows in groups(beliefs.known):
            vectors = self.nodes.costs[self.active[known]].T
            for batch in batches(len(rows), max(vectors.shape), _CACHED_CELLS):
                costs = beliefs.weights[rows[batch]] @ vectors
                self.outcomes.spend(len(costs) * vectors.size / 40 + costs.size / 2)
                places = costs.argmin(axis=1)
                values[rows[batch]] = costs[np.arange(len(costs)), places]
                chosen[rows[batch]] = self.active[known][places]
        return values, chosen

    def back_up(self, beliefs: Beliefs) -> Wiring:
        """Give the best node at each belief whose children are active. The beliefs must sum to 1."""
        outcomes, actions = self.outcomes, self.outcomes.menu[beliefs.known]
        owners, columns, signals = np.nonzero(
            (actions != CLOSED)[:, :, None] & outcomes.possible[outcomes.kinds[actions]]
        )
        taken = actions[owners, columns]
        # Actions that attempt the same events and lead to the same known state share their work.
        targets = outcomes.graph.following[beliefs.known[owners], taken, signals]
        shape = len(outcomes.graph), len(actions), *outcomes.possible.shape
        keys = np.ravel_multi_index((targets, owners, outcomes.kinds[taken], signals), shape)
        distinct, places = np.unique(keys, return_inverse=True)
        later, children = self._later(self.model.chain.predict(beliefs.weights), *np.unravel_index(distinct, shape))
        totals = np.where(actions == CLOSED, np.inf, outcomes.graph.costs[beliefs.known[:, None], actions])
        totals += np.bincount(owners * actions.shape[1] + columns, later[places], actions.size).reshape(actions.shape)
        best = totals.argmin(axis=1)
        chosen, used = np.full((len(best), self.model.signal_count, outcomes.readings), GOAL), columns == best[owners]
        chosen[owners[used], signals[used]] = children[places[used]]
        taken = actions[np.arange(len(best)), best]
        return Wiring.sure(beliefs.known, taken, chosen.reshape(len(best), -1), self.nodes.slots)

    def _later(self, coming: Floats, targets: Ints, owners: Ints, kinds: Ints, signals: Ints) -> tuple[Floats, Ints]:
        """Give the least cost after each of a list of signals, and the node that has it after each reading."""
        outcomes = self.outcomes
        later, children = np.zeros(len(targets)), np.full((len(targets), outcomes.readings), GOAL)
        for target, own in groups(targets):
            if outcomes.graph.accepting[target]:
                continue
            vectors = self.nodes.costs[self.active[target]]
            for some in batches(outcomes.readings, vectors.size):
                read = (outcomes.likelihood[some, None] * vectors).reshape(-1, self.model.size).T
                for batch in batches(len(own), max(read.shape), _CACHED_CELLS):
                    rows = own[batch]
                    signalled = outcomes.signals[kinds[rows], signals[rows]]
                    costs = ((coming[owners[rows]] * signalled) @ read).reshape(len(rows), -1, len(vectors))
                    outcomes.spend(len(rows) * read.size / 40 + signalled.size + costs.size / 2)
                    places = costs.argmin(axis=2)
                    least = np.take_along_axis(costs, places[:, :, None], axis=2)[:, :, 0]
                    # For an outcome that a belief rules out, choose as if every state were possible.
                    if (blind := (least == 0).any(axis=1)).any():
                        default = (signalled[blind] @ read).reshape(-1, *costs.shape[1:]).argmin(axis=2)
                        places[blind] = np.where(least[blind] > 0, places[blind], default)
                    later[rows] += least.sum(axis=1)
                    children[rows, some] = self.active[target][places]
        return later, children
