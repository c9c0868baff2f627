"""A log in a pandas DataFrame."""

from __future__ import annotations

from typing import Any

import numpy as np

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.base.errors import InputError
from chronicle_bridge.fitting.columns import Column, Places, Roles, Sheet, compact
from chronicle_bridge.fitting.times import Clock

_SOURCE = "<DataFrame>"


def read_frame(frame: Any, roles: Roles, warnings: list[str]) -> Sheet:
    """An index that has a name, or holds times, counts as a column of a long log."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    series = [frame.iloc[:, column] for column in range(frame.shape[1])]
    header = [str(title).strip() for title in frame.columns]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        title = ("time" if values.dtype.kind in "mM" else "") if name is None else str(name)
        if title and title not in header and (roles.state is not None or title == roles.sequence):
            series.append(values.to_series())
            header.append(title)
    places = Places.find(roles, header, _SOURCE)
    if frame.empty:
        raise InputError(f"{_SOURCE}: it has no rows")
    columns = {column: _coded(series[column], header[column]) for column in places.coded}
    times, unit = _times([series[column] for column in places.time], warnings) if places.time else (None, "")
    return Sheet(_SOURCE, header, places, columns, times, unit, None)


def _coded(series: Any, title: str) -> Column:
    try:
        codes, distinct = series.factorize()
    except TypeError as error:
        raise InputError(f"{_SOURCE}: the column {title!r} must hold names or numbers: {error}") from None
    values = list(distinct)
    if series.dtype.kind == "f" and (codes < 0).any() and all(float(value).is_integer() for value in values):
        values = list(map(int, values))  # a gap makes floats of whole numbers
    return Column(compact(codes + 1, len(values) + 1), ["", *(str(value).strip() for value in values)])


def _times(parts: list[Any], warnings: list[str]) -> tuple[Floats, str]:
    first = parts[0]
    if len(parts) == 1 and first.dtype.kind in "mM":
        return (first - first.min()).dt.total_seconds().to_numpy(np.float64), " s"
    if len(parts) == 1 and first.dtype.kind in "iuf":
        values = first.to_numpy(np.float64, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan), ""
    clock = Clock()
    texts = (map(str, part.astype(str).tolist()) for part in parts)
    clock.add(list(map(" ".join, zip(*texts, strict=True))))
    return clock.times(_SOURCE, warnings), " s" if clock.dated else ""
