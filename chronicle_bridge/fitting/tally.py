"""All that a log says of its world, as counts."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chronicle_bridge.base import limits
from chronicle_bridge.base.arrays import Array, Bools, Ints, batches
from chronicle_bridge.base.errors import InputError, listed, quoted
from chronicle_bridge.fitting import ordering
from chronicle_bridge.fitting.columns import Column, Roles, Sheet
from chronicle_bridge.problem_file.numbers import parse_number

CELLS = limits.Limit(4_000_000, "pairs of a state with a next state, an event or a reading in a fitted world")
_BATCH = 1_000_000
_YES = ("true", "yes", "y", "t", "x")
_NO = ("false", "no", "n", "f", "none", "-")

Counts = dict[str, dict[str, int]]


class Tuples(NamedTuple):
    """The distinct tuples, by column, in order, and how often each was seen."""

    columns: tuple[Ints, ...]
    counts: Ints

    @classmethod
    def of(cls, columns: list[Array], sizes: tuple[int, ...], kept: Bools) -> Tuples:
        found = [(np.zeros(0, dtype=np.int64),) * 2]
        for batch in batches(len(kept), 1, _BATCH):
            keys = np.ravel_multi_index([column[batch][kept[batch]] for column in columns], sizes)
            found.append(np.unique(keys, return_counts=True))
        keys, counts = map(np.concatenate, zip(*found, strict=True))
        keys, places = np.unique(keys, return_inverse=True)
        return cls(np.unravel_index(keys, sizes), np.bincount(places, counts).astype(np.int64))

    def named(self, rows: list[str], columns: list[str]) -> Counts:
        table: Counts = {row: {} for row in rows}
        for row, column, count in zip(*(array.tolist() for array in (*self.columns, self.counts)), strict=True):
            table[rows[row]][columns[column]] = count
        return table


@dataclass(frozen=True, eq=False)
class Tally:
    """`events[event][state]` is how often the event occurred there, and how often that was logged either way.

    `runs` counts the runs of three states.
    """

    source: str
    starts: dict[str, int]
    moves: Counts
    runs: Tuples
    events: dict[str, dict[str, tuple[int, int]]]
    sensors: dict[str, Counts]


def count(sheet: Sheet, roles: Roles, warnings: list[str]) -> Tally:
    table, states = ordering.read_states(sheet, roles, warnings)
    if roles.state is None:
        walk = ordering.wide_walk(table, states)
    else:
        walk = ordering.long_walk(sheet, table[:, 0], states, roles, warnings)
    if not walk.moves.any():
        raise InputError(f"{sheet.source}: the log has no move, as no sequence has two states in a row")
    path, size = walk.path, len(states)
    moves = Tuples.of([path[:-1], path[1:]], (size, size), walk.moves)
    CELLS.check(len(moves.counts), f"{sheet.source}: the log")
    runs = Tuples.of([path[:-2], path[1:-1], path[2:]], (size,) * 3, walk.moves[:-1] & walk.moves[1:])
    events: dict[str, dict[str, tuple[int, int]]] = {}
    for column in dict.fromkeys(sheet.places.events):
        for event, by_state in _events(sheet.header[column], sheet.columns[column], table[:, 0], states, roles):
            if events.setdefault(event, by_state) is not by_state:
                raise InputError(f"{sheet.source}: two columns give the event {quoted(event)}")
            CELLS.check(len(events) * size, f"{sheet.source}: the log")
    sensors = {}
    for column in sheet.places.sensors:
        subject = f"{sheet.source}: the column {quoted(sheet.header[column])}"
        (codes,), readings = ordering.recode([sheet.columns[column]], roles.missing, subject)
        if not (read := (table[:, 0] >= 0) & (codes >= 0)).any():
            raise InputError(f"{subject} has no reading")
        pairs = Tuples.of([table[:, 0], codes], (size, len(readings)), read)
        CELLS.check(len(pairs.counts), subject)
        sensors[sheet.header[column]] = pairs.named(states, readings)
    return Tally(sheet.source, _starts(walk), moves.named(states, states), runs, events, sensors)


def _starts(walk: ordering.Walk) -> dict[str, int]:
    """Count the first state that each sequence has."""
    known = walk.path >= 0
    firsts = np.flatnonzero(known & (walk.begins | np.append(False, ~known[:-1])))
    sequences = np.searchsorted(np.flatnonzero(walk.begins), firsts, side="right")
    counts = np.bincount(walk.path[firsts[np.diff(sequences, prepend=0) > 0]])
    return {walk.states[state]: int(counts[state]) for state in np.flatnonzero(counts)}


def _answer(cell: str) -> bool | None:
    """Read a cell as yes or no. A number counts occurrences."""
    if (number := parse_number(cell)) is not None:
        return number > 0 if number >= 0 and number == number.to_integral_value() else None
    return True if cell.casefold() in _YES else False if cell.casefold() in _NO else None


def _events(
    title: str, column: Column, path: Array, states: list[str], roles: Roles
) -> Iterator[tuple[str, dict[str, tuple[int, int]]]]:
    """A column of yes and no is one event. Any other lists the events of each row."""
    subject = f"the event column {quoted(title)}"
    ordering.NAMES.check(len(column.names), subject)
    answers = {cell: _answer(cell) for cell in column.names if cell and cell not in roles.missing}
    occurring: dict[str, list[str]]
    if None not in answers.values():
        occurring = {cell: [title] * bool(answer) for cell, answer in answers.items()}
        if all(answers.values()):  # only occurrences are marked
            occurring[""] = []
        events = [title]
    else:
        odd = [cell for cell, answer in answers.items() if answer is None]
        if (any(answers.values()) and len(odd) < len(answers) - 1) or any(parse_number(c) is not None for c in odd):
            raise InputError(f"{subject} must hold either yes and no, or names of events, but it has {listed(odd)}")
        lists = {cell: re.split(r"\s*[;,|]\s*", cell) * (answer is not False) for cell, answer in answers.items()}
        occurring = {"": []} | {cell: list(dict.fromkeys(filter(None, names))) for cell, names in lists.items()}
        events = sorted({event for names in occurring.values() for event in names})
    CELLS.check(len(events) * len(states), subject)
    number = {event: place for place, event in enumerate(events)}
    hits, seen = np.zeros((len(events), len(states)), dtype=np.int64), np.zeros(len(states), dtype=np.int64)
    pairs = Tuples.of([path, column.codes], (len(states), len(column.names)), path >= 0)
    for state, code, times in zip(*pairs.columns, pairs.counts, strict=True):
        if (names := occurring.get(column.names[code])) is not None:
            seen[state] += times
            hits[[number[name] for name in names], state] += times
    for event, row in zip(events, hits.tolist(), strict=True):
        yield event, dict(zip(states, zip(row, seen.tolist(), strict=True), strict=True))
