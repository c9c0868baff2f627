"""Plans as JSON fields. Reading checks every shape and index."""

from __future__ import annotations

from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Ints
from chronicle_bridge.model.goal_pomdp import GoalPomdp
from chronicle_bridge.model.plans import GraphPlan, RulePlan, StoredPlan, TablePlan, VectorPlan
from chronicle_bridge.policies.actors import RULES


def plan_fields(plan: StoredPlan) -> dict[str, Any]:
    match plan:
        case VectorPlan():
            sets = [
                {"story_state": int(q), "events": plan.events[q].tolist(), "costs": costs.tolist()}
                for q, costs in plan.costs.items()
            ]
            return {"kind": "vectors", "sets": sets}
        case TablePlan():
            return {"kind": "table", "events": plan.events.tolist()}
        case GraphPlan():
            nodes = {"events": plan.events.tolist(), "next": plan.following.tolist()}
            return {"kind": "graph", "start": plan.start, **nodes}
        case RulePlan():
            return {"kind": "rule", "rule": plan.rule}


def read_plan(fields: dict[str, Any], model: GoalPomdp) -> StoredPlan:
    """Raises `ValueError`, or the like, on a damaged plan."""
    kind, count = fields["kind"], model.event_count
    if kind == "vectors":
        plan = VectorPlan({}, {})
        for entry in fields["sets"]:
            story_state = int(_indices(entry["story_state"], (), len(model.dfa)))
            costs = plan.costs[story_state] = np.array(entry["costs"], dtype=np.float64)
            plan.events[story_state] = _indices(entry["events"], (len(costs),), count)
            if costs.shape != (len(costs), model.size) or not np.isfinite(costs).all():
                raise ValueError(f"each vector must hold {model.size} finite costs")
        return plan
    if kind == "table" and model.observation.full:
        return TablePlan(_indices(fields["events"], (len(model.dfa), model.size), count))
    if kind == "graph":
        nodes = len(fields["events"])
        following = _indices(fields["next"], (nodes, 2, model.observation.count), nodes, -1)
        return GraphPlan(
            _indices(fields["events"], (nodes,), count), following, int(_indices(fields["start"], (), nodes))
        )
    if kind == "rule" and fields["rule"] in RULES:
        return RulePlan(fields["rule"])
    raise ValueError("its kind of plan is unknown")


def _indices(values: Any, shape: tuple[int, ...], count: int, lowest: int = 0) -> Ints:
    array = np.array(values)
    if array.shape != shape or array.dtype.kind != "i" or array.min() < lowest or array.max() >= count:
        raise ValueError(f"expected whole numbers below {count}, in the shape {shape}")
    return array
