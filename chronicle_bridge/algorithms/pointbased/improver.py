"""Decides where, and how finely, the controller is tuned in each round."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.algorithms.pointbased.outcomes import Beliefs, Outcomes
from chronicle_bridge.algorithms.pointbased.tuning import Tuner
from chronicle_bridge.algorithms.pointbased.upper import UpperBound

_ASTRAY = 0.1
"""The weight of the beliefs off the controller's own path, where the start has 1."""
_LENT = 1.0


class Improver:
    """`price` is the share of the bound that a node must save. It falls whenever a round gains little."""

    def __init__(self, outcomes: Outcomes, seed: int) -> None:
        self.outcomes, self.price = outcomes, 1e-4
        self.upper = UpperBound(outcomes, 1e-7)
        self.tuner = Tuner(self.upper, np.random.default_rng(seed))
        self.gains = [1.0]
        self._typical = _typical(outcomes)

    @property
    def appetite(self) -> int:
        """How many further beliefs a round can take at little cost."""
        return 50 + 3 * self.upper.nodes.count

    def improve(self, gap: float, offered: Beliefs | None = None) -> float:
        """Tune once, at `offered` too, and give the relative gain at the start."""
        roots, before = [self.outcomes.start, self._typical], self.upper.bound
        if offered is not None and len(offered.known):
            roots.append(Beliefs(offered.known, offered.weights * (_LENT / offered.weights.sum())))
        finite = np.isfinite(before)
        tolerance = min(gap, 0.02) / 100 / len(self.outcomes.stages)
        self.tuner.tune(Beliefs.joined(*roots), self.price * before if finite else self.price, max(tolerance, 1e-11))
        gain = 1 - self.upper.bound / before if finite else float(np.isfinite(self.upper.bound))
        if gain < 30 * self.price:
            self.price = max(self.price / 2, min(gap, 0.01) / 10_000)
        self.gains.append(gain)
        return gain


def _typical(outcomes: Outcomes) -> Beliefs:
    """Give every known state the mean belief of a robot that has seen nothing for a while."""
    history = [outcomes.start.weights]
    for _ in range(20):
        history.append(outcomes.model.chain.predict(history[-1]))
    known = np.concatenate(outcomes.stages)
    return Beliefs(known, np.repeat(np.mean(history[1:], axis=0) * _ASTRAY / len(known), len(known), axis=0))
