"""A story model's known states and signals in the user's words, and back."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from chronicle_bridge.base.errors import InputError, listed, quoted
from chronicle_bridge.model.stories.product import Product


class Wording:
    def __init__(self, product: Product) -> None:
        self.graph, self.problem = product.graph, product.problem

    def attempted(self, action: int) -> list[str]:
        """Name the events in an action's slots."""
        return [self.problem.events[event] for event in self.graph.clips(action)]

    def signal(self, action: int, hit: Any) -> int:
        """Number a report of hits: a mapping from event to hit, the events that hit, or for one event a plain hit."""
        events = self.attempted(action)
        if not self.problem.team:
            return _truth(hit)
        if isinstance(hit, Mapping | str | list | tuple | set | frozenset):
            named = [hit] if isinstance(hit, str) else list(hit)
            if strangers := [name for name in named if not isinstance(name, str) or name not in events]:
                raise InputError(f"{quoted(strangers[0])} was not attempted: {_attempts(events)}")
            if isinstance(hit, Mapping) and len(hit) < len(events):
                raise InputError(f"hit leaves out {listed(event for event in events if event not in hit)}")
            hits = [_truth(hit[event]) if isinstance(hit, Mapping) else event in named for event in events]
            return sum(own << slot for slot, own in enumerate(hits))
        if (hit is None and not events) or not _truth(hit):
            return 0
        if len(events) != 1:
            raise InputError(f"{_attempts(events)}, so hit must be false or list the events that hit")
        return 1

    def action(self, known: int, orders: Mapping[str, Any]) -> int:
        """Number the joint option that gives each robot its `attempt` and `to`. A robot that is left out waits."""
        if not (joint := self.problem.joint):
            raise InputError(f"{self.problem.name} has no robots to give orders to; name an event")
        return joint.of_orders(tuple(self.graph.places[known].tolist()), orders)

    def signal_name(self, action: int, signal: int) -> str:
        words = ["hit" if signal >> slot & 1 else "miss" for slot in range(len(self.graph.clips(action)))]
        if not self.problem.team:
            return words[0]
        return ", ".join(map(" ".join, zip(words, self.attempted(action), strict=True))) or "nothing attempted"

    def places(self, known: int) -> dict[str, str]:
        robots = self.problem.team.robots if self.problem.team else ()
        return {robot.name: robot.places[place] for robot, place in zip(robots, self.graph.places[known], strict=True)}

    def known_name(self, known: int) -> str:
        clips = self.recorded(known)
        travellers = {robot.name for robot in self.problem.team.robots if robot.travels} if self.problem.team else ()
        places = ", ".join(f"{robot} at {place}" for robot, place in self.places(known).items() if robot in travellers)
        return ("after " + " ".join(clips) if clips else "start") + (places and f"; {places}")

    def recorded(self, known: int) -> tuple[str, ...]:
        """Give the clips of the fewest steps that bring the story as far as it is in `known`."""
        story_state, clips = int(self.graph.story_states[known]), list[int]()
        while story_state in self._first_ways:
            story_state, last = self._first_ways[story_state]
            clips += reversed(last)
        return tuple(self.problem.events[clip] for clip in reversed(clips))

    @cached_property
    def _first_ways(self) -> dict[int, tuple[int, list[int]]]:
        """For each story state but the start, the one before it and the clips between, on a way of fewest steps."""
        graph, ways = self.graph, dict[int, tuple[int, list[int]]]()
        for known, following in enumerate(graph.following):
            targets, firsts = np.unique(graph.story_states[following], return_index=True)
            for target, first in zip(targets.tolist(), firsts.tolist(), strict=True):
                if target and target not in ways:
                    ways[target] = int(graph.story_states[known]), graph.clips(*divmod(first, following.shape[1]))
        return ways


def _truth(hit: Any) -> int:
    if not isinstance(hit, int | np.bool_ | np.integer) or hit not in (0, 1):
        raise InputError(f"hit must be true or false, not {quoted(hit)}")
    return int(hit)


def _attempts(events: Collection[str]) -> str:
    return f"this step attempts {listed(events) or 'nothing'}"
