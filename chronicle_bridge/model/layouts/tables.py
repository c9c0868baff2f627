"""A model file's own states, in the file's order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from chronicle_bridge.base import limits
from chronicle_bridge.base.arrays import Ints, batches
from chronicle_bridge.model.layouts.interface import Costs, Entries, Layout, Names
from chronicle_bridge.model.tables.model import TableModel
from chronicle_bridge.world.rows import Rows


class TableLayout(Layout):
    """The outcome holds the next known state only if the known state and the action can leave that in doubt."""

    model: TableModel
    usual_cost = 0.0

    def __init__(self, model: TableModel) -> None:
        self.model, self.tables = model, model.tables
        self.known, self.hidden = np.divmod(np.arange(self.tables.state_count), model.size)
        self.marks, self.start = np.zeros_like(self.known), self.tables.start
        moves = self.tables.moves
        reached, firsts = moves.columns // model.size, moves.edges[: -1 : model.size]
        self.shows_signal = bool((np.minimum.reduceat(reached, firsts) < np.maximum.reduceat(reached, firsts)).any())
        self.action_count = model.action_count
        self.outcome_count = model.reading_count * (model.known_count if self.shows_signal else 1)

    def outcome(self, signals: Ints, readings: Ints) -> Ints:
        return super().outcome(signals * self.shows_signal, readings)

    def signals(self, known: Ints, outcomes: Ints) -> Ints:
        return known

    def _entries(self, table: Rows) -> Iterator[Entries]:
        for action in range(self.action_count):
            for batch in batches(self.size, int(table.counts.max()), 500_000):
                rows, columns, chances = table.entries(action * self.size + np.arange(batch.start, batch.stop))
                yield Entries(action, rows + batch.start, columns, chances)

    def transitions(self) -> Iterator[Entries]:
        return self._entries(self.tables.moves)

    def observations(self) -> Iterator[Entries]:
        seen = [Entries(None, np.arange(self.size), self.hidden, np.ones(self.size))]
        for block in seen if self.model.full else self._entries(self.tables.emissions):
            yield block._replace(columns=self.outcome(self.known[block.rows], block.columns))

    def costs(self) -> Iterator[Costs]:
        for action, payoffs in enumerate(self.tables.payoffs):
            states = np.flatnonzero(payoffs)
            yield Costs(action, states, self.model.sign * payoffs[states])

    def check_size(self, every_action: bool) -> None:
        entries = len(self.tables.moves.columns) + len(self.tables.emissions.columns)
        limits.EXPORT_ENTRIES.check(entries, f"{self.model.problem.name}: the export")

    def names(self) -> Names:
        outcomes = self.model.sensed.names
        if self.shows_signal:
            outcomes = tuple(f"{known},{reading}" for known in self.tables.known.names for reading in outcomes)
        return Names([self.tables.state_name(state) for state in range(self.size)], self.model.actions, outcomes)

    def describe(self) -> dict[str, Any]:
        pairs = zip(self.known.tolist(), self.hidden.tolist(), strict=True)
        signals = [{"known": known} for known in range(self.model.known_count)] if self.shows_signal else [{}]
        return describe_file(self.model, signals, [{"known": k, "hidden": h, "mark": 0} for k, h in pairs])


def describe_file(model: TableModel, signals: list[dict[str, int]], states: list[dict[str, int]]) -> dict[str, Any]:
    return {
        "objective": model.objective,
        "model_discount": model.discount,
        "actions": model.actions,
        "observations": [signal | {"reading": reading} for signal in signals for reading in model.sensed.names],
        "known_states": model.tables.known.names,
        "hidden_states": model.tables.hidden.names,
        "states": states,
    }
