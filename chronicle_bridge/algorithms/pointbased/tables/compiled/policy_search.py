"""Improves the plans by trials that are backed up in reverse, as in FSVI, and by point-based policy iteration."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels import trials
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.arrays import Beliefs
from chronicle_bridge.algorithms.pointbased.tables.compiled.plan_set import PlanSet
from chronicle_bridge.algorithms.pointbased.tables.compiled.sparse_model import plain, selected, with_room
from chronicle_bridge.base.arrays import Ints

_GUIDES = {trials.BY_VECTORS: 0.6, trials.BY_MDP: 0.25, trials.BY_INFORMED_BOUND: 0.15}
_MOST_EXPLORATION = 0.2
_MOST_REGRET = 0.1
"""An action is risky if its expected regret passes a threshold. Each trial draws its own threshold, from 0 up to
this share of the size of the values."""
_MOST_LENGTH, _MOST_PATH_CELLS = 200, 2_000_000
"""A trial may also be as long as there are observed states, since a finite horizon's steps are among those."""
_KEPT_ROUNDS = 3
"""A plan is kept if a trial used it, or one of its ancestors, within this many rounds."""
_TURN_SHARE = 0.03
"""A turn takes at least this share of the work so far, so that turns are long enough to show a gain."""
_SMALL_GAIN = 0.3
"""Witnesses move once a round gains less than this share of the gap. Sooner, they would slow the first large gains."""
_WITNESS_STEP = 0.6
"""A witness moves this share of the way to its plan's mean belief."""
_BATCH = 64


class PolicySearch:
    """The method that tightens the upper bound. `cost` is the least that the vectors have given the start."""

    share = 0.4

    def __init__(self, plans: PlanSet, gap: Callable[[], float], generator: np.random.Generator) -> None:
        self.plans, self.gap, self.generator, self.sparse = plans, gap, generator, plans.sparse
        sparse, self.cost = self.sparse, plans.start_cost()
        self._length = int(min(3 * sparse.horizon, max(_MOST_LENGTH, sparse.model.observed_count)))
        cells = max(2 * sparse.size, min(_MOST_PATH_CELLS, (2 * self._length + 1) * sparse.size))
        self._path = Beliefs(np.zeros(2 * self._length + 2, np.int64), np.zeros(cells, np.int32), np.zeros(cells))
        self._mdp_actions = plain(sparse.model.mdp.solution.actions.ravel(), np.int64)
        self._last_used = np.zeros(len(plans), np.int64)
        self.promising_beliefs: Callable[[int], Beliefs] | None = None
        """Gives some beliefs that the lower bound's policy meets. They lead to gains that trials seldom find."""
        self._round = self._backups = 0
        self._last_gain = np.inf
        self._least_gain_share = 1e-2
        """A new plan must gain this share of the gap for each step. It falls whenever a round gains little."""

    def turns(self) -> Iterator[None]:
        while True:
            end = (1 + _TURN_SHARE) * self.sparse.work.spent
            while self.sparse.work.spent <= end:
                self._improve()
            yield

    def _improve(self) -> None:
        plans, work, started, before = self.plans, self.sparse.work, self.sparse.work.spent, self.cost
        least_gain = max(self._least_gain_share * self.gap() / self.sparse.horizon, 4 * plans.margin)
        self._round += 1
        count = max(100, (len(plans) - plans.blind_count) // 4, self._backups // 30)
        if self.promising_beliefs and plans.has_room:
            beliefs = self.promising_beliefs(count // 3)
            self._back_up(beliefs, len(beliefs.edges) - 1, least_gain)
        wanted = self._backups + count
        while self._backups < wanted and plans.has_room:
            self._trial(least_gain)
        if self._last_gain < _SMALL_GAIN * self.gap():
            self._move_witnesses()
        self._back_up_witnesses(least_gain)
        recent = np.flatnonzero(self._last_used[: len(plans)] > self._round - _KEPT_ROUNDS)
        self._last_used = self._last_used[plans.prune(recent)]
        plans.evaluate(1e-3 * self.gap(), (work.spent - started) / 2)
        self.cost = min(self.cost, plans.start_cost())
        self._last_gain = before - self.cost
        if self._last_gain < 1e-3 * self.gap():
            self._least_gain_share = max(1e-4, 0.9 * self._least_gain_share)

    def _trial(self, least_gain: float) -> None:
        sparse, plans, generator, path = self.sparse, self.plans, self.generator, self._path
        chances = sparse.start_chances
        start = selected(sparse.starts, generator.choice(len(chances), 1, p=chances / chances.sum()))
        size = path.edges[1] = len(start.states)
        path.states[:size], path.weights[:size] = start.states, start.weights
        state = int(generator.choice(start.states, p=start.weights))
        guides, draws = (self._mdp_actions, sparse.informed), generator.random((self._length, 2))
        least_regret = _MOST_REGRET * plans.scale * generator.random()
        count = trials.play(
            path,
            state,
            self._script(),
            draws,
            least_regret,
            *guides,
            plans.plans,
            plans.pages,
            sparse.dynamics,
            sparse.branches,
        )
        self._back_up(path, count, least_gain)

    def _back_up(self, beliefs: Beliefs, count: int, least_gain: float) -> None:
        plans = self.plans
        best = plans.back_up(beliefs, np.full(count, -1), least_gain)
        self._last_used = with_room(self._last_used, len(plans))
        self._last_used[best], self._backups = self._round, self._backups + count
        self.cost = min(self.cost, plans.start_cost())
        self.sparse.charge(100_000)

    def _script(self) -> Ints:
        """Half of the trials follow the vectors for a while before their guide takes over. Some actions are random."""
        generator, length = self.generator, self._length
        script = np.full(length, generator.choice(list(_GUIDES), p=list(_GUIDES.values())))
        script[: generator.integers(2) * generator.integers(length // 3)] = trials.BY_VECTORS
        exploring = generator.random(length) < _MOST_EXPLORATION * generator.random() ** 2
        return np.where(exploring, generator.integers(self.sparse.action_count, size=length), script)

    def _move_witnesses(self) -> None:
        """Move each plan's witness towards the mean belief with which the controller reaches that plan.

        A plan serves many beliefs, and a gain at their mean is a gain at the start, to first order.
        """
        occupancy, witnesses = self.plans.occupancy(), self.plans.plans.witnesses
        visits = occupancy.sum(axis=1)
        met = np.flatnonzero(visits)
        witnesses[met] += _WITNESS_STEP * (occupancy[met] / visits[met, None] - witnesses[met])

    def _back_up_witnesses(self, least_gain: float) -> None:
        """Improve each plan at its witness, oldest first. One that another plan beats there gives way to it.

        As a child it gives way only to a plan with the same action. Otherwise "look, then act" would replace "act" in
        its own loop, and the policy would look for ever.
        """
        plans, count = self.plans, len(self.plans)
        best = np.arange(count)
        for first in range(plans.blind_count, count, _BATCH):
            numbers = np.arange(first, min(first + _BATCH, count))[::-1].copy()
            best[numbers] = plans.back_up(plans.witnesses(numbers), numbers, least_gain)
        last_used, self._last_used = self._last_used[:count], np.full(len(plans), -_KEPT_ROUNDS)
        np.maximum.at(self._last_used, best, last_used)
        heirs, actions = np.arange(len(plans)), plans.plans.actions
        alike = np.flatnonzero(actions[best] == actions[:count])
        heirs[alike] = best[alike]
        plans.redirect(heirs)
