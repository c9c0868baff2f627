"""A solver's own policy file becomes a plan, if it fits the problem and the index map."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path, PureWindowsPath

import numpy as np

from chronicle_bridge.base.arrays import Ints
from chronicle_bridge.base.errors import InputError
from chronicle_bridge.formats import index_map, policy_text, policy_xml
from chronicle_bridge.formats.index_map import IndexMap
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.layouts.choice import factor, lay_out
from chronicle_bridge.model.plans import GraphPlan, VectorPlan

SUFFIXES = (".policy", ".alpha", ".pg")


def read_back(path: Path, model: Model, map_path: Path | None, warnings: list[str]) -> VectorPlan | GraphPlan:
    if path.suffix.lower() == ".pg":
        return _read_graph(path, _find_map(path, model, map_path, "", 1, warnings), warnings)
    vectors = policy_text.read_alpha(path) if path.suffix.lower() == ".alpha" else policy_xml.read_policy_xml(path)
    numbering = _find_map(path, model, map_path, vectors.export_name, vectors.observed_count, warnings)
    return vector_plan(vectors, numbering, str(path))


def vector_plan(vectors: policy_xml.Vectors, numbering: IndexMap, source: str) -> VectorPlan:
    _check_fit(vectors, numbering, source)
    return numbering.plan(vectors.rewards, vectors.actions, vectors.observed)


def _misfit(source: str, model: Model, cause: str) -> InputError:
    return InputError(f"{source}: the policy does not fit {model.problem.name} ({model.observe}): {cause}")


def _check_actions(actions: Ints, model: Model, source: str) -> None:
    if actions.min() < 0 or actions.max() >= model.action_count:
        wrong = actions.min() if actions.min() < 0 else actions.max()
        raise _misfit(source, model, f"it uses action {wrong}, and there are {model.action_count} events")


def _check_fit(vectors: policy_xml.Vectors, numbering: IndexMap, source: str) -> None:
    count, length = numbering.shape
    if vectors.rewards.shape[1] != length:
        cause = f"its vectors have {vectors.rewards.shape[1]} values, and the export has {length} states"
        raise _misfit(source, numbering.model, cause)
    if vectors.observed_count != count:
        cause = f"it has {vectors.observed_count} observed values, and the export has {count}"
        raise _misfit(source, numbering.model, cause)
    _check_actions(vectors.actions, numbering.model, source)


def _find_map(
    path: Path, model: Model, given: Path | None, export_name: str, observed: int, warnings: list[str]
) -> IndexMap:
    """Use the given map, or one beside the policy, or else the numbering that an export would have."""
    if given is not None:
        return index_map.read_map(given, model)
    names = [PureWindowsPath(export_name).name, *(path.stem + end for end in ("", ".pomdp", ".pomdpx"))]
    for name in filter(None, names):
        with suppress(OSError):
            if (beside := path.parent / (name + index_map.SUFFIX)).is_file():
                return index_map.read_map(beside, model)
    warnings.append(
        f"{path}: no index map lies beside it, so only its sizes were checked against the problem; "
        "give the export's .map.json to check it fully"
    )
    return IndexMap.of((factor(model) if observed > 1 else None) or lay_out(model))


def _read_graph(path: Path, numbering: IndexMap, warnings: list[str]) -> GraphPlan:
    model = numbering.model
    actions, following = policy_text.read_graph(path)
    _check_actions(actions, model, str(path))
    if following.shape[1] != (expected := numbering.outcome_count):
        raise _misfit(str(path), model, f"it has {following.shape[1]} observations, and the export has {expected}")
    if (beside := path.with_suffix(".alpha")).is_file():
        vectors = policy_text.read_alpha(beside)
        _check_fit(vectors, numbering, str(beside))
        if not np.array_equal(vectors.actions, actions):
            raise InputError(f"{path}: its nodes are not those of {beside}; they come from different runs")
        first = (numbering.known == 0) & (numbering.hidden == model.start.states[0])
        start = int(vectors.rewards[:, first.argmax()].argmax())
    else:
        start = _best_node(model, actions, following)
        warnings.append(f"{path}: no .alpha file lies beside it, so it starts in its best node, {start}")
    return GraphPlan(actions, following[:, :-1].reshape(len(actions), 2, -1), start)


def _best_node(model: Model, actions: Ints, following: Ints) -> int:
    """Evaluate the graph at the default discount. A missing edge costs as much as never finishing."""
    layout, discount = lay_out(model), model.default_discount()
    layout.check_size(every_action=True)
    moves = layout.matrices(layout.transitions(), layout.size)
    outcomes = [matrix.toarray().T for matrix in layout.matrices(layout.observations(), layout.outcome_count)]
    step = np.ones(layout.size)
    step[layout.dead_ends()], step[layout.goal] = model.dead_end_cost, 0
    costs = np.tile(step / (1 - discount), (len(actions) + 1, 1))
    for _ in range(min(1000, round(10 / (1 - discount)))):
        for action in np.unique(actions).tolist():
            nodes = np.flatnonzero(actions == action)
            later = (costs[following[nodes]] * outcomes[action]).sum(axis=1)
            costs[nodes] = step + discount * (moves[action] @ later.T).T
    return int((costs[:-1] @ layout.start).argmin())
