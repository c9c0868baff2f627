"""What is kept of a run of episodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Bools, Floats, Ints

ENDINGS = ("finished", "step_cap", "dead_end", "no_move", "horizon")
FINISHED, STEP_CAP, DEAD_END, STUCK, HORIZON = range(5)


@dataclass(frozen=True, eq=False)
class Episodes:
    """Consecutive episodes. `clips` joins their recordings; `seconds` is the time that the policy took.

    `totals` is each one's discounted cost, and `scores` the same with the luck taken out, if there was a yardstick.
    `risks` has the mean of the chance of a dead end. `worst` is the most that one step could lose, if that is known.
    """

    steps: Ints
    endings: Ints
    clip_counts: Ints
    clips: Ints
    seconds: float
    totals: Floats
    scores: Floats | None = None
    risks: Floats | None = None
    worst: float | None = None

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def finished(self) -> Bools:
        return (self.endings == FINISHED) | (self.endings == HORIZON)

    @classmethod
    def join(cls, parts: Sequence[Episodes]) -> Episodes:
        """What any part lacks, the whole lacks."""

        def column(name: str) -> Any:
            own = [getattr(part, name) for part in parts]
            return None if any(each is None for each in own) else np.concatenate([np.zeros(0, np.int64), *own])

        steps, endings, clip_counts, clips = map(column, ("steps", "endings", "clip_counts", "clips"))
        totals, scores, risks = map(column, ("totals", "scores", "risks"))
        worst = None if any(part.worst is None for part in parts) else max((p.worst or 0 for p in parts), default=None)
        seconds = sum(part.seconds for part in parts)
        return cls(steps, endings, clip_counts, clips, seconds, totals, scores, risks, worst)

    def recordings(self) -> list[list[int]]:
        clips, ends = self.clips.tolist(), np.cumsum(self.clip_counts).tolist()
        return [clips[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def to_fields(self) -> dict[str, Any]:
        endings = [ENDINGS[ending] for ending in self.endings.tolist()]
        fields = {"steps": self.steps.tolist(), "endings": endings, "recordings": self.recordings()}
        sums = {"totals": self.totals, "scores": self.scores, "risks": self.risks}
        fields |= {name: own.tolist() for name, own in sums.items() if own is not None}
        return {**fields, "worst": self.worst, "seconds": self.seconds}

    @classmethod
    def from_fields(cls, fields: dict[str, Any], count: int, event_count: int) -> Episodes:
        """Format version 1 has no sums, and its totals are its steps."""
        recordings = fields["recordings"]
        lists = fields["steps"], [*map(ENDINGS.index, fields["endings"])], [*map(len, recordings)]
        steps, endings, counts = np.array(lists, dtype=np.int64)
        clips = np.array([clip for recording in recordings for clip in recording], dtype=np.int64)
        sums = {name: np.array(fields[name], np.float64) for name in ("totals", "scores", "risks") if name in fields}
        if (
            any(own.shape != (count,) for own in (steps, *sums.values()))
            or ((clips < 0) | (clips >= event_count)).any()
        ):
            raise ValueError(f"it does not hold {count} episodes of this problem")
        worst = None if fields.get("worst") is None else float(fields["worst"])
        totals = sums.get("totals", steps * 1.0)
        return cls(
            steps,
            endings,
            counts,
            clips,
            float(fields["seconds"]),
            totals,
            sums.get("scores"),
            sums.get("risks"),
            worst,
        )
