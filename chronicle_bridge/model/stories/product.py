"""The product of a world and a story, held as its factors."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from chronicle_bridge.base import limits
from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints
from chronicle_bridge.model.stories.problem import StoryProblem


class Product:
    """The world's chain, the events' chances and the story's automaton. Tables are indexed `[q, s]`."""

    def __init__(self, problem: StoryProblem) -> None:
        self.problem = problem
        self.chain = problem.world.chain
        self.chances = problem.world.chances
        self.dfa = problem.story.dfa
        self.size = self.chain.size
        self.event_count = len(self.chances)

    def table(self, fill: float | bool) -> Array:
        """Make a table over story states and world states."""
        subject = f"{self.problem.name}: the product of world and story"
        limits.TABLE_CELLS.check(len(self.dfa) * self.size, subject)
        return np.full((len(self.dfa), self.size), fill)

    @cached_property
    def open_states(self) -> list[int]:
        """The story states in which the robot has to act, each component after those it leads to."""
        return [state for component in self.dfa.components for state in component]

    def distinct_attempts(self, story_state: int) -> Ints:
        """List the events that move the story on, and one that does not, if there is one.

        For a robot that sees the world, all events of the second kind are the same attempt.
        """
        moves = self.dfa.table[story_state] != story_state
        return np.concatenate([np.flatnonzero(moves), np.flatnonzero(~moves)[:1]])

    def after(self, values: Array, known: int, actions: Ints) -> Floats:
        """Give, for each of `actions` and each world state, the mean of `values` one step later."""
        chances = self.chances[actions]
        hit, miss = values[self.dfa.table[known, actions]], values[known]
        return self.chain.expect(chances * hit + (1 - chances) * miss)

    def may_reach(self, marked: Bools, story_state: int, events: Ints) -> Bools:
        """Say, for each of `events` and each world state, whether the step can end in a marked pair."""
        return self.after(marked, story_state, events) > 0
