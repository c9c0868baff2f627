"""Where a robot that sees the world is sure to finish, and where it has no chance at all."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from chronicle_bridge.base.arrays import Bools, Ints
from chronicle_bridge.model.stories.product import Product


class Prospects:
    """Qualitative facts about the Goal MDP. They depend only on which chances are zero."""

    def __init__(self, product: Product) -> None:
        self.product = product

    @cached_property
    def recurring(self) -> Ints:
        """The events that occur again and again, whatever the world does."""
        chain, occurs = self.product.chain, self.product.chances > 0
        last = np.arange(chain.size) == chain.size - 1
        if chain.ancestors(last).all():  # then the world ends up among this state's descendants
            return np.flatnonzero(occurs[:, chain.descendants(last)].any(axis=1))
        return np.flatnonzero([chain.ancestors(places).all() for places in occurs])

    @cached_property
    def distance(self) -> Ints:
        """The fewest recurring events that complete the story from each story state; -1 if none do."""
        return self.product.dfa.distances(self.recurring.tolist())

    @cached_property
    def secure(self) -> Bools:
        """The story states from which even a blind robot is sure to finish, by waiting for each event."""
        return self.distance >= 0

    @cached_property
    def harmless(self) -> bool:
        """Whether no attempt can ever be a mistake that matters."""
        return bool(self.secure[self.product.open_states].all())

    def pursuit(self, story_state: int) -> Ints:
        """List the recurring events that bring a secure story state closer to the end."""
        targets = self.product.dfa.table[story_state, self.recurring]
        return self.recurring[self.distance[targets] == self.distance[story_state] - 1]

    @cached_property
    def dead_end(self) -> Bools:
        """The pairs from which the story can no longer be completed."""
        hopeful, pending = self._start()
        for component in pending:
            self._grow(hopeful, component, None)
        return ~hopeful

    @cached_property
    def sure(self) -> Bools:
        """The pairs from which some policy that sees the world finishes with probability 1."""
        sure, pending = self._start()
        for component in pending:
            sure[component] = True
            while True:
                before, lost = sure[component], ~sure
                safe = {q: ~self.product.may_reach(lost, q, self.product.distinct_attempts(q)) for q in component}
                sure[component] = False
                self._grow(sure, component, safe)
                sure[component] &= before
                if (sure[component] == before).all():
                    break
                for story_state in component:
                    self._spread_loss(sure, story_state)
        return sure

    def _start(self) -> tuple[Bools, list[list[int]]]:
        """Mark the secure story states, and list the components' states that are still in doubt."""
        table = self.product.table(False)
        table[self.secure] = True
        doubtful = self.product.dfa.live & ~self.secure
        components = [[q for q in component if doubtful[q]] for component in self.product.dfa.components]
        return table, [component for component in components if component]

    def _grow(self, marked: Bools, component: list[int], safe: dict[int, Bools] | None) -> None:
        """Mark the pairs of `component` that can reach a marked pair by `safe` attempts."""
        product, growing = self.product, True
        while growing:
            growing = False
            for q in component:
                events = product.distinct_attempts(q)
                allowed = safe[q] if safe else np.ones((len(events), product.size), dtype=bool)
                added = (product.may_reach(marked, q, events) & allowed).any(axis=0) & ~marked[q]
                if added.any():
                    # Where an attempt can always leave q alone, follow the world's moves in one search.
                    forced = (product.chances[events] == 1) & (product.dfa.table[q, events] != q)[:, None]
                    free = (allowed & ~product.chain.may_enter(forced)).max(axis=0)
                    marked[q] = product.chain.ancestors(marked[q] | added, free)
                    growing = True

    def _spread_loss(self, sure: Bools, story_state: int) -> None:
        """A short cut: a lost state where no attempt is certain to move the story loses those before it."""
        product = self.product
        plain = (product.chances[product.dfa.table[story_state] != story_state] < 1).all(axis=0)
        sure[story_state] &= ~product.chain.ancestors(~sure[story_state] & plain, plain)
