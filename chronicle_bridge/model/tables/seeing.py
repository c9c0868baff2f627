"""The fully observed solution of a table model."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.model.interface import Seeing
from chronicle_bridge.model.linear import factorise, rounding
from chronicle_bridge.model.tables.graph import Graph


def solve_discounted(graph: Graph, discount: float, start: Floats, deadline: float) -> Seeing:
    states, actions = np.arange(graph.count), graph.costs.argmin(axis=0)
    while True:
        values = factorise(discount * graph.matrix[actions * graph.count + states], graph.costs[actions, states])
        worth = graph.costs + discount * graph.after(values)
        better = worth.min(axis=0) < worth[actions, states] - 100 * rounding(values)
        if not better.any():
            break
        actions = np.where(better, worth.argmin(axis=0), actions)
    error = float(np.abs(worth.min(axis=0) - values).max() + 101 * rounding(values)) / (1 - discount)
    return Seeing(values, actions, float(start @ values) - error, float(start @ values) + error)
