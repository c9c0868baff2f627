"""A world and a story."""

from __future__ import annotations

from functools import cached_property

from chronicle_bridge.model.problem import Problem
from chronicle_bridge.problem_file.nodes import Node
from chronicle_bridge.problem_file.sources import Sources
from chronicle_bridge.story.reader import read_story
from chronicle_bridge.world.reader import read_world


class StoryProblem(Problem):
    """Also the ability to edit recordings, and to draw the world and the story."""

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
        return self.world.events

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(map(self.world.chain.state_name, range(self.world.chain.size)))

    @property
    def sensors(self) -> tuple[str, ...]:
        return tuple(self.world.sensors)

    def next_story_state(self, story_state: int, event: str) -> int:
        return self.story.dfa.rows[story_state][self.event_number(event)]

    def __repr__(self) -> str:
        sizes = f"{self.world.chain.size} world states, {len(self.events)} events, {len(self.story.dfa)} story states"
        return f"<Problem {self.name!r}: {sizes}>"
