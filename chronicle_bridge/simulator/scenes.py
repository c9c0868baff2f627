"""The world's side of a batch of episodes.

Every random number is a hash of (seed, episode, step, purpose). Nothing that a robot does can move
a generator on, so every solver meets the same episodes, in any batch and on any worker.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from chronicle_bridge.base.arrays import Bools, Floats, Ints
from chronicle_bridge.model.goal_pomdp import GoalPomdp

_Keys = NDArray[np.uint64]
_POLICY, _PART, _SENSOR, _EVENT = (kind << 32 for kind in range(4))
"""Purposes. Each part, sensor and event adds its own number. Stored runs depend on these."""


def _hash(keys: _Keys, counter: Ints | int) -> _Keys:
    """Give output number `counter` of the SplitMix64 generator that starts at each key."""
    mixed = keys + (np.atleast_1d(counter).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


class Scenes:
    """Episodes that are all at the same step."""

    def __init__(self, model: GoalPomdp, seed: int, episodes: Ints) -> None:
        self.model, self.step = model, 0
        self.states, self.story_states = np.full(len(episodes), model.chain.start), np.zeros_like(episodes)
        self._episode_keys = _hash(_hash(np.array([seed], dtype=np.uint64), 0), episodes)
        self._keys = _hash(self._episode_keys, 0)
        self._parts = _PART + np.arange(len(model.chain.parts))[:, None]
        numbers = [model.problem.sensors.index(name) for name in model.observation.sensors]
        self._sensors = _SENSOR + np.array(numbers, dtype=np.int64)[:, None]

    def _draws(self, purpose: Ints | int) -> Floats:
        return (_hash(self._keys, purpose) >> np.uint64(11)) * 2.0**-53

    def policy_draws(self) -> Floats:
        return self._draws(_POLICY)

    def attempt(self, events: Ints) -> tuple[Bools, Ints]:
        """Move the world, and give each attempt's hit or miss and reading."""
        model = self.model
        self.states = model.chain.sample(self.states, self._draws(self._parts))
        hits = self._draws(_EVENT + events) < model.chances[events, self.states]
        readings = model.observation.sample(self.states, self._draws(self._sensors))
        self.story_states = np.where(hits, model.dfa.table[self.story_states, events], self.story_states)
        self.step += 1
        self._keys = _hash(self._episode_keys, self.step)
        return hits, readings

    @property
    def finished(self) -> Bools:
        return self.model.dfa.accepting[self.story_states]

    @property
    def dead(self) -> Bools:
        if self.model.prospects.harmless:
            return np.zeros(len(self.states), dtype=bool)
        return self.model.prospects.dead_end[self.story_states, self.states]

    def keep(self, kept: Bools) -> None:
        self.states, self.story_states = self.states[kept], self.story_states[kept]
        self._episode_keys, self._keys = self._episode_keys[kept], self._keys[kept]
