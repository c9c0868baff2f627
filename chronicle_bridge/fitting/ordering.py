"""A log's rows in the order in which things happened, and which of them follow one another."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from chronicle_bridge.base import limits
from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints
from chronicle_bridge.base.errors import InputError, listed, quoted
from chronicle_bridge.fitting.columns import Column, Roles, Sheet, compact
from chronicle_bridge.problem_file.csv_labels import whole

NAMES = limits.Limit(100_000, "distinct states, readings or events in a log")
NAME_LENGTH = limits.Limit(200, "characters in a name in a log")
_UNEVEN = 0.12
"""A step may differ from the usual one by this share, as months do."""
_GAP = 1.5


@dataclass(frozen=True, eq=False)
class Walk:
    """`path` has the states in order, with -1 for a missing one. `begins` marks each sequence's first place.

    `moves[i]` says whether the world went from place i to place i + 1 in one step.
    """

    states: list[str]
    path: Array
    begins: Bools
    moves: Bools


def _natural(name: str) -> list[tuple[int, str]]:
    return [(int(part) if part.isdecimal() else -1, part) for part in re.split(r"(\d+)", name)]


def recode(columns: Sequence[Column], missing: Collection[str], subject: str) -> tuple[list[Array], list[str]]:
    """Number the names in natural order, with -1 for a missing one. `1` and `1.0` are one, if both occur."""
    found = {name for column in columns for name in column.names} - {"", *missing}
    NAMES.check(len(found), subject)
    NAME_LENGTH.check(max(map(len, found), default=0), subject)
    meant = {name: whole(name) if whole(name) in found else name for name in found}
    names = sorted(set(meant.values()), key=_natural)
    number = {name: place for place, name in enumerate(names)}
    tables = (np.array([number.get(meant.get(name, ""), -1) for name in column.names]) for column in columns)
    return [compact(table, len(names))[column.codes] for table, column in zip(tables, columns, strict=True)], names


def read_states(sheet: Sheet, roles: Roles, warnings: list[str]) -> tuple[Array, list[str]]:
    """Give the table of each row's states, and their names."""
    columns = [sheet.columns[column] for column in sheet.places.states]
    if len(columns) < 2 and roles.state is None:
        raise InputError(f"{sheet.source}: a wide log needs a column for each step, but has {len(columns)}")
    codes, states = recode(columns, roles.missing, f"{sheet.source}: the log")
    if marks := sorted({name for column in columns for name in column.names if name in roles.missing}):
        warnings.append(f"{sheet.source}: {listed(marks)} was taken for a missing state; --missing changes that")
    if marks := [state for state in states if state in ("?", "-", ".", "None", "-999", "-9999")]:
        warnings.append(f"{sheet.source}: {listed(marks)} was taken for a state; if it marks a gap, use --missing")
    plain = {state: unicodedata.normalize("NFKC", state).casefold().rstrip(".") for state in states}
    spellings = Counter(plain.values())
    if twins := [state for state in states if spellings[plain[state]] > 1]:
        warnings.append(f"{sheet.source}: these states are spelt nearly alike, and were kept apart: {listed(twins)}")
    if len(columns) > 1 and len(columns[0].names) >= len(codes[0]) > 2 * len(columns[1].names):
        title = quoted(sheet.header[sheet.places.states[0]])
        warnings.append(f"{sheet.source}: no value recurs in the column {title}; if it is no step, use --sequence")
    return np.column_stack(codes), states


def wide_walk(table: Array, states: list[str]) -> Walk:
    path, begins = table.ravel(), np.zeros(table.size, dtype=bool)
    begins[:: table.shape[1]] = True
    return _walk(states, path, begins)


def _walk(states: list[str], path: Array, begins: Bools) -> Walk:
    moves = ~begins[1:]
    moves &= path[:-1] >= 0
    moves &= path[1:] >= 0
    return Walk(states, path, begins, moves)


def long_walk(sheet: Sheet, path: Array, states: list[str], roles: Roles, warnings: list[str]) -> Walk:
    sequences = _sequences(sheet, path, roles)
    timed = None if sheet.times is None else _Timing(sheet, sheet.times, roles, warnings).walk(path, states, sequences)
    if timed:
        return timed
    order = np.argsort(sequences, kind="stable")
    return _walk(states, path[order], _changes(sequences[order]))


