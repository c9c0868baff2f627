"""Where a robot that sees the world is sure to finish, and where it has no chance at all."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from chronicle_bridge.base.arrays import Bools, Ints
from chronicle_bridge.model.stories.product import Product


class Prospects:
    """Qualitative facts about the Goal MDP. They depend only on which chances are zero."""

    def __init__(self, product: Product) -> None:
        self.product, self.graph = product, product.graph

    @cached_property
    def recurring(self) -> Bools:
        """Marks the events that occur again and again, whatever the world does."""
        chain, occurs = self.product.chain, self.product.chances > 0
        last = np.arange(chain.size) == chain.real_size - 1
        if chain.ancestors(last).all():  # then the world ends up among this state's descendants
            return occurs @ chain.descendants(last)
        return np.array([chain.ancestors(places).all() for places in occurs])

    @cached_property
    def distance(self) -> Ints:
        """The fewest stages that are sure to finish from each known state; -1 if none are.

        A stage repeats one action, which cannot lead back or astray, until the known state changes.
        """
        graph = self.graph
        if not self.product.problem.team:
            return graph.distances(self.recurring)
        distance, sources = graph.accepting - 1, [list[int]() for _ in range(len(graph))]
        for known in range(len(graph)):
            for target in graph.successors(known):
                sources[target].append(known)
        frontier = np.flatnonzero(graph.accepting).tolist()
        while frontier:
            done, doubtful = distance >= 0, sorted({known for target in frontier for known in sources[target]})
            stage = distance[frontier[0]] + 1
            frontier = [known for known in doubtful if not done[known] and len(self._stages(known, done))]
            distance[frontier] = stage
        return distance

    def _stages(self, known: int, goals: Bools) -> Ints:
        """List the actions that, repeated until the known state changes, are sure to lead to one of `goals`."""
        graph, actions = self.graph, self.product.open_actions(known)
        following, never = graph.following[known, actions], ~self._feasible[actions]
        arrives = goals[following] | never
        recurs = np.append(self.recurring, False)[graph.attempts[actions]]
        leaves = arrives.all(axis=1) | (recurs & ~(~arrives @ graph.bits)).any(axis=1)
        return actions[leaves & (arrives | (following == known)).all(axis=1)]

    @cached_property
    def _feasible(self) -> Bools:
        return self.graph.signals_within(self.product.chances.max(axis=1) > 0)

    @cached_property
    def secure(self) -> Bools:
        """The known states from which even a blind robot is sure to finish, by waiting for each event."""
        return self.distance >= 0

    @cached_property
    def harmless(self) -> bool:
        """Whether no attempt can ever be a mistake that matters."""
        return bool(self.secure[self.product.open_states].all())

    def pursuit(self, known: int) -> Ints:
        """List the actions that bring a secure known state closer to the end."""
        return self._stages(known, self.secure & (self.distance < self.distance[known]))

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
                safe = {k: ~self.product.may_reach(lost, k, self.product.distinct_attempts(k)) for k in component}
                sure[component] = False
                self._grow(sure, component, safe)
                sure[component] &= before
                if (sure[component] == before).all():
                    break
                for known in component:
                    self._spread_loss(sure, known)
        return sure

    def _start(self) -> tuple[Bools, list[list[int]]]:
        """Mark the secure known states, and list the components' states that are still in doubt."""
        table = self.product.table(False)
        table[self.secure] = True
        doubtful = self.graph.live & ~self.secure
        components = [[known for known in component if doubtful[known]] for component in self.graph.components]
        return table, [component for component in components if component]

    def _grow(self, marked: Bools, component: list[int], safe: dict[int, Bools] | None) -> None:
        """Mark the pairs of `component` that can reach a marked pair by `safe` attempts."""
        product, growing = self.product, True
        while growing:
            growing = False
            for known in (known for known in component if not marked[known].all()):
                actions = product.distinct_attempts(known)
                allowed = safe[known] if safe else np.ones((len(actions), product.size), dtype=bool)
                added = (product.may_reach(marked, known, actions) & allowed).any(axis=0) & ~marked[known]
                if added.any():
                    # Where an attempt can always leave the known state alone, follow the world's moves in one search.
                    free = (allowed & ~product.chain.may_enter(~self._may_stay(known, actions))).max(axis=0)
                    marked[known] = product.chain.ancestors(marked[known] | added, free)
                    growing = True

    def _spread_loss(self, sure: Bools, known: int) -> None:
        """A short cut: a lost state where no attempt is certain to change the known state loses those before it."""
        plain = self._may_stay(known, self.product.distinct_attempts(known)).min(axis=0)
        sure[known] &= ~self.product.chain.ancestors(~sure[known] & plain, plain)

    def _may_stay(self, known: int, actions: Ints) -> Bools:
        """`[i, s]` says whether `actions[i]` can leave the known state as it is when the world enters s."""
        stays = self.graph.following[known, actions] == known
        return (self.product.may_signal(actions) & stays[:, :, None]).any(axis=1)
