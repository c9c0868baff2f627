"""The fast informed bound: the cost for a robot that learns each state one step late."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from chronicle_bridge.algorithms.pointbased.outcomes import CLOSED, DOWNWARD, Outcomes, rise
from chronicle_bridge.base.arrays import Array, Floats, Ints, batches, groups
from chronicle_bridge.model.interface import RUINOUS
from chronicle_bridge.model.plans import undominated

_WORTH_PRUNING = 30_000


def seeing_floors(outcomes: Outcomes) -> Floats:
    """`[known, s]` is at most the cost for a robot that sees the world."""
    model = outcomes.model
    return np.minimum(model.seeing.costs * (model.seeing.lower / (model.start_belief @ model.seeing.costs[0])), RUINOUS)


def seeing_corners(outcomes: Outcomes) -> Floats:
    """`[known, s, i]` is at most the cost of the i-th open action in a state, if every later state is seen too."""
    model, floors = outcomes.model, seeing_floors(outcomes)
    corners = np.full((len(outcomes.graph), model.size, outcomes.menu.shape[1]), RUINOUS)
    corners[outcomes.graph.accepting] = 0
    for stage in outcomes.stages:
        for known in stage.tolist():
            actions = model.open_actions(known)
            outcomes.spend(5 * len(actions) * model.size)
            corners[known, :, : len(actions)] = model.action_costs(floors, known, actions).T * DOWNWARD
    return corners


def tighten(outcomes: Outcomes, corners: Floats, stage: Ints, tolerance: float, most: int, quick: bool) -> None:
    """Raise the `corners` of a stage in place.

    If `quick`, an action whose signal changes nothing counts as showing the state, which makes all such actions one.
    """
    graph, menu, showing = outcomes.graph, outcomes.menu[stage], len(outcomes.signals)
    following = graph.following[stage[:, None], menu]
    idle: Array = quick & (following == following[:, :, :1]).all(axis=2)
    possible = np.where(idle[:, :, None], np.arange(following.shape[2]) == 0, outcomes.possible[outcomes.kinds[menu]])
    rows, columns, signals = np.nonzero(possible & (menu != CLOSED)[:, :, None] & ~graph.accepting[following])
    kinds = np.where(idle, showing, outcomes.kinds[menu])[rows, columns]
    shape = len(graph), showing + 1, following.shape[2]
    keys, places = np.unique(
        np.ravel_multi_index((following[rows, columns, signals], kinds, signals), shape), return_inverse=True
    )
    targets, kinds, signals = np.unravel_index(keys, shape)
    adding = sparse.csr_array((np.ones(len(rows)), (rows * menu.shape[1] + columns, places)), (menu.size, len(keys)))
    steps = np.where(menu == CLOSED, RUINOUS, graph.costs[stage[:, None], menu]).reshape(-1, 1)
    later, pending = np.zeros((len(keys), outcomes.model.size)), list(groups(targets))
    for _ in range(most):
        for target, own in pending:
            vectors, shown, own = (
                np.ascontiguousarray(corners[target].T),
                own[kinds[own] == showing],
                own[kinds[own] != showing],
            )
            if len(own) * outcomes.readings * vectors.size > _WORTH_PRUNING:
                vectors = vectors[undominated(vectors)]
            if len(shown):
                later[shown] = outcomes.model.chain.expect(vectors.min(axis=0))
            later[own] = _later(outcomes, outcomes.signals[kinds[own], signals[own]], vectors)
        pending = [(target, own) for target, own in pending if outcomes.stage_of[target] == outcomes.stage_of[stage[0]]]
        costs = (steps + adding @ later).reshape(*menu.shape, -1).swapaxes(1, 2)
        corners[stage], change = rise(corners[stage], costs)
        outcomes.spend(3 * costs.size)
        if change < tolerance:
            return


def _later(outcomes: Outcomes, signalled: Floats, vectors: Floats) -> Floats:
    """Give the cost after each signal, if the next action may depend on the state before it."""
    costs = np.empty(signalled.shape)
    for batch in batches(len(signalled), outcomes.likelihood.size * len(vectors), 300_000):
        weights, least = signalled[batch, None] * outcomes.likelihood, np.inf
        for some in batches(len(vectors), weights.size):
            outcomes.spend(3 * weights.size * len(vectors[some]))
            least = np.minimum(least, outcomes.model.chain.expect(weights * vectors[some, None, None]).min(axis=0))
        costs[batch] = np.sum(least, axis=1)
    return costs
