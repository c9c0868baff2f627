"""What each column of a log means, and the columns as they were read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chronicle_bridge.base.arrays import Array, Floats
from chronicle_bridge.base.errors import InputError, quoted, unknown

Progress = Callable[[str, int, int], None]
MISSING = ("NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaT")
_TIME_NAMES = ("timestamp", "datetime", "time", "date", "t", "step", "timestep", "tick", "frame", "day", "week", "year")


@dataclass(frozen=True)
class Roles:
    """The columns' names as the user gave them. Without a `state`, the log is wide."""

    state: str | None
    sequence: str | None = None
    time: str | None = None
    events: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    missing: tuple[str, ...] = MISSING
    skip_gaps: bool = False


class Places(NamedTuple):
    """The columns' numbers. The `time` may be a date and a time of day in two columns."""

    states: list[int]
    sequence: list[int]
    time: list[int]
    events: list[int]
    sensors: list[int]

    @classmethod
    def find(cls, roles: Roles, header: Sequence[str], place: str) -> Places:
        def number(name: str) -> int:
            found = matches(name, header)
            if len(found) != 1:
                cause = f"the column {quoted(name)} is repeated" if found else unknown("column", name, header)
                raise InputError(f"{place}: {cause}")
            return found[0]

        sequence = [] if roles.sequence is None else [number(roles.sequence)]
        if roles.state is None:  # a first column with no name is the index of pandas or R
            first = next((column for column, name in enumerate(header) if name), 0)
            return cls([column for column in range(first, len(header)) if column not in sequence], sequence, [], [], [])
        states, events, sensors = [number(roles.state)], [*map(number, roles.events)], [*map(number, roles.sensors)]
        if states == sequence:
            raise InputError(f"{place}: the column {quoted(roles.state)} cannot be both the state and the sequence")
        if roles.time is None:
            time = _time_columns(header, [*states, *sequence, *events, *sensors])
        else:
            names = [roles.time] if matches(roles.time, header) else roles.time.split(",", 1)
            time = [number(name.strip()) for name in names if roles.time]
        return cls(states, sequence, time, events, sensors)

    @property
    def coded(self) -> list[int]:
        """The columns of names. A wide log has a sequence in each row, whatever it is called."""
        return list(
            dict.fromkeys([*self.states, *self.sequence * (len(self.states) == 1), *self.events, *self.sensors])
        )


def matches(name: str, header: Sequence[str]) -> list[int]:
    exact = [column for column, title in enumerate(header) if title == name]
    return exact or [column for column, title in enumerate(header) if title.casefold() == name.casefold()]


def _time_columns(header: Sequence[str], taken: list[int]) -> list[int]:
    words = {
        title.casefold().split("(")[0].split("[")[0].strip().replace("_", "").replace(" ", ""): column
        for column, title in enumerate(header)
        if column not in taken
    }
    if "date" in words and "time" in words and "timestamp" not in words:
        return [words["date"], words["time"]]
    return [words[name] for name in _TIME_NAMES if name in words][:1]


class Column(NamedTuple):
    """Row i holds `names[codes[i]]`. An empty cell has the name ''."""

    codes: Array
    names: list[str]


def compact(codes: Array, count: int) -> Array:
    """Store numbers from -1 to `count` in as few bytes as will do."""
    return codes.astype(np.min_scalar_type(-count - 1), copy=False)


@dataclass(eq=False)
class Sheet:
    """The columns that have a role. `times` is NaN where there is none, and `lines` has each row's line in a file."""

    source: str
    header: list[str]
    places: Places
    columns: dict[int, Column]
    times: Floats | None
    time_unit: str
    lines: Array | None

    def where(self, row: int) -> str:
        return f"{self.source}, row {row}" if self.lines is None else f"{self.source}:{self.lines[row]}"
