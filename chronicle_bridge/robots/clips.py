"""Stories told by steps of several clips, which may stand in any order."""

from __future__ import annotations

from collections.abc import Sequence

from chronicle_bridge.base import limits
from chronicle_bridge.story.dfa import Dfa

Clips = tuple[int, ...]
"""The distinct events that one step records, in the order of their numbers."""
States = frozenset[int]
START: States = frozenset({0})
_Ways = dict[tuple[int, Clips], tuple[int, Clips]]
"""Maps a state and the clips left over, within a step, to the state before the step and the clips used, in order."""


class Teller:
    """Follows the story through every order of each step's clips at once, dropping the orders that ruin it."""

    def __init__(self, dfa: Dfa, subject: str) -> None:
        self.dfa, self.subject, self._work = dfa, subject, 0
        self._distance: list[int] = dfa.distances(range(len(dfa.rows[0]))).tolist()

    def follow(self, footage: Sequence[Sequence[int]]) -> States:
        """Give the story's states after `footage`, which is grouped by step."""
        states = START
        for clips in footage:
            states = self._after(tuple(sorted(clips)), {(): states})
        return states

    def _after(self, clips: Clips, found: dict[Clips, States]) -> States:
        """`found` holds the states after other clips from the same beginning, and grows."""
        if clips not in found:
            rows, states = self.dfa.rows, set[int]()
            for place, last in enumerate(clips):
                before = self._after(clips[:place] + clips[place + 1 :], found)
                states.update(rows[state][last] for state in before)
                self._work += 1 + len(before)
            found[clips] = frozenset(state for state in states if self._distance[state] >= 0)
        return found[clips]

    def automaton(self, start: States, letters: list[Clips]) -> Dfa:
        """Give the minimal automaton whose letters are whole steps. It stays put once the story is told."""
        subsets, number, self._work = [start], {start: 0}, 0
        rows, accepts = list[list[int]](), list[bool]()
        for states in subsets:
            accepts.append(any(self.dfa.accepts[state] for state in states))
            found: dict[Clips, States] = {(): states}
            targets = [states if accepts[-1] else self._after(clips, found) for clips in letters]
            for target in targets:
                if target not in number:
                    number[target] = len(subsets)
                    subsets.append(target)
            rows.append([number[target] for target in targets])
            limits.STORY_STATES.check(len(subsets), self.subject)
            limits.STORY_WORK.check(self._work, self.subject)
        return Dfa(rows, accepts).minimised()

    def arranged(self, footage: Sequence[Sequence[int]]) -> list[int]:
        """Join the steps' clips in an order that tells the story, or failing that, one that comes closest."""
        trail: list[dict[int, tuple[int, Clips]]] = [{0: (0, ())}]
        for clips in footage:
            ways: _Ways = {(state, tuple(clips)): (state, ()) for state in trail[-1]}
            for _ in clips:
                ways = self._one_clip_on(ways)
            trail.append({state: way for (state, _), way in ways.items()})
        distance = self._distance
        state, steps = min(trail[-1], key=lambda state: (distance[state] < 0, distance[state])), []
        for reached in reversed(trail):
            state, order = reached[state]
            steps.append(order)
        return [clip for order in reversed(steps) for clip in order]

    def _one_clip_on(self, ways: _Ways) -> _Ways:
        longer: _Ways = {}
        for (state, left), (before, used) in ways.items():
            for place, clip in enumerate(left):
                key = self.dfa.rows[state][clip], left[:place] + left[place + 1 :]
                longer.setdefault(key, (before, (*used, clip)))
        return longer
