"""The simulator as a Gymnasium environment."""

from __future__ import annotations

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from chronicle_bridge.base.errors import InputError
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp
from chronicle_bridge.simulator.scenes import Scenes

_Observation = dict[str, Any]


class ChronicleEnv(gymnasium.Env[_Observation, Any]):
    """`reset(seed=k)` starts episode 0 of seed k, and each plain `reset()` the next: those of `compare`.

    A step earns -1. A dead end ends the episode, and is charged every step that was left before the cap.
    """

    def __init__(self, model: GoalPomdp, step_cap: int) -> None:
        self._model, self._step_cap = model, step_cap
        self.action_space = spaces.Discrete(model.event_count)
        self.observation_space = spaces.Dict(
            story_state=spaces.Discrete(len(model.dfa)),
            hit=spaces.Discrete(2),
            reading=spaces.Discrete(model.observation.count + 1),
            belief=spaces.Box(0, 1, (model.size,), np.float64),
        )
        self._seed: int | None = None
        self._episode, self._running = 0, False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._episode += 1
        if seed is not None or self._seed is None:
            self._seed, self._episode = (int(self.np_random.integers(2**63)) if seed is None else seed % 2**64, 0)
        self._scenes = Scenes(self._model, self._seed, np.array([self._episode]))
        self._belief, self._running = self._model.first_beliefs(1), True
        self._recording: list[str] = []
        return self._observation(False, self._model.observation.count), self._info()

    def step(self, action: Any) -> tuple[_Observation, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise InputError("no episode is running; call reset first")
        if not self.action_space.contains(action):
            raise InputError(f"the action must be a whole number below {self._model.event_count}, not {action!r}")
        scenes, events = self._scenes, np.array([int(action)])
        if scenes.finished[0]:  # the story was complete before the first step
            self._running = False
            return self._observation(False, self._model.observation.count), 0.0, True, False, self._info()
        known = scenes.known
        hits, readings = scenes.take(events)
        self._belief = self._model.update(self._belief, known, events, hits, readings)
        self._recording += [self._model.problem.events[events[0]]] * bool(hits[0])
        terminated = bool(scenes.finished[0] or scenes.dead[0])
        truncated = not terminated and scenes.step >= self._step_cap
        self._running = not (terminated or truncated)
        reward = -1.0 - (self._step_cap - scenes.step) * bool(scenes.dead[0])
        return self._observation(hits[0], readings[0]), reward, terminated, truncated, self._info()

    def _observation(self, hit: bool, reading: int) -> _Observation:
        story_state, belief = self._scenes.known[0], self._belief[0].copy()
        return {"story_state": story_state, "hit": np.int64(hit), "reading": np.int64(reading), "belief": belief}

    def _info(self) -> dict[str, Any]:
        return {"recording": tuple(self._recording), "finished": bool(self._scenes.finished[0])}
