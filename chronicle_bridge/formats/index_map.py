"""What each index of an export means: `OUT.map.json`, and the way back from a solver's numbers."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chronicle_bridge.base import files
from chronicle_bridge.base.arrays import Floats, Ints, groups
from chronicle_bridge.base.errors import InputError
from chronicle_bridge.formats.ahead import AheadLayout
from chronicle_bridge.formats.layout import Layout
from chronicle_bridge.model.plans import VectorPlan
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

SUFFIX = ".map.json"


@dataclass(frozen=True, eq=False)
class IndexMap:
    """In the `flat` encoding, the fields describe each exported state.

    In the `ahead` encoding, `story_states` describes each observed value, and `world_states` is unused.
    The goal has story state -1.
    """

    model: GoalPomdp
    encoding: str
    story_states: Ints
    world_states: Ints
    lucky: Ints

    @classmethod
    def of(cls, layout: Layout | AheadLayout) -> IndexMap:
        if isinstance(layout, Layout):
            columns = layout.story_states, layout.world_states, layout.lucky
            story_states, world_states, lucky = (np.append(column, -1) for column in columns)
            return cls(layout.model, "flat", story_states, world_states, lucky)
        seen = np.array([story_state for story_state, _, _ in layout.seen] + [-1])
        return cls(layout.model, "ahead", seen, np.zeros_like(seen), np.zeros_like(seen))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of observed values, and the length of a vector."""
        count = len(self.story_states)
        return (1, count) if self.encoding == "flat" else (count, self.model.size)

    def plan(self, rewards: Floats, events: Ints, observed: Ints) -> VectorPlan:
        """Turn a solver's vectors of rewards into vectors of costs over world states, for each story state."""
        model, costs, chosen = self.model, {}, {}
        if self.encoding == "ahead":
            for story_state, rows in groups(self.story_states[observed]):
                costs[story_state], chosen[story_state] = model.chain.expect(-rewards[rows]), events[rows]
        else:
            # A lucky state has the same future as its plain twin, and so the same value.
            for story_state, columns in groups(np.where(self.lucky == 0, self.story_states, -1)):
                costs[story_state], chosen[story_state] = np.zeros((len(events), model.size)), events
                costs[story_state][:, self.world_states[columns]] = -rewards[:, columns]
        costs.pop(-1, None)
        return VectorPlan(costs, chosen).pruned()


def describe(layout: Layout | AheadLayout, fields: dict[str, Any]) -> str:
    model = layout.model
    readings = [list(names) for names in model.observation.names]
    states: list[dict[str, Any]]
    if isinstance(layout, Layout):
        triples = zip(layout.story_states.tolist(), layout.world_states.tolist(), layout.lucky.tolist(), strict=True)
        states = [{"story_state": q, "world_state": s, "lucky": lucky} for q, s, lucky in triples]
    else:
        states = [{"story_state": q, "hit": bool(hit), "reading": readings[y]} for q, hit, y in layout.seen]
    outcomes = [{"hit": hit, "reading": reading} for hit in (False, True) for reading in readings]
    return files.document(
        "map",
        {
            **model.identity(),
            **fields,
            "dead_end_cost": model.dead_end_cost,
            "actions": model.problem.events,
            "sensors": list(model.observation.sensors),
            "observations": [*outcomes, {"done": True}],
            "world_states": model.problem.states,
            "story": {"next": model.dfa.rows, "accepting": model.dfa.accepts},
            "start": layout.start,
            "states": [*states, {"goal": True}],
        },
    )


def read_map(path: Path, model: GoalPomdp) -> IndexMap:
    """Read the numbering from the file itself, so that old exports outlive any change to ours."""
    with files.reading_document(path, "map") as fields:
        model.require_identity(fields, f"{path}: the export")
        if fields["encoding"] not in ("flat", "ahead"):
            raise InputError(f"{path}: this is the map of a {fields['encoding']} export, which has no vectors")
        flat = fields["encoding"] == "flat"
        rows = [
            (-1, 0, 0)
            if state.get("goal")
            else (state["story_state"], state["world_state"] if flat else 0, state["lucky"] if flat else 0)
            for state in fields["states"]
        ]
        story_states, world_states, lucky = np.array(rows, dtype=np.int64).T
        inside = (story_states >= -1) & (story_states < len(model.dfa))
        if not (inside & (world_states >= 0) & (world_states < model.size)).all():
            raise ValueError("a state is out of range")
        if fields["actions"] != list(model.problem.events):
            raise ValueError("its actions are not the problem's events")
        return IndexMap(model, fields["encoding"], story_states, world_states, lucky)
