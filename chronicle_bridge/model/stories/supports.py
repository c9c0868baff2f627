"""Whether a robot that cannot see the world is sure to finish, decided on belief supports.

A support is the set of world states that a belief gives any weight. A support wins if, by attempts
that lead only to winning supports, the story can be completed from *every* state in it. Attempting
those at random then finishes with probability 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from chronicle_bridge.base import limits
from chronicle_bridge.base.arrays import Bools
from chronicle_bridge.model.stories.observation import Observation
from chronicle_bridge.model.stories.prospects import Prospects

Key = tuple[int, bytes]
_CALL_CELLS = 400
"""Charged for each outcome on top of its cells, so that the limit bounds the time on small worlds too."""


class Outcome(NamedTuple):
    """Where an attempt can lead: the observation, the next known state and the next support."""

    signal: int
    reading: int
    known: int
    support: bytes


def pack(support: Bools) -> bytes:
    return np.packbits(support).tobytes()


class Stepper:
    """Steps supports forward, keeping only attempts that a robot that saw the world could survive."""

    def __init__(self, prospects: Prospects, observation: Observation) -> None:
        self.prospects, self.product = prospects, prospects.product
        self.readings = observation.likelihood > 0

    def unpack(self, support: bytes) -> Bools:
        return np.unpackbits(np.frombuffer(support, dtype=np.uint8), count=self.product.size).astype(bool)

    def attempts(self, known: int, support: bytes) -> dict[int, list[Outcome]]:
        """List the outcomes of each open action that is survivable."""
        product = self.product
        coming, actions = product.chain.may_follow(self.unpack(support)), product.open_actions(known)
        parts = self.readings & coming
        readings = np.flatnonzero(parts.any(axis=1))
        possible, targets = product.may_signal(actions), product.graph.following[known, actions]
        survivable = ~(possible & coming & ~self.prospects.sure[targets]).any(axis=(1, 2))
        found = {}
        for own in np.flatnonzero(survivable).tolist():
            packed = np.packbits(possible[own][:, None] & parts[readings], axis=2)
            found[int(actions[own])] = [
                Outcome(signal, int(readings[place]), int(targets[own, signal]), packed[signal, place].tobytes())
                for signal, place in np.argwhere(packed.any(axis=2)).tolist()
            ]
        return found


class SupportGraph:
    """The supports that the start can reach, in known states marked `explored`, and which of them win.

    Every known state that is not explored must be secure. Raises `LimitError` if there are too many.
    """

    def __init__(self, stepper: Stepper, explored: Bools) -> None:
        self.stepper, self.product = stepper, stepper.product
        self.keys: list[Key] = []
        self.number: dict[Key, int] = {}
        self.attempts: list[dict[int, list[Outcome]]] = []
        self._cells = 0
        if explored[0]:
            self._add((0, pack(self.product.start_belief > 0)))
        for key in self.keys:
            self._spend(len(self.product.open_actions(key[0])) * len(self.product.graph.bits) * stepper.readings.size)
            self.attempts.append(stepper.attempts(*key))
            for outcomes in self.attempts[-1].values():
                self._spend(_CALL_CELLS * len(outcomes))
                for outcome in outcomes:
                    if explored[outcome.known] and outcome[2:] not in self.number:
                        self._add(outcome[2:])
        self.winning = self._solve() if self.keys else np.zeros(0, dtype=bool)

    def _add(self, key: Key) -> None:
        self.number[key] = len(self.keys)
        self.keys.append(key)
        limits.SUPPORTS.check(len(self.keys), "the search")

    def _spend(self, cells: int) -> None:
        self._cells += cells
        limits.SUPPORT_CELLS.check(self._cells, "the search")

    def wins(self, outcome: Outcome) -> bool:
        """Whether finishing is proven to be sure after `outcome`."""
        if self.stepper.prospects.secure[outcome.known]:
            return True
        return outcome[2:] in self.number and bool(self.winning[self.number[outcome[2:]]])

    def _solve(self) -> Bools:
        """Drop supports with a state that cannot finish by safe attempts, until none is left to drop."""
        secure = self.stepper.prospects.secure
        self.winning = np.ones(len(self.keys), dtype=bool)
        doubtful = [node for node, (known, _) in enumerate(self.keys) if not secure[known]]
        while True:
            hopeful = self._hopeful([node for node in doubtful if self.winning[node]])
            dropped = [node for node, states in hopeful.items() if states != _bits(self.keys[node][1])]
            if not dropped:
                return self.winning
            self.winning[dropped] = False

    def _hopeful(self, nodes: list[int]) -> dict[int, int]:
        """Find, for each of `nodes`, the states in it (as bits) that can finish by safe attempts."""
        secure = self.stepper.prospects.secure
        hopeful, entering = dict.fromkeys(nodes, 0), dict.fromkeys(nodes, 0)
        parents: dict[int, set[int]] = {node: set() for node in nodes}
        for node in nodes:
            for outcomes in self.attempts[node].values():
                self._spend(_CALL_CELLS // 8 * len(outcomes))
                for outcome in outcomes if all(map(self.wins, outcomes)) else ():
                    if secure[outcome.known]:
                        entering[node] |= _bits(outcome.support)
                    else:
                        parents[self.number[outcome[2:]]].add(node)
        queue = {node: None for node in nodes if entering[node]}
        while queue:
            node, _ = queue.popitem()
            support = self.keys[node][1]
            self._spend(self.product.size + 4 * _CALL_CELLS)
            marked = self.stepper.unpack(entering[node].to_bytes(len(support)))
            hopeful[node] = _bits(pack(self.product.chain.may_enter(marked))) & _bits(support)
            for parent in parents[node]:
                if hopeful[node] & ~entering[parent]:
                    entering[parent] |= hopeful[node]
                    queue[parent] = None
        return hopeful


def _bits(support: bytes) -> int:
    return int.from_bytes(support)
