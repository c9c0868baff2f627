"""Turns Storm's finite-state controller, which may choose at random, into a plan."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from chronicle_bridge.base.errors import SolverError
from chronicle_bridge.formats.goal_process import GoalProcess
from chronicle_bridge.model.plans import RandomGraphPlan


def graph_plan(controller: dict[str, Any], process: GoalProcess) -> RandomGraphPlan:
    """Storm acts on a node and an observation together. Each action that such a pair may take is a node of ours."""
    model, meanings = process.model, dict(enumerate(process.meanings.tolist()))
    edges = {node["id"]: node["transitions"] for node in controller["nodes"]}
    first = controller["initial-node"]
    if process.initial >= len(process.known):  # its first step only draws the start
        first = edges[first][0]["successor"]
    nodes: list[tuple[int, int, int, float]] = []
    entries: dict[tuple[int, int], list[tuple[int, int, int]]] = defaultdict(list)
    starts = np.full(model.known_count, -1)
    for node, own in edges.items():
        for edge in own:
            known, signal, reading = meanings.get(edge["observation"]["id"], (-1, -1, -1))
            if known < 0:
                continue
            if signal >= 0:
                entries[node, known].append((signal, reading, len(nodes)))
            elif node == first:
                starts[known] = len(nodes)
            running = np.cumsum([choice["probability"] for choice in edge["actions"]])
            for choice, threshold in zip(edge["actions"], (running / running[-1]).tolist(), strict=True):
                nodes.append((known, model.open_actions(known)[int(choice["name"])], edge["successor"], threshold))
    if starts.max() < 0:
        raise SolverError("Storm's controller has no first move")
    following, signals = (
        np.full((len(nodes), model.signal_count, model.reading_count), -1),
        np.arange(model.signal_count),
    )
    for row, (known, action, successor, _) in zip(following, nodes, strict=True):
        reached = model.following(np.full_like(signals, known), np.full_like(signals, action), signals)
        for later in np.unique(reached).tolist():
            for signal, reading, entered in entries.get((successor, later), ()):
                if reached[signal] == later:
                    row[signal, reading] = entered
    _, actions, _, thresholds = map(np.array, zip(*nodes, strict=True))
    return RandomGraphPlan(actions, following, starts, thresholds)
