"""Cassandra's `.pomdp` format."""

from __future__ import annotations

from typing import BinaryIO

from chronicle_bridge.formats.names import safe
from chronicle_bridge.formats.numerals import DUST, Numerals, number_text
from chronicle_bridge.model.layouts.interface import Layout, Names

_WHOLE = 2**31
"""The solvers read a whole number into 32 bits, so one of this size needs a decimal point."""


def write(layout: Layout, discount: float, native: bool, stream: BinaryIO, numerals: Numerals) -> None:
    """Write numbers and rewards only, unless a `native` file is to keep a model file's names and sense."""
    own = layout.names() if native else Names()
    sense, sign = ("cost", 1) if native and layout.model.sign > 0 else ("reward", -1)
    header = [
        f"# Chronicle Bridge export, format version 1, model {layout.model.fingerprint}",
        f"discount: {number_text(discount)}",
        f"values: {sense}",
    ]
    words = []
    sizes = {"states": layout.size, "actions": layout.action_count, "observations": layout.outcome_count}
    for (key, count), names in zip(sizes.items(), map(safe, own), strict=False):
        header.append(f"{key}: {' '.join(names) or count}")
        words.append(names or list(map(str, range(count))))
    states, actions, outcomes = words
    header.append(f"start: {' '.join(_real(text, 0) for text in numerals.texts(layout.start))}")  # `1` names a state
    stream.write("\n".join([*header, ""]).encode())

    def lead(letter: str, action: int | None) -> str:
        return f"{letter}: {'*' if action is None else actions[action]} : "

    for letter, blocks, ends in ("T", layout.transitions(), states), ("O", layout.observations(), outcomes):
        for action, rows, columns, chances in blocks:
            first, entries = (
                lead(letter, action),
                zip(rows.tolist(), columns.tolist(), numerals.texts(chances), strict=True),
            )
            stream.write(
                "".join([f"{first}{states[row]} : {ends[end]} {text}\n" for row, end, text in entries]).encode()
            )
    usual, costs = layout.charges(discount)
    stream.write(f"R: * : * : * : * {numerals.text(sign * usual)}\n".encode())
    for action, rows, amounts in costs:
        pairs = zip(rows.tolist(), numerals.texts(sign * amounts, DUST), strict=True)
        lines = [f"{lead('R', action)}{states[row]} : * : * {_real(text, _WHOLE)}\n" for row, text in pairs]
        stream.write("".join(lines).encode())


def _real(text: str, least: int) -> str:
    return f"{text}.0" if text.lstrip("-").isdigit() and abs(int(text)) >= least else text
