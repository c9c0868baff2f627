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
    """Answers for batches that share a known state. Where nothing is safe, everything is allowed."""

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
        graph = self.product.graph
        leads_to_doubt = graph.live & ~self.prospects.secure
        for component in graph.components:
            leads_to_doubt[component] = (
                leads_to_doubt[component].any() | leads_to_doubt[graph.following[component]].any()
            )
        with suppress(LimitError):
            return SupportGraph(self.stepper, leads_to_doubt)
        return self.needed_graph if isinstance(self.needed_graph, SupportGraph) else None

    def in_states(self, known: int, states: Ints) -> Bools:
        """Mark, for each world state, the open actions that are safe."""
        if known not in self._by_state:
            actions = self.product.open_actions(known)
            safe = ~self.product.may_reach(~self.prospects.sure, known, actions)
            self._by_state[known] = (safe | ~safe.any(axis=0)).T
        return self._by_state[known][states]

    def in_beliefs(self, known: int, beliefs: Floats) -> Bools:
        """Mark, for each belief, the open actions that are safe."""
        packed = np.packbits(beliefs > 0, axis=1)
        supports, places = np.unique(np.ascontiguousarray(packed).view(f"V{packed.shape[1]}"), return_inverse=True)
        return np.array([self._in_support(known, support.tobytes()) for support in supports])[places.ravel()]

    def _in_support(self, known: int, support: bytes) -> Bools:
        if (known, support) not in self._by_support:
            if len(self._by_support) > _REMEMBERED:
                self._by_support.clear()
            attempts, graph = self.stepper.attempts(known, support), self.graph
            proven = [action for action, outcomes in attempts.items() if graph and all(map(graph.wins, outcomes))]
            actions = self.product.open_actions(known)
            self._by_support[known, support] = np.isin(actions, proven or list(attempts) or actions)
        return self._by_support[known, support]
