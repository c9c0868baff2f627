"""A factored form of the Goal POMDP in which the hidden variable runs one step ahead.

The story's move depends on the state that the world is about to enter. SARSOP refuses a variable
with such a parent in the same time slice. The robot cannot affect the world, so the hidden variable
can hold the coming state instead, and then every parent lies in the slice before.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from chronicle_bridge.base import limits
from chronicle_bridge.base.arrays import Floats, Ints, batches
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp


class AheadLayout:
    """Numbers the observed values (story state, last hit, last reading), and one goal, last."""

    def __init__(self, model: GoalPomdp) -> None:
        self.model = model
        self.readings = model.observation.count
        self.seen = [(q, hit, y) for q in sorted(model.open_states) for hit in (0, 1) for y in range(self.readings)]
        self.number = {value: index for index, value in enumerate(self.seen)}
        self.goal, self.size, self.start = len(self.seen), len(self.seen) + 1, 0
        self.done = 2 * self.readings
        self.outcomes = [hit * self.readings + reading for _, hit, reading in self.seen] + [self.done]
        entries = model.chain.successor_counts.sum() + self.size * model.event_count * self.done * model.size
        limits.EXPORT_ENTRIES.check(entries, f"{model.problem.name}: the export")

    def first_states(self) -> Floats:
        return self.model.chain.predict(self.model.first_beliefs(1))[0]

    def world_moves(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        chain = self.model.chain
        for batch in batches(chain.size, int(chain.successor_counts.max()), 100_000):
            origins, targets, chances = chain.successors(np.arange(batch.start, batch.stop))
            yield origins + batch.start, targets, chances

    def seen_moves(self) -> Iterator[tuple[int | None, int, int, Floats]]:
        """Yield event, observed value, next observed value, and its chance for each coming state."""
        model = self.model
        for origin, (story_state, _, _) in enumerate(self.seen):
            for event, occurs in enumerate(model.chances):
                for hit, following in enumerate((story_state, model.dfa.rows[story_state][event])):
                    outcome = occurs if hit else 1 - occurs
                    if model.dfa.accepts[following]:
                        yield event, origin, self.goal, outcome
                        continue
                    for reading, emitted in enumerate(model.observation.likelihood):
                        if (chances := outcome * emitted).any():
                            yield event, origin, self.number[following, hit, reading], chances
        yield None, self.goal, self.goal, np.ones(model.size)

    def costs(self, discount: float) -> Iterator[tuple[int | None, int, Floats]]:
        """Yield event, observed value, and the cost for each coming state.

        The present world state is not held, so a dead end's extra cost is charged, discounted, a step early.
        """
        model, dead = self.model, self.model.prospects.dead_end
        for origin, (story_state, _, _) in enumerate(self.seen):
            yield None, origin, np.ones(model.size)
            for event, occurs in enumerate(model.chances):
                risk = occurs * dead[model.dfa.rows[story_state][event]] + (1 - occurs) * dead[story_state]
                if risk.any():
                    yield event, origin, 1 + discount * (model.dead_end_cost - 1) * risk
        yield None, self.goal, np.zeros(model.size)
