"""Puts the less usual ways of observing into the usual one, which depends on the action and the state reached."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chronicle_bridge.base.arrays import Ints, distinct_rows
from chronicle_bridge.model_file import limits
from chronicle_bridge.model_file.sheet import Sheet
from chronicle_bridge.model_file.tables import Variable
from chronicle_bridge.world.rows import Rows


class Sensing(NamedTuple):
    """State i of `moves` and `emissions` stands for the file's state `origins[i]`. Copies come last."""

    origins: Ints
    moves: Rows
    emissions: Rows


def in_view(moves: Rows) -> Rows:
    """Give the emissions that name the state."""
    rows = np.arange(len(moves) + 1)
    return Rows(rows, rows[:-1] % moves.width, np.ones(len(moves)), moves.width)


def split_arrivals(moves: Rows, sheet: Sheet, describe: Callable[[int], str]) -> Sensing:
    """Copy each state once for each further law of observation that `sheet[action, state, next, :]` gives it."""
    states, width = moves.width, sheet.cells.shape[-1]
    limits.CHANCES.check(len(moves.columns) * width, sheet.cells.subject)
    rows, following, chances = moves.entries(np.arange(len(moves)))
    laws = sheet.whole_rows(rows * states + following)[0]
    sheet.settle(np.arange(len(laws) + 1) * width, laws.reshape(-1), rows * states + following, describe)
    arrivals = rows // states * states + following
    kinds, kind_of = np.unique(arrivals * len(laws) + distinct_rows(laws)[1], return_inverse=True)
    ranks = (np.arange(len(kinds)) - np.searchsorted(kinds, kinds // len(laws) * len(laws)))[kind_of]
    copies = np.zeros(states, dtype=np.int64)
    np.maximum.at(copies, following, ranks)
    origins = np.concatenate([np.arange(states), np.repeat(np.arange(states), copies)])
    targets = np.where(ranks, states + (np.cumsum(copies) - copies)[following] + ranks - 1, following)

    sources = (np.arange(0, len(moves), states)[:, None] + origins).ravel()
    limits.CHANCES.check(max(moves.counts[sources].sum(), len(sources) * width), sheet.cells.subject)
    _, columns, shares = Rows(moves.edges, targets, chances, len(origins)).entries(sources)
    emitted = np.zeros((len(sources), width))
    emitted[:, 0] = 1  # for the arrivals that never happen
    emitted[rows // states * len(origins) + targets] = laws
    return Sensing(
        origins,
        Rows.build(moves.counts[sources].tolist(), columns.tolist(), shares.tolist(), len(origins)),
        Rows(np.append(0, np.cumsum((emitted > 0).sum(axis=1))), np.nonzero(emitted)[1], emitted[emitted > 0], width),
    )


def with_copies(states: Variable, origins: Ints) -> Variable:
    """Name the copies of `s` as `s#2`, `s#3`; no name in a file can hold that sign."""
    names, seen = [], Counter[int]()
    for origin in origins.tolist():
        seen[origin] += 1
        names.append(states.values[origin] + (f"#{seen[origin]}" if seen[origin] > 1 else ""))
    return Variable(states.name, tuple(names))
