"""A first controller that is sure to finish."""

from __future__ import annotations

from typing import Any

import numpy as np

from chronicle_bridge.algorithms.pointbased.equations import Equations
from chronicle_bridge.algorithms.pointbased.nodes import GOAL, RUIN, SLOTS, Nodes, Wiring
from chronicle_bridge.algorithms.pointbased.outcomes import Outcomes
from chronicle_bridge.base.arrays import Ints, groups
from chronicle_bridge.model.interface import RUINOUS


def first_nodes(outcomes: Outcomes, tolerance: float) -> Nodes:
    """Evaluate the first controller, stage by stage."""
    wiring = _first_wiring(outcomes)
    nodes = Nodes(outcomes.model.size, outcomes.count, wiring.shares.shape[2])
    added = nodes.add(wiring, np.full((len(wiring.known), outcomes.model.size), RUINOUS))
    for _, rows in groups(outcomes.stage_of[wiring.known]):
        equations = Equations(outcomes, wiring.chosen(rows), added[rows], nodes.costs)
        blank = np.zeros(equations.shape)
        costs = equations.costs(blank, blank, tolerance, False) if outcomes.model.harmless else None
        if costs is not None or (costs := equations.costs(blank, blank, tolerance, True)) is not None:
            nodes.costs[added[rows]] = costs
    return nodes


def _first_wiring(outcomes: Outcomes) -> Wiring:
    """Where recurring events can complete the story, wait for each in turn. Elsewhere, take care."""
    model, graph = outcomes.model, outcomes.graph
    known = np.flatnonzero(model.prospects.secure & (outcomes.stage_of >= 0))
    node_of = np.where(graph.accepting, GOAL, RUIN)
    node_of[known] = RUIN + 1 + np.arange(len(known))
    frequency, actions = outcomes.signals.mean(axis=2)[outcomes.kinds], np.zeros_like(known)
    for place, own in enumerate(known.tolist()):
        choices = model.prospects.pursuit(own)
        leaving = (frequency[choices] * (graph.following[own, choices] != own)).sum(axis=1)
        actions[place] = choices[(leaving / graph.costs[own, choices]).argmax()]
    children = np.repeat(node_of[graph.following[known, actions]], outcomes.readings, axis=1)
    careful = _careful_wiring(outcomes, node_of, RUIN + 1 + len(known))
    return Wiring.joined(Wiring.sure(known, actions, children, careful.shares.shape[2]), careful)


def _careful_wiring(outcomes: Outcomes, node_of: Ints, first: int) -> Wiring:
    """In each winning support, pick uniformly among the actions that lead only to winning supports."""
    model, secure = outcomes.model, outcomes.model.prospects.secure
    supports = None if model.harmless else model.safety.graph
    choices: list[tuple[int, int, Any]] = []
    members = {}
    for key, attempts in zip(supports.keys, supports.attempts, strict=True) if supports else ():
        if supports and supports.winning[supports.number[key]] and not secure[key[0]]:
            safe = [
                (key[0], action, results) for action, results in attempts.items() if all(map(supports.wins, results))
            ]
            members[key] = first + len(choices) + np.arange(len(safe))
            choices += safe
    known, actions = (np.array([choice[column] for choice in choices], dtype=np.int64) for column in (0, 1))
    slots = max([SLOTS, *map(len, members.values())])
    wiring = Wiring.sure(known, actions, np.full((len(choices), outcomes.count), RUIN), slots)
    for row, (_, _, results) in enumerate(choices):
        outcomes.spend(0)
        for signal, reading, target, support in results:
            children = node_of[[target]] if secure[target] else members[target, support]
            wiring.children[row, signal * outcomes.readings + reading] = np.resize(children, slots)
            wiring.shares[row, signal * outcomes.readings + reading, : len(children)] = 1 / len(children)
    return wiring
