"""Cassandra's `.pomdp` format."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

from chronicle_bridge.formats.layout import Entries, Layout, number_text, texts


def write(layout: Layout, discount: float, stream: BinaryIO) -> None:
    """Write numbers only. Users' names are in the index map, where they can break no parser."""
    model = layout.model
    start = ["0.0"] * layout.size
    start[layout.start] = "1.0"
    header = [
        f"# Chronicle Bridge export, format version 1, model {model.fingerprint}",
        f"discount: {number_text(discount)}",
        "values: reward",
        f"states: {layout.size}",
        f"actions: {model.event_count}",
        f"observations: {layout.done + 1}",
        f"start: {' '.join(start)}",
    ]
    stream.write("\n".join([*header, ""]).encode())
    _write_entries("T", layout.transitions(), stream)
    _write_entries("O", layout.observations(), stream)
    rewards = ["R: * : * : * : * -1\n", f"R: * : {layout.goal} : * : * 0\n"]
    rewards += [f"R: * : {state} : * : * {number_text(-model.dead_end_cost)}\n" for state in layout.dead_ends()]
    stream.write("".join(rewards).encode())


def _write_entries(letter: str, blocks: Iterator[Entries], stream: BinaryIO) -> None:
    for event, rows, columns, chances in blocks:
        lead = f"{letter}: {'*' if event is None else event} : "
        entries = zip(rows.tolist(), columns.tolist(), texts(chances), strict=True)
        stream.write("".join([f"{lead}{row} : {column} {chance}\n" for row, column, chance in entries]).encode())
