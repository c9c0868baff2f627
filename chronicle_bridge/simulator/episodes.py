"""Runs an actor through numbered episodes."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Ints, batches
from chronicle_bridge.model.goal_pomdp import LEAST_STEP_CAP
from chronicle_bridge.policies.actors import NO_MOVE, Actor
from chronicle_bridge.simulator.scenes import Scenes

ENDINGS = ("finished", "step_cap", "dead_end", "no_move")
FINISHED, STEP_CAP, DEAD_END, STUCK = range(4)
_BATCH_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Episodes:
    """Consecutive episodes. `clips` joins their recordings; `seconds` is the time that the policy took."""

    steps: Ints
    endings: Ints
    clip_counts: Ints
    clips: Ints
    seconds: float

    def __len__(self) -> int:
        return len(self.steps)

    @classmethod
    def join(cls, parts: Sequence[Episodes]) -> Episodes:
        columns = [(part.steps, part.endings, part.clip_counts, part.clips) for part in parts]
        steps, endings, counts, clips = map(np.concatenate, zip(*columns, (np.zeros(0, np.int64),) * 4, strict=True))
        return cls(steps, endings, counts, clips, sum(part.seconds for part in parts))

    def recordings(self) -> list[list[int]]:
        clips, ends = self.clips.tolist(), np.cumsum(self.clip_counts).tolist()
        return [clips[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def to_fields(self) -> dict[str, Any]:
        endings = [ENDINGS[ending] for ending in self.endings.tolist()]
        columns = {"steps": self.steps.tolist(), "endings": endings, "recordings": self.recordings()}
        return {**columns, "seconds": self.seconds}

    @classmethod
    def from_fields(cls, fields: dict[str, Any], count: int, event_count: int) -> Episodes:
        recordings = fields["recordings"]
        lists = fields["steps"], [*map(ENDINGS.index, fields["endings"])], [*map(len, recordings)]
        steps, endings, counts = np.array(lists, dtype=np.int64)
        clips = np.array([clip for recording in recordings for clip in recording], dtype=np.int64)
        if len(steps) != count or (steps < counts).any() or ((clips < 0) | (clips >= event_count)).any():
            raise ValueError(f"it does not hold {count} episodes of this problem")
        return cls(steps, endings, counts, clips, float(fields["seconds"]))


def run_episodes(actor: Actor, seed: int, numbers: range, step_cap: int | None) -> Episodes:
    """With no `step_cap`, the model's default applies."""
    everything = np.arange(numbers.start, numbers.stop)
    cuts = batches(len(numbers), actor.memory_cells, _BATCH_CELLS)
    return Episodes.join([_run_batch(actor, Scenes(actor.model, seed, everything[cut]), step_cap) for cut in cuts])


def _run_batch(actor: Actor, scenes: Scenes, step_cap: int | None) -> Episodes:
    count = len(scenes.states)
    steps, endings = np.zeros(count, dtype=np.int64), np.full(count, STEP_CAP)
    running, memory, seconds = np.arange(count), actor.start(count), 0.0
    filmed, clips = [running[:0]], [running[:0]]
    outcome: tuple[Any, ...] = ()
    while True:
        finished, dead = scenes.finished, scenes.dead
        if step_cap is None and scenes.step == LEAST_STEP_CAP:  # the default needs a solve, so it waits until now
            step_cap = actor.model.default_step_cap()
        if (ended := finished | dead | (scenes.step == step_cap)).any():
            steps[running[ended]], endings[running[finished]], endings[running[dead]] = (
                scenes.step,
                FINISHED,
                DEAD_END,
            )
            if ended.all():
                break
            running, memory, outcome = (running[~ended], memory[~ended], tuple(part[~ended] for part in outcome))
            scenes.keep(~ended)
        draws, started = scenes.policy_draws(), time.perf_counter()
        if outcome:
            memory = actor.advance(memory, *outcome)
        events = actor.choose(memory, scenes.story_states, draws)
        seconds += time.perf_counter() - started
        if (stuck := events == NO_MOVE).any():
            steps[running[stuck]], endings[running[stuck]] = scenes.step, STUCK
            if stuck.all():
                break
            running, memory, events = running[~stuck], memory[~stuck], events[~stuck]
            scenes.keep(~stuck)
        hits, readings = scenes.attempt(events)
        outcome = events, hits, readings
        if hits.any():
            filmed.append(running[hits])
            clips.append(events[hits])
    owners = np.concatenate(filmed)
    ordered = np.concatenate(clips)[np.argsort(owners, kind="stable")]
    return Episodes(steps, endings, np.bincount(owners, minlength=count), ordered, seconds)
