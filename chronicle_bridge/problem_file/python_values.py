"""Python dicts and arrays become the values of a problem file, so that one reader checks them all."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from chronicle_bridge.base import limits
from chronicle_bridge.base.errors import InputError, quoted
from chronicle_bridge.problem_file.nodes import Node


def plain(value: Any, depth: int = 1) -> Any:
    """Copy `value` as dicts, lists and text, ready for JSON."""
    limits.NESTING.check(depth, "the problem")
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        copy = {str(key): plain(item, depth + 1) for key, item in value.items()}
        if len(copy) < len(value):
            raise InputError(f"two keys are the same as text in {quoted(list(value))}")
        return copy
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, numbers.Number | os.PathLike):
        return str(value)
    raise InputError(f"a problem cannot hold a value of type {type(value).__name__}; see problem_from_arrays")


def to_nodes(value: Any, source: str) -> Node:
    """Wrap the result of `plain`."""
    if isinstance(value, dict):
        value = {key: to_nodes(item, source) for key, item in value.items()}
    elif isinstance(value, list):
        value = [to_nodes(item, source) for item in value]
    return Node(value, source, 0, plain=False)


def array_fields(
    transitions: Any,
    events: Mapping[str, Any],
    start: int | str,
    states: Sequence[str] | None,
    sensors: Mapping[str, Mapping[str, Any]],
) -> dict[str, Any]:
    """Make the `world` and `sensors` of a problem file from arrays."""
    from scipy import sparse

    try:
        matrix = sparse.csr_array(transitions, dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"transitions is not a matrix of numbers: {error}") from None
    size = matrix.shape[0]
    names = [str(name) for name in (range(size) if states is None else states)]
    if matrix.shape != (size, size) or len(names) != size or len(set(names)) != size:
        raise InputError(
            f"transitions must be square, with one distinct name a state; its shape is {matrix.shape} "
            f"and there are {len(set(names))} names"
        )
    if not isinstance(start, str) and not 0 <= start < size:
        raise InputError(f"start is {start}, but the states are numbered 0 to {size - 1}")
    matrix.sum_duplicates()
    edges, targets, chances = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    rows = {
        name: {names[targets[i]]: chances[i] for i in range(edges[s], edges[s + 1])} for s, name in enumerate(names)
    }
    world = {
        "start": start if isinstance(start, str) else names[start],
        "transitions": rows,
        "events": _by_state(events, names),
    }
    rules = {
        sensor: [{"when": state, "emits": emits} for state, emits in _by_state(readings, names).items()]
        for sensor, readings in sensors.items()
    }
    return {"world": world, "sensors": rules}


def _by_state(vectors: Mapping[str, Any], names: list[str]) -> dict[str, dict[str, float]]:
    """Turn name -> chance in each state around. The first state lists every name, to keep their order."""
    table = {names[0]: dict.fromkeys(vectors, 0.0)}
    for name, vector in vectors.items():
        try:
            chances = np.asarray(vector.toarray() if hasattr(vector, "toarray") else vector, float).ravel()
        except (TypeError, ValueError) as error:
            raise InputError(f"{quoted(name)} is not a vector of numbers: {error}") from None
        if len(chances) != len(names):
            raise InputError(f"{quoted(name)} has {len(chances)} chances for {len(names)} states")
        for state in np.flatnonzero(chances):
            table.setdefault(names[state], {})[name] = float(chances[state])
    return table
