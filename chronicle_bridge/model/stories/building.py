"""Story problems from Python values."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from chronicle_bridge.model.problem import Problem
from chronicle_bridge.model.stories.problem import StoryProblem
from chronicle_bridge.problem_file import python_values
from chronicle_bridge.problem_file.sources import Sources
from chronicle_bridge.world.arrays import array_fields


def build_problem(fields: Mapping[str, Any]) -> Problem:
    """Build a problem from dicts and lists that have the shape of a problem file."""
    values = python_values.plain(fields)
    text = json.dumps({"format_version": 1, **values} if isinstance(values, dict) else values)
    return StoryProblem(
        python_values.to_nodes(values, "<problem>"), "problem", Sources(Path(), {"problem.json": text.encode()})
    )


def problem_from_arrays(
    transitions: Any,
    events: Mapping[str, Any],
    story: str | Mapping[str, Any],
    *,
    start: Any = 0,
    states: Sequence[str] | None = None,
    sensors: Mapping[str, Any] | None = None,
    name: str = "problem",
    robots: Mapping[str, Any] | None = None,
) -> Problem:
    """Build a problem from a numpy, scipy or pandas matrix whose row s is the distribution of the next state.

    `events` maps each event to its chance in each state. `sensors` maps each sensor to such a mapping for its
    readings, or to an emission matrix with a row for each state. `start` is a state's name or position, or a
    distribution. Whatever has labels is aligned by them; the rest follows `states`, or else the matrix's rows.
    `robots` is as in a problem file. States that cannot be reached are dropped: see `Problem.states`.
    """
    fields = array_fields(transitions, events, start, states, sensors)
    return build_problem({"name": name, **fields, "story": story} | ({} if robots is None else {"robots": robots}))
