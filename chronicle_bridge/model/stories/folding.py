"""A team's graph with its symmetry taken out, for solvers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from chronicle_bridge.base.arrays import Ints, distinct_rows
from chronicle_bridge.model.stories.graph import KnownGraph
from chronicle_bridge.robots.joint import JointOptions


class Folding:
    """Known states that differ only in which of some like robots is where have one `twin`, the first of them.

    The folded `graph` leads only to twins, and of actions with the same attempts and effects it opens the cheapest.
    """

    def __init__(self, whole: KnownGraph, joint: JointOptions) -> None:
        self.whole, self.joint = whole, joint
        places = whole.places.copy()
        for group in joint.team.alike:
            places[:, group] = np.sort(places[:, group], axis=1)
        firsts, kinds = distinct_rows(np.column_stack([whole.story_states, places]))
        self.twin = firsts[kinds]
        following, opened = self.twin[whole.following], whole.open.copy()
        for known in firsts[~whole.accepting[firsts]].tolist():
            actions = np.flatnonzero(opened[known])
            actions = actions[np.argsort(whole.costs[known, actions], kind="stable")]
            kept = distinct_rows(np.column_stack([whole.attempts[actions], following[known, actions]]))[0]
            opened[known, np.delete(actions, kept)] = False
        following = np.where(opened[:, :, None], following, np.arange(len(whole))[:, None, None])
        self.graph = replace(whole, following=following, open=opened)

    @property
    def changes_nothing(self) -> bool:
        return bool((self.twin == np.arange(len(self.twin))).all() and (self.graph.open == self.whole.open).all())

    def actions_in(self, known: int, actions: Ints) -> Ints:
        """Translate actions in the twin of `known` into the same actions in `known`."""
        if self.twin[known] == known:
            return actions
        own, twins = self.whole.places[[known, self.twin[known]]]
        robots = np.arange(len(own))
        for group in map(np.array, self.joint.team.alike):
            robots[group[own[group].argsort()]] = group[twins[group].argsort()]
        distinct, places = np.unique(actions, return_inverse=True)
        return self.joint.swapped(distinct, robots.tolist())[places]
