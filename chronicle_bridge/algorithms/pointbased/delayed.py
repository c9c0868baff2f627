"""The cost for a robot that learns each state two steps late: a close lower bound where the world soon forgets."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chronicle_bridge.algorithms.pointbased.informed import seeing_floors
from chronicle_bridge.algorithms.pointbased.outcomes import DOWNWARD, Outcomes, rise
from chronicle_bridge.base.arrays import Floats, Ints
from chronicle_bridge.model import linear
from chronicle_bridge.model.interface import FINITE_BELOW
from chronicle_bridge.model.plans import undominated

_MOST_SWEEPS, _MEMORY = 40, 5
_MOST_BRANCHES, _MOST_CELLS, _STAGE_CELLS = 40, 100_000_000, 4_000_000
_FORGETTING_STEPS, _REMEMBERED = 5, 0.2
_SHOWING = -1


class _Branch(NamedTuple):
    """An outcome of a kind of action, and the known state that follows."""

    target: int
    kind: int
    outcome: int


class _Option(NamedTuple):
    """What an action costs, and the ways in which the episode can go on after it."""

    price: float
    branches: tuple[_Branch, ...]


_Parts = dict[_Branch, Floats]


class DelayedBound:
    """`parts[branch]` has a row for each option that may be best next: its cost times the branch's chance."""

    def __init__(self, outcomes: Outcomes) -> None:
        self.outcomes, self.expect, self.size = outcomes, outcomes.model.chain.expect, outcomes.model.size
        self.parts: _Parts = {}
        self.menus = {
            known: [self._option(known, action) for action in outcomes.model.open_actions(known).tolist()]
            for known in np.concatenate(outcomes.stages).tolist()
        }
        self.options = {known: list(dict.fromkeys(menu)) for known, menu in self.menus.items()}

    def _option(self, known: int, action: int) -> _Option:
        """An action whose signal changes nothing counts as showing the state, which makes most such actions one."""
        outcomes, graph = self.outcomes, self.outcomes.graph
        kind, following = int(outcomes.kinds[action]), graph.following[known, action].tolist()
        branches = [_Branch(following[0], _SHOWING, 0)]
        if len(set(following)) > 1:
            results = np.flatnonzero(np.repeat(outcomes.possible[kind], outcomes.readings)).tolist()
            branches = [_Branch(following[result // outcomes.readings], kind, result) for result in results]
        going_on = tuple(branch for branch in branches if outcomes.stage_of[branch.target] >= 0)
        return _Option(float(graph.costs[known, action]), going_on)

    def _branches(self, stage: Ints) -> list[_Branch]:
        return sorted({own for known in stage.tolist() for option in self.options[known] for own in option.branches})

    @property
    def affordable(self) -> bool:
        """Its work grows with the cube of the branches of a known state."""
        stages = [self._branches(stage) for stage in self.outcomes.stages]
        cells = [self.size * sum(len(self.options[own.target]) for own in branches) for branches in stages]
        widest = max(sum(len(option.branches) for option in options) for options in self.options.values())
        return widest <= _MOST_BRANCHES and max(cells) <= _STAGE_CELLS and sum(cells) <= _MOST_CELLS

    def tighten(self, corners: Floats, tolerance: float) -> None:
        """Raise `corners[known, s, i]`, the bounds on the i-th open action in each state, in place."""
        floors, following = seeing_floors(self.outcomes), self.outcomes.graph.following
        lifts = np.zeros(len(floors))
        for stage in self.outcomes.stages:
            self._solve(stage, floors, lifts[following[stage]].max(), tolerance)
            for known in stage.tolist():
                own = corners[known, :, : len(self.menus[known])]
                own[:] = rise(own, self._costs(self.menus[known], self.parts).T)[0]
                lifts[known] = np.median(own.min(axis=1) - floors[known])

    def _weights(self, branch: _Branch) -> Floats:
        if branch.kind == _SHOWING:
            return np.ones(self.size)
        signal, reading = divmod(branch.outcome, self.outcomes.readings)
        return self.outcomes.signals[branch.kind, signal] * self.outcomes.likelihood[reading]

    def _costs(self, options: list[_Option], parts: _Parts) -> Floats:
        """Give each option's cost in each state."""
        costs = np.empty((len(options), self.size))
        for row, option in zip(costs, options, strict=True):
            row[:] = option.price + sum(parts[branch].min(axis=0) for branch in option.branches)
        return costs

    def _prices(self, branch: _Branch) -> Floats:
        return np.outer([option.price for option in self.options[branch.target]], self.expect(self._weights(branch)))

    def _later(self, branch: _Branch, parts: _Parts) -> Floats:
        """Give what each option after `branch` costs through `parts`, if what follows may depend on the state now."""
        weights, options = self._weights(branch), self.options[branch.target]
        costs = np.zeros((len(options), self.size))
        pieces = [(row, parts[own]) for row, option in enumerate(options) for own in option.branches if own in parts]
        if pieces:
            stacked = np.concatenate([vectors for _, vectors in pieces])
            self.outcomes.spend(6 * stacked.size)
            moved, first = self.expect(np.multiply(stacked, weights, out=stacked)), 0
            for row, vectors in pieces:
                costs[row] += moved[first : first + len(vectors)].min(axis=0)
                first += len(vectors)
        return costs

    def _shown(self, branch: _Branch, parts: _Parts) -> Floats:
        return self.expect(self._costs(self.options[branch.target], parts).min(axis=0, keepdims=True))

    def _exit(self, branch: _Branch) -> Floats:
        """Give the part of a branch into a stage that is solved."""
        if branch not in self.parts:
            if branch.kind == _SHOWING:
                rows = self._shown(branch, self.parts)
            else:
                rows = self._prices(branch) + self._later(branch, self.parts)
            self.parts[branch] = _pruned(rows * DOWNWARD)
        return self.parts[branch]

    def _solve(self, stage: Ints, floors: Floats, lift: float, tolerance: float) -> None:
        """Find the parts of the branches that leave the stage, and then of those that stay, from `floors + lift`."""
        branches, members = self._branches(stage), set(stage.tolist())
        exits = {branch: self._exit(branch) for branch in branches if branch.target not in members}
        if not (inner := [branch for branch in branches if branch.target in members]):
            return
        fixed = {own: self._prices(own) + self._later(own, exits) for own in inner if own.kind != _SHOWING}
        counts = [len(fixed[own]) if own in fixed else 1 for own in inner]

        def parted(values: Floats) -> _Parts:
            return dict(zip(inner, map(_pruned, np.split(values, np.cumsum(counts)[:-1])), strict=True))

        def back_up(values: Floats) -> Floats:
            parts = parted(values)
            return np.concatenate(
                [
                    fixed[own] + self._later(own, parts) if own in fixed else self._shown(own, exits | parts)
                    for own in inner
                ]
            )

        chances = np.repeat([self.expect(self._weights(own)) for own in inner], counts, axis=0)
        guess = np.repeat([self.expect(self._weights(own) * floors[own.target]) for own in inner], counts, axis=0)
        guess = np.clip(guess + lift * chances, 0, FINITE_BELOW * chances)
        values, backup = _near_fixed_point(back_up, guess, tolerance)
        self.parts |= parted(_certified(values, backup, chances, self._least_on_leaving(stage, floors)))

    def _least_on_leaving(self, stage: Ints, floors: Floats) -> float:
        targets = np.setdiff1d(self.outcomes.graph.following[stage], stage)
        if not len(targets) or (self.outcomes.stage_of[targets] < 0).any():
            return 0.0
        return float(floors[targets].min(initial=FINITE_BELOW))


def forgetful(outcomes: Outcomes) -> bool:
    """Whether the state says little of the signals a few steps on."""
    chain, signals = outcomes.model.chain, outcomes.signals[:_MOST_BRANCHES, -1]
    coming = later = chain.expect(signals)
    for _ in range(_FORGETTING_STEPS):
        later = chain.expect(later)
    return bool(np.ptp(later, axis=1).sum() <= _REMEMBERED * np.ptp(coming, axis=1).sum())


def _pruned(costs: Floats) -> Floats:
    return costs[undominated(costs)] if len(costs) > 1 else costs


def _near_fixed_point(back_up: Callable[[Floats], Floats], values: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Give values and their backup, by Anderson's extrapolation. Nothing here is trusted."""
    stride = 1 + values.size // 20_000
    backups, changes = np.empty((_MEMORY, values.size)), np.empty((_MEMORY, len(values.ravel()[::stride])))
    best, least = (values, values), np.inf
    for sweep in range(_MOST_SWEEPS):
        backup = back_up(values)
        change = (backup - values).ravel()
        if (error := np.abs(change).max()) < least or not sweep:
            best, least = (values, backup), error
        if least < tolerance or not error < FINITE_BELOW:
            break
        place, count = sweep % _MEMORY, min(sweep + 1, _MEMORY)
        backups[place], changes[place] = backup.ravel(), change[::stride]
        steps = changes[place] - changes[:count]
        mix = np.linalg.lstsq(steps @ steps.T, steps @ changes[place], rcond=1e-10)[0]
        mix[place] += 1 - mix.sum()
        values = np.maximum(0, mix @ backups[:count]).reshape(backup.shape)
    return best


def _certified(values: Floats, backup: Floats, chances: Floats, floor: float) -> Floats:
    """Draw the backup toward `floor`, the least cost on leaving the stage, until it is sure to be a lower bound."""
    surplus = values * (1 + linear.ROUNDING) - backup
    excess = np.divide(surplus, chances, out=np.zeros_like(surplus), where=chances > 0).max(initial=0)
    return (backup + excess * floor * chances) / (1 + excess) * DOWNWARD
