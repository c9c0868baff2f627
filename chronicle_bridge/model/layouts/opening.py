"""A first step that tells the robot where it starts, since no format lets it observe before it acts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Ints
from chronicle_bridge.model.layouts.interface import Costs, Entries, Layout, Names


class OpenedLayout(Layout):
    """Adds a last state, from which any action draws the start for free.

    The outcome of that step has to show what the robot is told, so each start is entered through a twin whose outcome
    is its own. Every cost is divided by the discount, to make up for the step: the optimum is the model's.
    """

    def __init__(self, inner: Layout) -> None:
        self.inner, self.model = inner, inner.model
        self.starts = np.flatnonzero(inner.start)
        self.twins = inner.size + np.arange(len(self.starts))
        self.known = np.concatenate([inner.known, inner.known[self.starts], [-1]])
        self.hidden = np.concatenate([inner.hidden, inner.hidden[self.starts], [-1]])
        self.marks = np.concatenate([inner.marks, np.full(len(self.starts), inner.marks.max() + 1), [0]])
        self.start = (np.arange(self.size) == self.size - 1) * 1.0
        told = self.starts if self.model.full else inner.known[self.starts]
        self.told = np.unique(told, return_inverse=True)[1]
        self.action_count, self.outcome_count = inner.action_count, inner.outcome_count + int(self.told.max()) + 1
        self._twin = np.full(inner.size, -1)
        self._twin[self.starts] = self.twins

    def outcome(self, signals: Ints, readings: Ints) -> Ints:
        return self.inner.outcome(signals, readings)

    def names(self) -> Names:
        return Names(actions=self.inner.names().actions)

    def transitions(self) -> Iterator[Entries]:
        for action, rows, columns, chances in self.inner.transitions():
            yield Entries(action, rows, columns, chances)
            copied = self._twin[rows] >= 0
            yield Entries(action, self._twin[rows[copied]], columns[copied], chances[copied])
        yield Entries(None, np.full_like(self.twins, self.size - 1), self.twins, self.inner.start[self.starts])

    def observations(self) -> Iterator[Entries]:
        yield from self.inner.observations()
        outcomes = self.inner.outcome_count + np.append(self.told, 0)
        yield Entries(None, np.append(self.twins, self.size - 1), outcomes, np.ones(len(outcomes)))

    def costs(self) -> Iterator[Costs]:
        for action, states, amounts in self.inner.costs():
            copied = self._twin[states] >= 0
            yield Costs(action, np.append(states, self._twin[states[copied]]), np.append(amounts, amounts[copied]))
        yield Costs(None, np.array([self.size - 1]), np.zeros(1))

    def charges(self, discount: float) -> tuple[float, list[Costs]]:
        costs = [block._replace(amounts=block.amounts / discount) for block in super().charges(discount)[1]]
        return self.inner.usual_cost / discount, costs

    def check_size(self, every_action: bool) -> None:
        self.inner.check_size(every_action)

    def describe(self) -> dict[str, Any]:
        fields = self.inner.describe()
        twins = [fields["states"][state] | {"mark": int(self.marks[-2])} for state in self.starts.tolist()]
        firsts = self.twins[np.unique(self.told, return_index=True)[1]].tolist()
        return fields | {
            "observations": [*fields["observations"], *({"starts_like": state} for state in firsts)],
            "start": self.size - 1,
            "states": [*fields["states"], *twins, {"opening": True}],
        }
