"""Users' Python functions as policies."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.plans import Planner

PolicyFunction = Callable[..., str | int]
_GENERATOR_NAMES = ("rng", "generator")


class FunctionPlanner(Planner):
    """A function of (belief, story state), and perhaps of a generator, which gives an action's name or number."""

    def __init__(self, model: Model, function: PolicyFunction) -> None:
        self.model, self.function = model, function
        self.wanted: inspect.Parameter | None = None
        with suppress(TypeError, ValueError):  # some built-in callables have no signature
            self.wanted = next(
                filter(_takes_generator, list(inspect.signature(function).parameters.values())[2:]), None
            )

    def choose(self, belief: Floats, story_state: int, seed: int) -> int:
        belief = self.model.shown(belief[None])[0]
        if self.wanted is None:
            action = self.function(belief, story_state)
        elif self.wanted.kind is self.wanted.POSITIONAL_ONLY:
            action = self.function(belief, story_state, np.random.default_rng(seed))
        else:
            action = self.function(belief, story_state, **{self.wanted.name: np.random.default_rng(seed)})
        return self.model.action_number(action) if isinstance(action, str) else action


def _takes_generator(parameter: inspect.Parameter) -> bool:
    """A parameter with a default is the function's own business, unless it is an `rng` that defaults to `None`."""
    if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
        return False
    return parameter.default is parameter.empty or (parameter.default is None and parameter.name in _GENERATOR_NAMES)
