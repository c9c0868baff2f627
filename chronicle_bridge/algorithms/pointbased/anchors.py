"""First policies that are sure to finish. Their vectors anchor the upper bound."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chronicle_bridge.algorithms.pointbased.outcomes import Outcomes
from chronicle_bridge.base.arrays import Floats, Ints
from chronicle_bridge.model import linear
from chronicle_bridge.model.interface import RUINOUS
from chronicle_bridge.model.stories.mdp import steady_steps
from chronicle_bridge.model.stories.supports import SupportGraph


class Anchor(NamedTuple):
    story_state: int
    event: int
    costs: Floats


def find_anchors(outcomes: Outcomes) -> list[Anchor]:
    """Give vectors that are each at or above a backup of the others."""
    model, prospects = outcomes.model, outcomes.model.prospects
    frequency = model.chances.sum(axis=1)
    secure = sorted((q for q in model.open_states if prospects.secure[q]), key=lambda q: prospects.distance[q])
    events = {q: max(prospects.pursuit(q).tolist(), key=lambda event: frequency[event]) for q in secure}
    steps = steady_steps(prospects, events, outcomes.deadline)
    shortfall = max(((1 + model.after(steps, q, np.array([e])) - steps[q]).max() for q, e in events.items()), default=0)
    if (scale := certified_scale(steps, shortfall)) is None:
        return []
    steps *= scale
    anchors = [Anchor(story_state, event, steps[story_state]) for story_state, event in events.items()]
    graph = None if prospects.harmless else model.safety.graph
    return anchors + (_careful_anchors(outcomes, graph, steps) if graph else [])


def certified_scale(costs: Floats, shortfall: float) -> float | None:
    """If no backup of `costs` exceeds them by more than `shortfall`, this multiple of them is exceeded by none."""
    shortfall = max(0.0, shortfall) + linear.rounding(costs)
    return 1 / (1 - shortfall) if shortfall < 0.1 and costs.min() >= 0 else None


def _careful_anchors(outcomes: Outcomes, graph: SupportGraph, secure_steps: Floats) -> list[Anchor]:
    """Evaluate the policy that, in each winning support, picks uniformly among the safe attempts."""
    model, secure = outcomes.model, outcomes.model.prospects.secure
    nodes = [node for node, (q, _) in enumerate(graph.keys) if graph.winning[node] and not secure[q]]
    if not nodes:
        return []
    members = {node: np.flatnonzero(graph.stepper.unpack(graph.keys[node][1])) for node in nodes}
    starts = np.cumsum([0, *map(len, members.values())]).tolist()
    first, count = dict(zip(nodes, starts, strict=False)), starts[-1]
    choices: list[tuple[int, int]] = []
    blocks: list[Any] = []
    constants: list[Floats] = []
    owners: list[Ints] = []
    for node, states in members.items():
        outcomes.check_time()
        origins, targets, chances = model.chain.successors(states)
        moves = sparse.csr_array((chances, (origins, targets)), shape=(len(states), model.size))
        for event, results in graph.attempts[node].items():
            if not all(map(graph.wins, results)):
                continue
            weights = [outcomes.weights(np.array([event]), hit)[0] for hit in (0, 1)]
            known, entries = np.zeros(model.size), [(np.zeros(0), states[:0], states[:0])]
            for result in results:
                weight = weights[result.hit][result.reading]
                if secure[result.story_state]:
                    known += weight * secure_steps[result.story_state]
                else:
                    child = graph.number[result[2:]]
                    entries.append(
                        (weight[members[child]], members[child], first[child] + np.arange(len(members[child])))
                    )
            values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
            choices.append((node, event))
            blocks.append(moves @ sparse.csr_array((values, (rows, columns)), shape=(model.size, count)))
            constants.append(1 + moves @ known)
            owners.append(first[node] + np.arange(len(states)))
    owner, backup, constant = np.concatenate(owners), sparse.vstack(blocks).tocsr(), np.concatenate(constants)
    mean = sparse.csr_array((1 / np.bincount(owner)[owner], (owner, np.arange(len(owner)))))
    matrix = mean @ backup
    steps, done = linear.iterate(matrix.dot, mean @ constant, np.zeros(count), 1e-8, 4, outcomes.deadline)
    if not done:
        steps = linear.factorise(matrix, mean @ constant)
    if (scale := certified_scale(steps, (mean @ constant + matrix @ steps - steps).max())) is None:
        return []
    pieces = np.split(constant + backup @ (scale * steps), np.cumsum([len(part) for part in owners])[:-1])
    anchors = []
    for (node, event), piece in zip(choices, pieces, strict=True):
        anchors.append(Anchor(graph.keys[node][0], event, np.full(model.size, RUINOUS)))
        anchors[-1].costs[members[node]] = piece
    return anchors
