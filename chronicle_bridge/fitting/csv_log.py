"""A log in a CSV file."""

from __future__ import annotations

import io
import os
from collections import Counter
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from chronicle_bridge.base.arrays import Array
from chronicle_bridge.base.errors import InputError
from chronicle_bridge.fitting.columns import Column, Places, Progress, Roles, Sheet, compact, matches
from chronicle_bridge.fitting.times import Clock
from chronicle_bridge.problem_file.csv_labels import are_placeholders
from chronicle_bridge.problem_file.delimited import Block, Delimited, Numbering, Row


class _Header(NamedTuple):
    separator: str
    line: int
    cells: list[str]


def read_csv(path: Path, roles: Roles, progress: Progress, warnings: list[str]) -> Sheet:
    try:
        stream = path.open("rb")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    with stream:
        return _read(stream if stream.seekable() else io.BytesIO(stream.read()), str(path), roles, progress, warnings)


def _read(stream: IO[bytes], source: str, roles: Roles, progress: Progress, warnings: list[str]) -> Sheet:
    kilobytes = stream.seek(0, os.SEEK_END) // 1000
    stream.seek(0)
    table = Delimited(stream, source, warnings)
    header = _find_header(table, roles)
    places = Places.find(roles, header.cells, f"{source}:{header.line}")
    names, clock = {column: Numbering() for column in places.coded}, Clock()
    codes: dict[int, list[Array]] = {column: [] for column in names}
    line_blocks = []
    for block in table.blocks(header.separator, header.line, len(header.cells)):
        _blank_repeated_headers(block, header.cells)
        line_blocks.append(compact(block.lines, int(block.lines.max(initial=0))))
        for column, numbering in names.items():
            codes[column].append(compact(numbering.of(block.columns[column]), len(numbering)))
        if places.time:
            date, *rest = (block.columns[column] for column in places.time)
            clock.add(list(map(" ".join, zip(date, *rest, strict=True))) if rest else date)
        progress("reading the log (kB)", min(stream.tell() // 1000, kilobytes), kilobytes)
    if not sum(map(len, line_blocks)):
        raise InputError(f"{source}:{header.line}: no row follows the header")
    lines = np.concatenate(line_blocks)
    if roles.state and not places.sequence and not places.time and (gaps := np.diff(lines) > 1).any():
        warnings.append(
            f"{source}:{lines[gaps.argmax()] + 1}: blank lines are passed over. If they part sequences, give those "
            "a column and name it with --sequence"
        )
    columns = {column: Column(np.concatenate(codes.pop(column)), list(names[column])) for column in names}
    times = clock.times(source, warnings) if places.time else None
    return Sheet(source, header.cells, places, columns, times, " s" if clock.dated else "", lines)


def _blank_repeated_headers(block: Block, header: list[str]) -> None:
    """Logs that were joined end to end repeat their header. No move is counted across it."""
    if len(header) > 1 and header[-1] in block.columns[-1] and header[0] in block.columns[0]:
        for row, cells in enumerate(zip(*block.columns, strict=True)):
            if list(cells) == header:
                for column in block.columns:
                    column[row] = ""


def _find_header(table: Delimited, roles: Roles) -> _Header:
    """Find the row that has the names that the user gave, or else the first that is as wide as the table."""
    heads = {separator: head for separator in table.separators if (head := table.head(separator))}
    if not heads:
        raise InputError(f"{table.source}:1: the file is empty")
    wanted = roles.sequence if roles.state is None else roles.state
    named = [
        (separator, index)
        for separator, head in heads.items()
        for index, (_, cells) in enumerate(head[:50])
        if wanted is not None and matches(wanted, cells)
    ]
    if named:
        separator, index = max(named, key=lambda found: _merit(found[0], heads[found[0]][found[1] :]))
    else:
        separator = max(heads, key=lambda separator: _usual_width(heads[separator]) > 1 and 1 + (separator != " "))
        width = _usual_width(heads[separator])
        index = next(i for i, row in enumerate(heads[separator]) if len(_aligned(heads[separator][i:])) >= width)
        if wanted is None:
            _require_header(table.source, heads[separator], index)
    return _Header(separator, heads[separator][index].line, _aligned(heads[separator][index:]))


def _usual_width(head: list[Row]) -> int:
    return max(Counter(len(cells) for _, cells in head).items(), key=lambda found: found[::-1])[0]


def _merit(separator: str, rows: list[Row]) -> tuple[int, ...]:
    """Rank the first of `rows` as a header. A title may hold the same word."""
    width, usual = len(_aligned(rows)), _usual_width(rows[1:] or rows)
    parted = width > 1 and usual > 1 and separator != " "
    titled = separator == " " and len(rows) > 1 and rows[1].line - "".join(rows[1].cells).count("\n") > rows[0].line + 1
    return parted, usual == width > 1, usual <= width, -width * (usual == 1), not titled


def _aligned(rows: list[Row]) -> list[str]:
    """Give the first of `rows`, with the corner cell that R's write.table leaves out above its row numbers."""
    header, below = rows[0].cells, [cells for _, cells in rows[1:]]
    numbers = {cells[0] for cells in below if cells[0].isdigit()}
    if below and len(numbers) == len(below) and _usual_width(rows[1:]) == len(header) + 1:
        return ["", *header]
    return header


def _require_header(source: str, head: list[Row], index: int) -> None:
    """A wide log's first sequence must not be lost by being taken for a header or a title."""
    states = {cell for _, cells in head[index + 1 :] for cell in cells}
    for line, cells in head[: index + 1]:
        if len(cells) > 1 and states.issuperset(cells) and not are_placeholders(list(filter(None, cells))):
            raise InputError(f"{source}:{line}: this looks like a sequence, but a header must name the steps first")
