"""Bounds and vectors for a table model's yardstick, from an amount of work that depends on its size alone."""

from __future__ import annotations

from typing import NamedTuple

from chronicle_bridge.algorithms.tables import first_bounds
from chronicle_bridge.algorithms.tables.search import Search, can_search, start_of
from chronicle_bridge.algorithms.tables.work import Work
from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.model.tables.model import TableModel

_LEAST_WORK, _MOST_WORK = 0.7e9, 6e9
_GAP = 1e-5
_MOST_KNOWN = 2000
"""Past this many known states, only those that the search met get vectors."""


class Measured(NamedTuple):
    vectors: dict[int, Floats]
    floor: float
    ceiling: float | None


def table_vectors(model: TableModel) -> Measured:
    if model.size == 1 or not first_bounds.is_affordable(model):
        return Measured({}, model.seeing.lower, model.seeing.upper if model.size == 1 else None)
    work, budget = Work(), min(_MOST_WORK, _LEAST_WORK * model.graph.count**0.3)
    informed = first_bounds.informed_costs(model, work, budget)
    if not can_search(model):
        floor = sum(
            chance * (belief @ informed[known]).min() for known, belief, chance in zip(*start_of(model), strict=True)
        )
        return Measured({}, max(float(floor), model.seeing.lower), None)
    before = work.spent
    search = Search(model, informed, work, budget / 10)
    for _ in search.rounds(lambda: (work.spent - before) / budget, _GAP):
        pass
    return Measured(
        search.ceiling.plan(everywhere=model.known_count <= _MOST_KNOWN).costs,
        max(search.lower, model.seeing.lower),
        search.upper,
    )
