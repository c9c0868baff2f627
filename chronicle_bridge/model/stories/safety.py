"""Which attempts keep a robot sure to finish."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from chronicle_bridge.base.arrays import Bools, Floats, Ints
from chronicle_bridge.base.errors import LimitError
from chronicle_bridge.model.stories.observation import Observation
from chronicle_bridge.model.stories.prospects import Prospects
from chronicle_bridge.model.stories.supports import Stepper, SupportGraph

_REMEMBERED = 20_000


class Safety:
    """Answers for batches that share a story state. Where nothing is safe, everything is allowed."""

    def __init__(self, prospects: Prospects, observation: Observation) -> None:
        self.prospects, self.product, self.observation = prospects, prospects.product, observation
        self._by_state: dict[int, Bools] = {}
        self._by_support: dict[tuple[int, bytes], Bools] = {}

    @cached_property
    def stepper(self) -> Stepper:
        return Stepper(self.prospects, self.observation)

    @cached_property
    def needed_graph(self) -> SupportGraph | LimitError:
        """The least graph that decides whether the start wins, or the limit that it went past."""
        try:
            return SupportGraph(self.stepper, ~self.prospects.secure)
        except LimitError as error:
            return error

    @cached_property
    def graph(self) -> SupportGraph | None:
        """The graph of every support in doubt, or failing that the least one."""
        dfa = self.product.dfa
        leads_to_doubt = dfa.live & ~self.prospects.secure
        for component in dfa.components:
            leads_to_doubt[component] = leads_to_doubt[component].any() | leads_to_doubt[dfa.table[component]].any()
        with suppress(LimitError):
            return SupportGraph(self.stepper, leads_to_doubt)
        return self.needed_graph if isinstance(self.needed_graph, SupportGraph) else None

    def in_states(self, story_state: int, states: Ints) -> Bools:
        """Mark, for each known world state, the safe events."""
        if story_state not in self._by_state:
            events = np.arange(self.product.event_count)
            safe = ~self.product.may_reach(~self.prospects.sure, story_state, events)
            self._by_state[story_state] = (safe | ~safe.any(axis=0)).T
        return self._by_state[story_state][states]

    def in_beliefs(self, story_state: int, beliefs: Floats) -> Bools:
        """Mark, for each belief, the safe events."""
        return np.array([self._in_support(story_state, row.tobytes()) for row in np.packbits(beliefs > 0, axis=1)])

    def _in_support(self, story_state: int, support: bytes) -> Bools:
        if (story_state, support) not in self._by_support:
            if len(self._by_support) > _REMEMBERED:
                self._by_support.clear()
            attempts, graph = self.stepper.attempts(story_state, support), self.graph
            proven = [event for event, outcomes in attempts.items() if graph and all(map(graph.wins, outcomes))]
            events = np.arange(self.product.event_count)
            self._by_support[story_state, support] = np.isin(events, proven or list(attempts) or events)
        return self._by_support[story_state, support]
