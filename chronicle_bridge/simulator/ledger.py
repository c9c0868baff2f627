"""Adds up each episode's costs, losses and risks."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.base.arrays import Array, Ints, groups
from chronicle_bridge.simulator.losses import Losses


class Ledger:
    """Sums a batch of episodes' steps. They are put by and then scored together, which is much quicker."""

    _CELLS = 4_000_000

    def __init__(self, losses: Losses, count: int, sharp: bool) -> None:
        self.losses, self.sharp = losses, sharp
        self.totals, self.scores, self.risks = np.zeros((3, count))
        self._steps: list[tuple[Array, ...]] = []
        self._cells = 0

    def add(self, owners: Ints, weight: float, known: Ints, states: Ints, memory: Array, actions: Ints) -> None:
        keys = known * self.losses.model.action_count + actions
        self._steps.append((owners, np.full(len(owners), weight), keys, states, memory))
        self._cells += memory.size + 4 * len(owners)
        if self._cells > self._CELLS:
            self.settle()

    def settle(self) -> None:
        if not self._steps:
            return
        owners, weights, keys, states, memory = map(np.concatenate, zip(*self._steps, strict=True))
        self._steps, self._cells = [], 0
        losses, (costs, lost, risked) = self.losses, np.zeros((3, len(keys)))
        for key, places in groups(keys):
            known, action = divmod(key, losses.model.action_count)
            costs[places] = losses.costs(known, action, states[places])
            if self.sharp or not losses.model.harmless:
                own = losses.going_on(known, memory[places])
                lost[places] = losses.of_step(known, action, own) if self.sharp else 0
                risked[places] = 0 if losses.model.harmless else losses.risks(known, action, own)
        for sums, terms in ((self.totals, costs * weights), (self.scores, lost * weights), (self.risks, risked)):
            sums += np.bincount(owners, terms, len(sums))
