"""Shares a search's work among its methods, in favour of the one that has lately closed the gap fastest."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from chronicle_bridge.algorithms.pointbased.work import Work

ALL = 1.0
"""As a method's share, this takes every turn. A method asks for it during its first steps, which others build on."""
_IDLE_TURNS = 40


class Method(Protocol):
    """A way to tighten a bound. It gets at least its `share` of the work, which it may change between turns."""

    share: float

    def turns(self) -> Iterator[None]:
        """Do one turn's work before each yield, and end if there is nothing left to do."""


def take_turns(methods: Sequence[Method], work: Work, open_gap: Callable[[], float], gap: float) -> Iterator[None]:
    """Yield after each turn, until `open_gap` is down to `gap` or has stopped falling.

    Of the methods that ask for `ALL`, the first in the list goes first, and such turns are left out of the accounts.
    A method's rate is its gain over its work, with each earlier turn counting half as much as the next.
    """
    turns = [method.turns() for method in methods]
    spent, recent_gains, recent_work = np.zeros((3, len(methods)))
    running, idle = np.ones(len(methods), dtype=bool), 0
    while running.any() and (before := open_gap()) > gap and idle < _IDLE_TURNS:
        shares = np.array([method.share for method in methods]) * running
        urgent, starved = shares >= ALL, spent < shares * spent.sum()
        claims = urgent if urgent.any() else starved
        rates = np.divide(recent_gains, recent_work, out=np.full(len(methods), np.inf), where=recent_work > 0)
        chosen = int(claims.argmax() if claims.any() else np.where(running, rates, -np.inf).argmax())
        started = work.spent
        try:
            next(turns[chosen])
        except StopIteration:
            running[chosen] = False
            continue
        if not urgent.any():
            gain, cost = before - open_gap(), work.spent - started + 1
            recent_gains[chosen], recent_work[chosen] = recent_gains[chosen] / 2 + gain, recent_work[chosen] / 2 + cost
            spent[chosen] += cost
            idle = idle + 1 if gain <= 1e-6 * before else 0
        yield
