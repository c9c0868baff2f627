"""The Goal POMDP of a problem under one setting of the sensors."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from chronicle_bridge.base.arrays import Array, Floats, Ints
from chronicle_bridge.base.errors import InputError, UnsolvableError, quoted
from chronicle_bridge.model import solvability
from chronicle_bridge.model.observation import Observation
from chronicle_bridge.model.problem import Problem
from chronicle_bridge.model.product import FINITE_BELOW, Product
from chronicle_bridge.model.prospects import Prospects
from chronicle_bridge.model.safety import Safety

if TYPE_CHECKING:
    from chronicle_bridge.model.mdp import MdpSolution

LEAST_STEP_CAP = 1000
_RISK_SWEEPS = 300
_FLOOR = 1e-150
"""A possible state's weight never falls below this, so that a belief's support stays exact."""


class GoalPomdp(Product):
    """A belief is a vector over world states, beside one known story state. Analyses run on first use."""

    def __init__(self, problem: Problem, observe: str) -> None:
        super().__init__(problem)
        self.observation = Observation(problem, observe)
        self.prospects = Prospects(self)
        self.safety = Safety(self.prospects, self.observation)
        self._mdp: MdpSolution | None = None

    def start_beliefs(self, count: int) -> Floats:
        beliefs = np.zeros((count, self.size))
        beliefs[:, self.chain.start] = 1
        return beliefs

    def update(self, beliefs: Floats, events: Ints, hits: Array, readings: Ints) -> Floats:
        """The one belief update, for a row of beliefs each. An impossible outcome gives a row of zeros."""
        weights = self.chain.predict(beliefs)
        weights *= np.abs(self.chances[events] - (1.0 - hits)[:, None])
        if self.observation.full:
            weights *= np.arange(self.size) == readings[:, None]
        elif self.observation.count > 1:
            weights *= self.observation.likelihood[readings]
        return normalised(weights)[0]

    @cached_property
    def verdict(self) -> solvability.Verdict:
        return solvability.decide(self.safety)

    def require_solvable(self) -> None:
        if self.verdict.solvable is False:
            raise UnsolvableError(
                f"{self.problem.name} ({self.observation.label}): no policy is sure to record the story: "
                f"{self.verdict.reason}"
            )

    @property
    def mdp(self) -> MdpSolution:
        """The solution for a robot that sees the world."""
        return self._mdp or self.mdp_by(np.inf)

    def mdp_by(self, deadline: float) -> MdpSolution:
        """Give `mdp`, or raise `TimeoutError` at `deadline`."""
        from chronicle_bridge.model.mdp import solve_mdp

        self._mdp = self._mdp or solve_mdp(self.prospects, deadline=deadline)
        return self._mdp

    @property
    def time_scale(self) -> float:
        """The expected steps of a robot that sees the world, from which defaults are scaled."""
        steps = float(self.mdp.steps[0, self.chain.start])
        return max(1.0, steps) if steps < FINITE_BELOW else 1.0

    def default_discount(self, horizon: float = 2 / 3) -> float:
        """A discount whose horizon is that share of the time scale, or of 30 steps if that is more."""
        return round(1 - float(f"{max(1e-9, 1 / (horizon * max(30, self.time_scale))):.1g}"), 12)

    def default_step_cap(self) -> int:
        return max(LEAST_STEP_CAP, int(float(f"{200 * self.time_scale:.2g}")))

    @cached_property
    def dead_end_cost(self) -> float:
        """The cost of each step in a dead end, for solvers that discount.

        Discounting caps what a gamble can save at 1 / (1 - discount). This cost makes the smallest
        risk of a dead end that an attempt can bring, however far off, lose ten times that.
        """
        if self.prospects.harmless:
            return 1.0
        dead, smallest = self._least_risks(), 0.1
        for story_state in self.open_states:
            risks = self.after(dead, story_state, self.distinct_attempts(story_state))
            smallest = min(smallest, risks[risks > 0].min(initial=1))
        return min(1e9, float(f"{10 / smallest:.2g}"))

    def _least_risks(self) -> Floats:
        """Give, for each pair, the least discounted chance of a dead end that a seeing robot can achieve."""
        risks, discount = self.prospects.dead_end.astype(np.float64), self.default_discount()
        doubtful = ~self.prospects.sure & ~self.prospects.dead_end
        for _ in range(_RISK_SWEEPS):
            before = risks.copy()
            for q in (q for q in self.open_states if doubtful[q].any()):
                risks[q, doubtful[q]] = (
                    discount * self.after(risks, q, self.distinct_attempts(q)).min(axis=0)[doubtful[q]]
                )
            if (risks <= 1.01 * before).all():
                break
        return risks

    def identity(self) -> dict[str, str]:
        """What a saved file holds to say which model it belongs to."""
        return {"problem": self.problem.name, "observe": self.observation.label, "fingerprint": self.fingerprint}

    def require_identity(self, saved: Mapping[str, Any], subject: str) -> None:
        if saved["fingerprint"] == self.fingerprint:
            return
        theirs, ours = (f"{quoted(one['problem'])} ({one['observe']})" for one in (saved, self.identity()))
        if theirs == ours:
            raise InputError(f"{subject} was made for {theirs} when its world, sensors or story were different")
        raise InputError(f"{subject} was made for {theirs}, not for {ours}")

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the numbered model. Saved files hold it, so its recipe must never change."""
        parts, sensors = self.chain.parts, self.observation.sensors
        names = [
            self.problem.events,
            [[part.name, part.states, part.start] for part in parts],
            self.observation.full,
            [[name, sensor.readings] for name, sensor in sensors.items()],
        ]
        digest = hashlib.sha256(json.dumps(names).encode())
        for rows in [part.rows for part in parts] + ([self.observation.emissions] if sensors else []):
            for array in (rows.edges, rows.columns, rows.chances):
                digest.update(_stable_bytes(array))
        for table in (self.chances, self.dfa.table, self.dfa.accepting):
            digest.update(_stable_bytes(table))
        return digest.hexdigest()[:32]


def normalised(weights: Floats) -> tuple[Floats, Floats]:
    """Scale weights to sum to 1 along the last axis, in place, and give the sums too."""
    totals = weights.sum(axis=-1)
    weights /= np.where(totals > 0, totals, 1)[..., None]
    return np.maximum(weights, _FLOOR * (weights > 0), out=weights), totals


def _stable_bytes(array: Array) -> bytes:
    """Keep 40 bits of a float's fraction, so that its last digits do not matter."""
    if array.dtype == np.float64:
        array = (np.ascontiguousarray(array).view(np.int64) + 2048) >> 12
    return array.astype("<i8").tobytes()
