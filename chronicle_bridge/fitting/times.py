"""Times as logs have them: numbers, ISO dates, or dates and clocks as spreadsheets show them."""

from __future__ import annotations

import math
import re
import warnings
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

import numpy as np

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.problem_file.numbers import parse_number

_DAY_FIRST = ("%d %m %Y", "%d %m %y")
_MONTH_FIRST = ("%m %d %Y", "%m %d %y")
_UNAMBIGUOUS = ("%Y %m %d", "%Y %m", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%b %Y", "%B %Y")
_MINUTES = re.compile(r"(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])m|z|utc|([-+]\d\d):?(\d\d)?)?", re.ASCII | re.I)
_HOUR = re.compile(r"(?:(.*?)[ T]+)?(\d{1,6})", re.ASCII)


class Clock:
    """Reads a column block by block. Its first time decides whether it holds numbers or dates."""

    def __init__(self) -> None:
        self.dated: bool | None = None
        self._day_first: list[Floats] = []
        self._month_first: list[Floats] = []

    def add(self, cells: list[str]) -> None:
        if self.dated is None:
            texts = (text for text in map(str.strip, cells) if re.search(r"\d", text))
            self.dated = next((parse_number(text) is None or "/" in text for text in texts), None)
        day_first, month_first = _seconds(cells) if self.dated else (_numbers(cells),) * 2
        self._day_first.append(day_first)
        self._month_first.append(month_first)

    def times(self, source: str, remarks: list[str]) -> Floats:
        """Where dates fit with either the day or the month first, take the way that gives the more even steps."""
        readings = self._readings()
        if len(readings) == 1:
            return readings[0]
        best = min((0, 1), key=lambda choice: len(np.unique(np.diff(np.unique(readings[choice])))))
        if (np.argsort(readings[0], kind="stable") != np.argsort(readings[1], kind="stable")).any():
            remarks.append(
                f"{source}: the dates may have the day or the month first, and their order depends on it. They were "
                f"read with the {('day', 'month')[best]} first, as that gives steps at least as even; YYYY-MM-DD "
                "leaves no doubt"
            )
        return readings[best]

    def _readings(self) -> list[Floats]:
        """Give the times, with NaN where there is none: twice if they fit with the day or the month first."""
        first = np.concatenate(self._day_first)
        if all(one is other for one, other in zip(self._day_first, self._month_first, strict=True)):
            return [first]
        both = [first, np.concatenate(self._month_first)]
        unread = [np.count_nonzero(np.isnan(times)) for times in both]
        return [times for times, count in zip(both, unread, strict=True) if count == min(unread)]


def _numbers(cells: list[str]) -> Floats:
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        values = np.fromiter(map(_number, cells), np.float64, len(cells))
    return np.where(np.abs(values) < 1e300, values, np.nan)


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _seconds(cells: list[str]) -> tuple[Floats, Floats]:
    if cells and re.match(r"\s*\d{4}-", cells[0]):
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):  # numpy warns that it applies time zones
            seconds = (np.array(cells, dtype="datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
            return seconds, seconds
    day_first, month_first = np.array(list(map(_moment, cells))).reshape(-1, 2).T.copy()
    return (day_first,) * 2 if np.array_equal(day_first, month_first, equal_nan=True) else (day_first, month_first)


def _moment(cell: str) -> tuple[float, float]:
    """Dates and clocks recur though moments do not, so each half is read once."""
    before, colon, after = cell.partition(":")
    if not colon:
        return _date(cell.strip())
    (day_first, month_first), hour = _date_and_hour(before)
    seconds, twelve_hours = _minutes(after)
    seconds += 3600 * (hour % 12 if twelve_hours else hour)
    return day_first + seconds, month_first + seconds


@lru_cache(maxsize=8192)
def _date_and_hour(text: str) -> tuple[tuple[float, float], int]:
    if not (found := _HOUR.fullmatch(text.strip()[:100])):
        return (math.nan, math.nan), 0
    return (_date(found[1]) if found[1] else (0.0, 0.0)), int(found[2])


@lru_cache(maxsize=8192)
def _minutes(text: str) -> tuple[float, bool]:
    if not (found := _MINUTES.fullmatch(text.strip())):
        return math.nan, False
    minutes, seconds, half, zone_hours, zone_minutes = found.groups("0")
    zone = 3600 * int(zone_hours) + 60 * int(zone_minutes) * (-1 if zone_hours[0] == "-" else 1)
    return 60 * int(minutes) + _number(seconds) + 43_200 * (half in "pP") - zone, half != "0"


@lru_cache(maxsize=8192)
def _date(text: str) -> tuple[float, float]:
    words = " ".join(re.findall(r"[^\W_]+", text))

    def read(forms: tuple[str, ...]) -> float:
        for form in forms:
            with suppress(ValueError):
                return (datetime.strptime(words, form) - datetime(1970, 1, 1)).total_seconds()
        return math.nan

    return read(_DAY_FIRST + _UNAMBIGUOUS), read(_MONTH_FIRST + _UNAMBIGUOUS)
