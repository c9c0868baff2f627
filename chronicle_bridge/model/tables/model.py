"""The model of a `.pomdp` or POMDPX file."""

from __future__ import annotations

import hashlib
import json
from functools import cached_property
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints, groups
from chronicle_bridge.base.errors import InputError, quoted
from chronicle_bridge.model.interface import MOVE, SENSOR, Branch, Draws, Model, Seeing, Start, normalised
from chronicle_bridge.model.tables import readings as reports
from chronicle_bridge.model.tables.blocks import Blocks, dense
from chronicle_bridge.model.tables.graph import Graph
from chronicle_bridge.model.tables.problem import TableProblem
from chronicle_bridge.model_file.tables import Space


class TableModel(Model):
    """The known state is the joint value of the fully observed variables, and the signal is the next known state.

    As an ability it offers `tables`, for exports.
    """

    problem: TableProblem

    def __init__(self, problem: TableProblem, observe: str) -> None:
        if observe not in ("full", "hidden"):
            raise InputError(f"{problem.name}: a model file is observed as 'hidden' or 'full', not {quoted(observe)}")
        self.problem, self.full = problem, observe == "full" or problem.tables.is_mdp
        self.observe = "full" if self.full else "hidden"
        self.tables = tables = (self.full and problem.tables.underlying) or problem.tables
        self.size, self.objective, self.discount = tables.hidden.size, tables.objective, tables.discount
        self.known_count = self.signal_count = tables.known.size
        self.sensed = tables.hidden if self.full else tables.observations
        """The variables whose joint value is the reading."""
        self.reading_count = self.sensed.size
        self._costs = (self.sign * tables.payoffs + 0.0).reshape(-1, self.known_count, self.size)
        self.costs_never_negative = bool(self._costs.min() >= 0)
        self._blocks = Blocks(tables)

    @cached_property
    def start(self) -> Start:
        states = np.flatnonzero(self.tables.start)
        return Start(states // self.size, states % self.size, self.tables.start[states])

    def costs(self, known: int, actions: Ints) -> Floats:
        return self._costs[actions, known]

    def after(self, values: Array, known: int, actions: Ints) -> Floats:
        means = np.zeros((len(actions), self.size))
        for row, action in zip(means, actions.tolist(), strict=True):
            for following, matrix in self._blocks.moves(known, action):
                row += matrix.T @ values[following]
        return means

    def predict(self, beliefs: Floats, known: int, action: int) -> list[Branch]:
        return [Branch(later, later, (matrix @ beliefs.T).T) for later, matrix in self._blocks.moves(known, action)]

    def likelihood(self, known: int, action: int) -> Floats:
        return dense(self._blocks.emissions(known, action))

    def update(self, beliefs: Floats, known: Ints, actions: Ints, signals: Ints, readings: Ints) -> Floats:
        weights = np.zeros(beliefs.shape)
        for key, places in groups(known * self.action_count + actions):
            own, action = divmod(key, self.action_count)
            for following, matrix in self._blocks.moves(own, action):
                if len(rows := places[signals[places] == following]):
                    if self.full:
                        fits = np.arange(self.size) == readings[rows, None]
                    else:
                        fits = dense(self._blocks.emissions(following, action)[readings[rows]])
                    weights[rows] = (matrix @ beliefs[rows].T).T * fits
        return normalised(weights)[0]

    def following(self, known: Ints, actions: Ints, signals: Ints) -> Ints:
        return signals

    def sample(self, known: Ints, states: Ints, actions: Ints, draws: Draws) -> tuple[Ints, Ints, Ints]:
        reached = self.tables.moves.sample(self._blocks.rows(known, actions, states), draws(MOVE))
        known, states = np.divmod(reached, self.size)
        if self.full:
            return states, known, states
        return states, known, self.tables.emissions.sample(self._blocks.rows(known, actions, states), draws(SENSOR))

    # The file's names

    def outcome(self, known: int, action: int, hit: Any, reading: Any) -> tuple[int, int]:
        """Nothing is hit or missed here, so the reading may come first. What is certain may be left out."""
        if reading is None and not isinstance(hit, bool | np.bool_):
            reading = hit
        signal, number = reports.numbered(reading, self.tables.known, self.sensed)
        possible = [following for following, _ in self._blocks.moves(known, action)]
        signal = _or_certain(signal, possible, self.tables.known, "the reading")
        return signal, _or_certain(number, range(self.reading_count), self.sensed, "the reading")

    def opening(self, reading: Any) -> tuple[int, int]:
        start, seen = self.start, self.tables.hidden if self.full else Space()
        if not seen.variables and not self.tables.known.variables:
            return super().opening(reading)
        known, state = reports.numbered(reading, self.tables.known, seen)
        subject = "the start is uncertain, so the reading of a reset"
        known = _or_certain(known, np.unique(start.known).tolist(), self.tables.known, subject)
        possible = start.states[start.known == known].tolist()
        if not possible or state not in [None, *possible]:
            raise InputError(f"the model gives no chance to a start in {quoted(reading)}")
        return known, _or_certain(state, possible if self.full else possible[:1], seen, subject)

    def shown(self, beliefs: Floats) -> Floats:
        if self.tables.origins is None:
            return beliefs
        merged = np.zeros((len(self.problem.states), len(beliefs)))
        np.add.at(merged, self.tables.origins, beliefs.T)
        return merged.T

    def known_name(self, known: int) -> str:
        return self.tables.known.names[known]

    def outcome_name(self, known: int, action: int, signal: int, reading: int) -> str:
        return "" if self.full else self.sensed.names[reading]

    # Where episodes end

    @cached_property
    def _graph(self) -> Graph:
        return Graph(self.tables.moves, self._costs.reshape(self.action_count, -1))

    @cached_property
    def goal(self) -> Bools:
        return self._graph.goal.reshape(self.known_count, self.size)

    def solve_seeing(self, deadline: float) -> Seeing:
        from chronicle_bridge.model.tables.seeing import solve_discounted

        if self.discount == 1:
            raise InputError(f"{self.problem.name}: give a discount below 1, with --discount")
        found = solve_discounted(self._graph, self.discount, self.tables.start, deadline)
        shape = self.known_count, self.size
        return Seeing(found.costs.reshape(shape), found.actions.reshape(shape), found.lower, found.upper)

    @property
    def time_scale(self) -> float:
        return 1 / (1 - self.discount) if self.discount < 1 else 1.0

    @cached_property
    def fingerprint(self) -> str:
        tables = self.tables
        spaces = tables.known, tables.hidden, tables.actions, self.sensed
        names = [[variable.values for variable in space.variables] for space in spaces]
        digest = hashlib.sha256(json.dumps([names, self.full, self.objective, self.discount]).encode())
        for rows in [tables.moves] if self.full else [tables.moves, tables.emissions]:
            for array in (rows.edges, rows.columns, _leading_bits(rows.chances)):
                digest.update(array.astype("<i8").tobytes())
        for table in (tables.start, self._costs):
            digest.update(_leading_bits(table).astype("<i8").tobytes())
        return digest.hexdigest()[:32]


def _or_certain(number: int | None, possible: list[int] | range, space: Space, subject: str) -> int:
    if number is None and len(possible) > 1:
        raise InputError(f"{subject} must give {reports.wanted(space.variables)}")
    return possible[0] if number is None else number


def _leading_bits(values: Floats) -> Ints:
    """Keep 40 bits of each fraction, so that the last digits do not matter."""
    return (np.ascontiguousarray(values).view(np.int64) + 2048) >> 12
