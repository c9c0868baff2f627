"""A transition matrix saved from a spreadsheet."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from chronicle_bridge.base.errors import InputError, quoted, unknown
from chronicle_bridge.problem_file.nodes import Node

_Row = tuple[int, list[str]]
_SEPARATORS = ",;\t|"
_ROWS_EXAMINED = 60


def parse(text: str, source: str) -> Node:
    """Read a matrix with a header of next states and a first column of states, as a mapping of rows."""
    declared = re.match(r'"?sep=(.)"?\n', text)
    candidates = []
    for separator in declared[1] if declared else _SEPARATORS:
        top = list(islice(_rows(text, separator), _ROWS_EXAMINED))
        candidates += [(_fit(top, index), -index, separator) for index in range(len(top) - 1)]
    fit, place, separator = max(candidates, default=((False, 0, 0), 0, ","))
    if not fit[1]:
        raise InputError(
            f"{source}:1: found no header. The matrix needs a row that names the next states, and "
            "under it one row for each state that starts with the state's name"
        )
    rows = islice(_rows(text, separator), -place, None)
    line, header = next(rows)
    return Node(_matrix(Node(None, source, line), header, rows), source, line)


def _rows(text: str, separator: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error:
        # The wrong separator can make a wide row one huge cell; rows that go missing are reported later.
        return


def _label_column(cells: list[str]) -> int:
    return next(index for index, cell in enumerate(cells) if cell)


def _fit(rows: list[_Row], index: int) -> tuple[bool, int, int]:
    """Score a row as the header: whether it names the next row, how many rows below it names, and its length.

    A near miss still scores, so that a misspelt name is reported as that.
    """
    column = _label_column(rows[index + 1][1])
    header, below = [cell.casefold() for cell in rows[index][1]], rows[index + 1 :]
    names = set(header[column + 1 :]) - {""}
    named = len(names & {cells[column].casefold() for _, cells in below if len(cells) > column})
    return (named > 0 and below[0][1][column].casefold() in header), named, len(names)


def _matrix(place: Node, header: list[str], rows: Iterator[_Row]) -> dict[str, Node]:
    body = list(rows)
    column = _label_column(body[0][1])
    labels = {cells[column] for _, cells in body if len(cells) > column}
    corner = header[column]
    if corner in labels and corner not in header[column + 1 :]:
        header = [*header[:column], "", *header[column:]]  # R's write.table leaves the corner cell out
    names: dict[str, int] = {}
    for index, name in enumerate(header):
        if index > column and name and names.setdefault(name, index) != index:
            raise place.error(f"the column {quoted(name)} is repeated")
    name_of = {index: name for name, index in names.items()}
    matrix: dict[str, Node] = {}
    for line, cells in body:
        row = Node(None, place.source, line, line)
        if _label_column(cells) != column:
            raise row.error("this row does not start with a state's name")
        if (state := cells[column]) not in names:
            raise row.error(f"the header has no column for this row: {unknown('state', state, names)}")
        if state in matrix:
            raise row.error(f"the row {quoted(state)} is repeated (first on line {matrix[state].line})")
        row.value = {}
        for index, cell in enumerate(cells[column + 1 :], column + 1):
            if cell and index not in name_of:
                raise row.error(
                    f"{quoted(cell)} stands under no state's name; with decimal commas, "
                    "separate the cells by semicolons"
                )
            if cell and cell != "0":
                row.value[name_of[index]] = Node(cell, place.source, line, line)
        matrix[state] = row
    for name in names:
        if name not in matrix:
            raise place.error(f"the state {quoted(name)} has a column but no row")
    return matrix
