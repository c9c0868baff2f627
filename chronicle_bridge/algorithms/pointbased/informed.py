"""The fast informed bound: the cost for a robot that learns each state one step late."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.algorithms.pointbased.outcomes import Outcomes, capped
from chronicle_bridge.base.arrays import Floats, Ints, batches
from chronicle_bridge.model.plans import undominated


def tighten(outcomes: Outcomes, corners: dict[int, Floats], component: list[int], tolerance: float, most: int) -> None:
    """Raise `corners[q][s, e]`, a lower bound on the cost of attempting e in a known state, in place."""
    model = outcomes.model
    inner = {q: [branch for branch in outcomes.branches(q) if branch[1] in component] for q in component}
    outer = {q: np.ones((model.event_count, model.size)) for q in component}
    for q in component:
        for hit, target, events in outcomes.branches(q):
            if target not in inner and not model.dfa.accepts[target]:
                outer[q][events] += _later(outcomes, events, hit, _useful(corners[target]))
    for _ in range(most):
        change, useful = 0.0, {q: _useful(corners[q]) for q in component}
        for q in component:
            costs = outer[q].copy()
            for hit, target, events in inner[q]:
                costs[events] += _later(outcomes, events, hit, useful[target])
            change = max(change, float((capped(costs).T - corners[q]).max()))
            np.maximum(corners[q], costs.T, out=corners[q])
        if change < tolerance:
            return


def _useful(corners: Floats) -> Floats:
    vectors = np.ascontiguousarray(corners.T)
    return vectors[undominated(vectors)]


def _later(outcomes: Outcomes, events: Ints, hit: int, vectors: Floats) -> Floats:
    """Give the cost after one branch, if the next attempt may depend on the state before it."""
    costs = np.empty((len(events), outcomes.model.size))
    for batch in batches(len(events), outcomes.likelihood.size * len(vectors)):
        weights, least = outcomes.weights(events[batch], hit)[:, :, None], np.inf
        for some in batches(len(vectors), weights.size):
            outcomes.check_time()
            least = np.minimum(least, outcomes.model.chain.expect(weights * vectors[some]).min(axis=2))
        costs[batch] = np.sum(least, axis=1)
    return costs
