"""Plays one episode on exact beliefs, to find the beliefs at which to back up."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.arrays import (
    Beliefs,
    Branches,
    Dynamics,
    Pages,
    Plans,
)
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.backups import best_plan
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.belief_update import branch
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.jit import kernel, subroutine
from chronicle_bridge.base.arrays import Floats, Ints

BY_VECTORS, BY_MDP, BY_INFORMED_BOUND = -1, -2, -3
"""In place of an action: who chooses it."""


@subroutine
def _draw(chances: Floats, first: int, end: int, draw: float) -> int:
    while first < end - 1 and draw >= chances[first]:
        draw, first = draw - chances[first], first + 1
    return first


@subroutine
def _add_if_risky(
    path: Beliefs, last: int, action: int, least_regret: float, mdp_actions: Ints, informed: Floats
) -> int:
    """Condition the `last` belief on the underlying MDP's choosing this action, and add that to the path.

    A backup there makes a plan that begins with the action, and only with such a plan can it pay to observe first. This
    is done if the action's expected regret is above `least_regret`. The result is the new last belief.
    """
    end, regret, total = path.edges[last + 1], 0.0, 0.0
    for i in range(path.edges[last], path.edges[last + 1]):
        state, weight = path.states[i], path.weights[i]
        regret += weight * (informed[state, action] - informed[state, mdp_actions[state]])
        if mdp_actions[state] == action:
            path.states[end], path.weights[end] = state, weight
            end, total = end + 1, total + weight
    if regret <= least_regret or total == 0:
        return last
    for i in range(path.edges[last + 1], end):
        path.weights[i] /= total
    path.edges[last + 2] = end
    return last + 1


@kernel
def play(
    path: Beliefs,
    state: int,
    script: Ints,
    draws: Floats,
    least_regret: float,
    mdp_actions: Ints,
    informed: Floats,
    plans: Plans,
    pages: Pages,
    model: Dynamics,
    out: Branches,
) -> int:
    """Go on from the first belief of `path`, whose true state is `state`. Give the number of beliefs that it then has.

    Step t takes the action `script[t]`, and its outcome comes from `draws[t]`. Tiny weights are dropped.
    """
    last = 0
    for step in range(len(script)):
        action, end = script[step], path.edges[last + 1]
        states, weights = path.states[path.edges[last] : end], path.weights[path.edges[last] : end]
        if action == BY_VECTORS:
            action = plans.actions[best_plan(states, weights, plans.vectors, pages, out.work)[0]]
        elif action == BY_MDP:
            action = mdp_actions[state]
            if end + model.size <= len(path.states):
                last = _add_if_risky(path, last, action, least_regret, mdp_actions, informed)
                end = path.edges[last + 1]
        elif action == BY_INFORMED_BOUND:
            action, least = 0, np.inf
            for candidate in range(informed.shape[1]):
                total = 0.0
                for i in range(len(states)):
                    total += weights[i] * informed[states[i], candidate]
                if total < least:
                    action, least = candidate, total
        row = action * len(model.goal) + state
        state = model.move_states[
            _draw(model.move_chances, model.move_edges[row], model.move_edges[row + 1], draws[step, 0])
        ]
        row, edges = action * len(model.goal) + state, model.observation_edges
        observation = model.observations[_draw(model.likelihoods, edges[row], edges[row + 1], draws[step, 1])]
        if model.goal[state] or end + model.size > len(path.states):
            break
        for k in range(branch(states, weights, action, model, out)):
            if out.outcomes[k] == state // model.size * model.observation_count + observation:
                total = 0.0
                for i in range(out.edges[k], out.edges[k + 1]):
                    total += out.weights[i]
                for i in range(out.edges[k], out.edges[k + 1]):
                    if out.weights[i] > 1e-9 * total or out.states[i] == state:
                        path.states[end], path.weights[end] = out.states[i], out.weights[i] / total
                        end += 1
        if end == path.edges[last + 1]:
            break
        path.edges[last + 2] = end
        last += 1
    return last + 1