def _changes(sequences: Array) -> Bools:
    return np.append(True, sequences[1:] != sequences[:-1])


def _sequences(sheet: Sheet, path: Array, roles: Roles) -> Array:
    if not sheet.places.sequence:
        return np.zeros(len(path), dtype=np.int8)
    codes, names = sheet.columns[sheet.places.sequence[0]]
    unnamed = [code for code, name in enumerate(names) if not name or name in roles.missing]
    if (lost := np.isin(codes, unnamed) & (path >= 0)).any():
        raise InputError(
            f"{sheet.where(int(lost.argmax()))}: the column {quoted(roles.sequence)} has no value, so it is not known "
            "to which sequence this row belongs"
        )
    return codes


@dataclass
class _Timing:
    sheet: Sheet
    times: Floats
    roles: Roles
    warnings: list[str]

    @property
    def column(self) -> str:
        return f"the time column {listed(self.sheet.header[column] for column in self.sheet.places.time)}"

    def _unfit(self, row: int, cause: str) -> None:
        """A column that the user named must do; one that only has a likely name is passed over."""
        message = f"{self.sheet.where(row)}: {self.column} {cause}"
        if self.roles.time is not None:
            raise InputError(message)
        self.warnings.append(f"{message}. The rows were taken in the order of the log")

    def walk(self, path: Array, states: list[str], sequences: Array) -> Walk | None:
        """Order the rows by time; `None` if the times do not allow it."""
        untimed = np.isnan(self.times)
        if untimed.all() or 4 * np.count_nonzero(untimed & (path >= 0)) > np.count_nonzero(path >= 0):
            self._unfit(int(untimed.argmax()), "holds no number or date here; YYYY-MM-DD HH:MM:SS is always read")
            return None
        order = np.lexsort((self.times, sequences))
        order = compact(order[~untimed[order]] if untimed.any() else order, len(path))
        walk, steps = _walk(states, path[order], _changes(sequences[order])), np.diff(self.times[order])
        if (ties := (steps == 0) & ~walk.begins[1:]).any():
            row = int(order[ties.argmax() + 1])
            cause = "repeats a time within a sequence; if several are interleaved, name their column with --sequence"
            if self.roles.time is None or 4 * np.count_nonzero(ties) > len(path):
                self._unfit(row, cause)
                return None
            self.warnings.append(f"{self.sheet.where(row)}: {self.column} {cause}")
        if self.roles.time is None and ((order[1:] < order[:-1]) & walk.moves).any():
            self.warnings.append(f"{self.sheet.source}: the rows were sorted by {self.column}; --time '' prevents that")
        lost = untimed & (path >= 0)
        if lost.any():
            row, count = int(lost.argmax()), np.count_nonzero(lost)
            self.warnings.append(f"{self.sheet.where(row)}: rows with no time were left out ({count:,}, from this on)")
        if walk.moves.any():
            self._check_steps(walk.moves, steps, order, self.roles.skip_gaps or bool(untimed.any()))
        return walk

    def _check_steps(self, moves: Bools, steps: Floats, order: Ints, skip_gaps: bool) -> None:
        """Warn of uneven steps. With `skip_gaps`, take the long ones out of `moves`."""
        usual, unit = float(np.quantile(steps[moves], 0.5, method="lower", overwrite_input=True)), self.sheet.time_unit
        gaps = moves & (steps > _GAP * usual)
        if skip_gaps and gaps.any():
            moves &= ~gaps
            self.warnings.append(
                f"{self.sheet.where(int(order[gaps.argmax() + 1]))}: no move was counted across a gap in time "
                f"({np.count_nonzero(gaps):,} in all)"
            )
        if (uneven := moves & ((steps > (1 + _UNEVEN) * usual) | (steps < (1 - _UNEVEN) * usual))).any():
            first = int(uneven.argmax())
            self.warnings.append(
                f"{self.sheet.where(int(order[first + 1]))}: the steps in time are uneven: this one is "
                f"{steps[first]:g}{unit}, and the usual one {usual:g}{unit}. {np.count_nonzero(uneven):,} of "
                f"{np.count_nonzero(moves):,} moves differ, and each was counted as one step"
                + "; --skip-gaps leaves out the long ones"
                * bool((gaps & moves).any())
            )
