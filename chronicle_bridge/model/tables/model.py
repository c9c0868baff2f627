"""A POMDP that is given by its transition, observation and reward tables, as in a `.pomdp` or POMDPX file."""

from __future__ import annotations

import hashlib
import json
from functools import cached_property
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints, groups, leading_bits
from chronicle_bridge.base.errors import InputError, quoted
from chronicle_bridge.model.beliefs import dense, normalised
from chronicle_bridge.model.graphs import Graph
from chronicle_bridge.model.identity import Identity
from chronicle_bridge.model.interface import (
    MOVE,
    SENSOR,
    Branch,
    Draws,
    Model,
    Start,
)
from chronicle_bridge.model.tables.blocks import Blocks
from chronicle_bridge.model.tables.mdp import TableMdp
from chronicle_bridge.model.tables.names import TableNames
from chronicle_bridge.model.tables.problem import TableProblem
from chronicle_bridge.model.tables.reachability import TableReachability
from chronicle_bridge.model.tables.unrolling import unrolled

_DENSE_CELLS = 1_000_000


class TableModel(Model):
    """The observed state is the joint value of the fully observed variables. The signal is the next observed state."""

    problem: TableProblem
    reachability: TableReachability
    mdp: TableMdp

    def __init__(self, problem: TableProblem, observe: str) -> None:
        if observe not in ("full", "hidden"):
            raise InputError(f"{problem.name}: a model file is observed as 'hidden' or 'full', not {quoted(observe)}")
        self.problem, self.full = problem, observe == "full" or problem.tables.is_mdp
        self.observe = "full" if self.full else "hidden"
        untimed = (self.full and problem.tables.underlying) or problem.tables
        self.tables = tables = unrolled(untimed, problem.horizon) if problem.horizon else untimed
        self.size, self.objective, self.discount = tables.hidden.size, tables.objective, tables.discount
        self.observed_count = self.signal_count = tables.observed.size
        self.sensed = tables.hidden if self.full else tables.observations
        """The variables whose joint value is the observation."""
        self.observation_count = self.sensed.size
        self._costs = (self.sign * tables.payoffs + 0.0).reshape(-1, self.observed_count, self.size)
        self.action_count, self._blocks = tables.actions.size, Blocks(tables)
        self.graph = Graph(tables.moves, self._costs.reshape(self.action_count, -1))
        self.names = TableNames(self, untimed, self.sensed, self._blocks)
        self.identity = Identity(
            problem.name, self.observe, self._fingerprint, problem.horizon, self._first_fingerprint
        )
        self.reachability = TableReachability(self, tables, self.graph)
        self.mdp = TableMdp(self, tables, self.reachability)

    @cached_property
    def start(self) -> Start:
        states = np.flatnonzero(self.tables.start)
        return Start(states // self.size, states % self.size, self.tables.start[states])

    def costs(self, observed: int, actions: Ints) -> Floats:
        return self._costs[actions, observed]

    def expected_next(self, values: Array, observed: int, actions: Ints) -> Floats:
        means = np.zeros((len(actions), self.size))
        for row, action in zip(means, actions.tolist(), strict=True):
            for following, matrix in self._blocks.moves(observed, action):
                row += matrix.T @ values[following]
        return means

    def predict(self, beliefs: Floats, observed: int, action: int) -> list[Branch]:
        return [Branch(later, later, (matrix @ beliefs.T).T) for later, matrix in self._blocks.moves(observed, action)]

    def likelihood(self, observed: int, action: int) -> Any:
        matrix = self._blocks.emissions(observed, action)
        return dense(matrix) if self.observation_count * self.size <= _DENSE_CELLS else matrix

    def update(self, beliefs: Floats, observed: Ints, actions: Ints, signals: Ints, observations: Ints) -> Floats:
        weights = np.zeros(beliefs.shape)
        for key, places in groups(observed * self.action_count + actions):
            current, action = divmod(key, self.action_count)
            for following, matrix in self._blocks.moves(current, action):
                if len(rows := places[signals[places] == following]):
                    if self.full:
                        fits = np.arange(self.size) == observations[rows, None]
                    else:
                        fits = dense(self._blocks.emissions(following, action)[observations[rows]])
                    weights[rows] = (matrix @ beliefs[rows].T).T * fits
        return normalised(weights)[0]

    def next_observed(self, observed: Ints, actions: Ints, signals: Ints) -> Ints:
        return signals

    def sample(self, observed: Ints, states: Ints, actions: Ints, draws: Draws) -> tuple[Ints, Ints, Ints]:
        reached = self.tables.moves.sample(self._blocks.rows(observed, actions, states), draws(MOVE))
        observed, states = np.divmod(reached, self.size)
        if self.full:
            return states, observed, states
        return (
            states,
            observed,
            self.tables.emissions.sample(self._blocks.rows(observed, actions, states), draws(SENSOR)),
        )

    @cached_property
    def goal(self) -> Bools:
        return self.graph.goal.reshape(self.observed_count, self.size)

    def _first_fingerprint(self) -> str | None:
        earlier = self.problem.as_first_released()
        return TableModel(earlier, self.observe).identity.fingerprint if earlier else None

    def _fingerprint(self) -> str:
        tables = self.tables
        spaces = tables.observed, tables.hidden, tables.actions, self.sensed
        names = [[variable.values for variable in space.variables] for space in spaces]
        digest = hashlib.sha256(json.dumps([names, self.full, self.objective, self.discount]).encode())
        for rows in [tables.moves] if self.full else [tables.moves, tables.emissions]:
            for array in (rows.edges, rows.columns, leading_bits(rows.chances)):
                digest.update(array.astype("<i8").tobytes())
        for table in (tables.start, self._costs):
            digest.update(leading_bits(table).astype("<i8").tobytes())
        return digest.hexdigest()[:32]
