"""A world and a story, from a file or from Python values."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from chronicle_bridge.base.files import PathLike
from chronicle_bridge.problem_file import python_values
from chronicle_bridge.problem_file.nodes import Node
from chronicle_bridge.problem_file.sources import Sources, locate
from chronicle_bridge.story.reader import read_story
from chronicle_bridge.world.reader import read_world


class Problem:
    """A checked problem. Make one with `load_problem`, `build_problem` or `problem_from_arrays`.

    The public attributes are `name`, `events`, `states`, `sensors`, `warnings` and `next_story_state`.
    """

    def __init__(self, root: Node, default_name: str, sources: Sources) -> None:
        optional = ["name", "sensors", "stories", "story", "recipients", "format_version", "$schema"]
        version = root.mapping("the problem").get("format_version")
        if version and version.value != "1":
            raise version.error("this format version is unknown here; upgrade Chronicle Bridge")
        fields = root.fields("the problem", ["world"], optional)
        self.name: str = fields["name"].text("name") if "name" in fields else default_name
        self.world = read_world(fields["world"], fields.get("sensors"), sources)
        self.story = read_story(root, self.world.events)
        self.warnings: tuple[str, ...] = tuple(dict.fromkeys(sources.warnings))
        self.files = sources.contents

    @property
    def events(self) -> tuple[str, ...]:
        """The events' names, in the order in which they are numbered."""
        return self.world.events

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The reachable world states' names, in the order of a belief's entries."""
        return tuple(map(self.world.chain.state_name, range(self.world.chain.size)))

    @property
    def sensors(self) -> tuple[str, ...]:
        """The sensors' names."""
        return tuple(self.world.sensors)

    def next_story_state(self, story_state: int, event: str) -> int:
        """Give the state of the story's minimal DFA after a hit on `event`. The start is state 0."""
        return self.story.dfa.rows[story_state][self.event_number(event)]

    def event_number(self, event: str) -> int:
        return Node(event, self.name, 0).lookup("event", self._event_numbers)

    @cached_property
    def _event_numbers(self) -> dict[str, int]:
        return {event: number for number, event in enumerate(self.events)}

    def __repr__(self) -> str:
        sizes = f"{self.world.chain.size} world states, {len(self.events)} events, {len(self.story.dfa)} story states"
        return f"<Problem {self.name!r}: {sizes}>"


def load_problem(path: PathLike) -> Problem:
    """Read a YAML or JSON problem file, or a bundled example by name."""
    found = locate(path)
    sources = Sources(found.parent)
    return Problem(sources.problem(found), found.stem, sources)


def build_problem(fields: Mapping[str, Any]) -> Problem:
    """Build a problem from dicts and lists that have the shape of a problem file."""
    values = python_values.plain(fields)
    text = json.dumps({"format_version": 1, **values} if isinstance(values, dict) else values)
    return Problem(
        python_values.to_nodes(values, "<problem>"), "problem", Sources(Path(), {"problem.json": text.encode()})
    )


def problem_from_arrays(
    transitions: Any,
    events: Mapping[str, Any],
    story: str | Mapping[str, Any],
    *,
    start: int | str = 0,
    states: Sequence[str] | None = None,
    sensors: Mapping[str, Mapping[str, Any]] | None = None,
    name: str = "problem",
) -> Problem:
    """Build a problem from a numpy or scipy matrix whose row s is the distribution of the next state.

    `events` maps each event to its chance in each state, and `sensors` maps each sensor to such a
    mapping for its readings. States that cannot be reached are dropped: see `Problem.states`.
    """
    fields = python_values.array_fields(transitions, events, start, states, sensors or {})
    return build_problem({"name": name, **fields, "story": story})
