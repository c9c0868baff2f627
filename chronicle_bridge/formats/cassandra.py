"""Cassandra's `.pomdp` format."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

from chronicle_bridge.formats.numerals import Numerals, number_text
from chronicle_bridge.model.layouts.interface import Entries, Layout


def write(layout: Layout, discount: float, stream: BinaryIO, numerals: Numerals) -> None:
    """Write numbers only. Users' names are in the index map, where they can break no parser."""
    # A lone whole number after `start:` would be taken for a state.
    start = (f"{text}.0" if text.isdigit() else text for text in numerals.texts(layout.start))
    header = [
        f"# Chronicle Bridge export, format version 1, model {layout.model.fingerprint}",
        f"discount: {number_text(discount)}",
        "values: reward",
        f"states: {layout.size}",
        f"actions: {layout.action_count}",
        f"observations: {layout.outcome_count}",
        f"start: {' '.join(start)}",
    ]
    stream.write("\n".join([*header, ""]).encode())
    _write_entries("T", layout.transitions(), stream, numerals)
    _write_entries("O", layout.observations(), stream, numerals)
    usual, costs = layout.charges(discount)
    stream.write(f"R: * : * : * : * {numerals.text(-usual)}\n".encode())
    for action, states, amounts in costs:
        entries = zip(states.tolist(), numerals.texts(-amounts), strict=True)
        stream.write("".join([f"{_lead('R', action)}{state} : * : * {value}\n" for state, value in entries]).encode())


def _lead(letter: str, action: int | None) -> str:
    return f"{letter}: {'*' if action is None else action} : "


def _write_entries(letter: str, blocks: Iterator[Entries], stream: BinaryIO, numerals: Numerals) -> None:
    for action, rows, columns, chances in blocks:
        lead = _lead(letter, action)
        entries = zip(rows.tolist(), columns.tolist(), numerals.texts(chances), strict=True)
        stream.write("".join([f"{lead}{row} : {column} {chance}\n" for row, column, chance in entries]).encode())
