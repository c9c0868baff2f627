"""Checks our upper bound on `iff`, which is below the published lower bound, by arithmetic that shares no code with it.

The search supplies only suggestions: belief points, mixing weights and values to start from. This file reads the model
itself, makes each mixture fit under its belief, and proves the result by the Bellman residual.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from benchmarks.classics import load, published_bounds
from benchmarks.tools import SHARED, Line
from chronicle_bridge.algorithms.pointbased.search import Effort
from chronicle_bridge.algorithms.pointbased.tables.compiled.sparse_model import selected
from chronicle_bridge.algorithms.pointbased.tables.search import TableSearch
from chronicle_bridge.model.loading import open_model

_WORK, _MOST_SWEEPS = 1e10, 3000


def iff() -> Iterator[Line]:
    row = published_bounds()["iff"]
    discount, (start, moves, emissions, rewards) = float(row["discount"]), _read(SHARED / "classics/iff.pomdp")
    points, nodes, shares, values = _suggestions("iff")
    size, absorbing = len(start), (moves.diagonal(axis1=1, axis2=2) == 1).all(axis=0) & ~rewards.any(axis=0)
    if not np.array_equal(nodes[:size], np.eye(size)) or not (first := (nodes == start).all(axis=1)).any():
        raise ValueError("the nodes must begin with the corners, and include the start")
    steps = [
        _mixed_successors((nodes @ transition) * ~absorbing, emission, points, nodes, shares)
        for transition, emission in zip(moves, emissions, strict=True)
    ]
    for _ in range(_MOST_SWEEPS):
        later = [np.bincount(parents, (mixed @ values).max(axis=1), len(nodes)) for parents, mixed in steps]
        before, values = values, nodes @ rewards.T + discount * np.column_stack(later)
        if (residual := max((values - before).max(), 0)) < 1e-7:
            break
    bound = math.ceil((values[first].max() + residual * discount / (1 - discount)) * 1e4) / 1e4
    yield Line("`iff`, checked apart from the search", f"at most {bound}; published, at least {row['long_lower']}")


def _read(path: Path) -> tuple[Any, Any, Any, Any]:
    """Read a `.pomdp` file that has one number on each line, and rewards that depend on the action and state alone."""
    lines = [re.split(r"[:\s]+", line.strip()) for line in path.read_text().splitlines()]
    header = {words[0]: words[1:] for words in lines}
    size, actions, observations = (int(header[key][0]) for key in ("states", "actions", "observations"))
    shapes = {"T": (actions, size, size), "O": (actions, size, observations), "R": (actions, size)}
    tables = {key: np.zeros(shape) for key, shape in shapes.items()}
    for key, *words in lines:
        if key in tables:
            tables[key][tuple(int(word) for word in words[:-1] if word != "*")] = float(words[-1])
    return np.array(header["start"], float), tables["T"], tables["O"], tables["R"]


def _suggestions(name: str) -> tuple[Any, Any, Any, Any]:
    """Give the search's points, its nodes, each point's shares of the nodes, and the nodes' rewards by action."""
    search = TableSearch(open_model(load(name), "hidden"), Effort(0, _WORK, deadline=1e300))
    search.work.limit = _WORK
    with suppress(TimeoutError):
        list(search.rounds())
    bound, search.work.limit = search._interpolated, math.inf
    bound.add(bound.sparse.starts)
    bound.mix(numbers := np.arange(len(bound.points)), temperature=0.05)
    edges, states, weights = selected(bound.points.beliefs, numbers)
    points = sparse.csr_array((weights, states, edges), shape=(len(numbers), bound.sparse.state_count)).toarray()
    return points, points[bound.node_points], bound.store.matrix(numbers, len(bound.places)), -bound.node_values


def _mixed_successors(predicted: Any, emission: Any, points: Any, nodes: Any, shares: Any) -> tuple[Any, Any]:
    """Write each node's successors, not normalised, as sums of nodes with weights that are not negative.

    A successor borrows the shares of the nearest point, scaled down until they fit, and the corners take the rest.
    """
    parents, observations = np.nonzero(predicted @ emission)
    successors = predicted[parents] * emission.T[observations]
    axes, chances = np.random.default_rng(0).normal(size=(len(emission), 4)), successors.sum(axis=1)
    weights = shares[KDTree(points @ axes).query(successors @ axes / chances[:, None])[1]]
    used = weights @ nodes
    fit = np.divide(successors, used, out=np.full_like(used, np.inf), where=used > 0).min(axis=1)
    fit = np.minimum(fit, chances) * (1 - 1e-12)
    rest = sparse.csr_array(successors - fit[:, None] * used)
    rest.resize(weights.shape)
    mixed = sparse.csr_array(sparse.diags_array(fit) @ weights + rest)
    if mixed.min() < 0 or not np.allclose(mixed @ nodes, successors, rtol=1e-12, atol=0):
        raise ValueError("a mixture does not add up to its belief")
    return parents, mixed
