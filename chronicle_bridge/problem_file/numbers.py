"""Probabilities as people write them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

from chronicle_bridge.base.errors import quoted
from chronicle_bridge.problem_file.nodes import Node

ROW_TOLERANCE = 1e-3
ROUNDING = 1e-9
SMALLEST = 1e-30
"""Beliefs are kept clear of underflow on the assumption that no chance is smaller than this."""

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,4})?"
_FORM = re.compile(rf"({_NUMBER})\s*(?:(%)|/\s*({_NUMBER}))?", re.ASCII)
_SIGNS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2044": "/"})


@lru_cache(maxsize=4096)
def parse_number(text: str) -> Decimal | None:
    """Read `0.25`, `0,25`, `.25`, `25e-2`, `25%` or `1/4`; `None` for anything else."""
    found = _FORM.fullmatch(text.translate(_SIGNS).strip()) if len(text) < 400 else None
    if not found:
        return None
    divisor = Decimal(100 if found[2] else (found[3] or "1").replace(",", "."))
    return Decimal(found[1].replace(",", ".")) / divisor if divisor else None


def probability(node: Node, slack: float = 0.0) -> float:
    text = node.text("a probability")
    number = parse_number(text)
    if number is None:
        raise node.error(f"{quoted(text)} is not a probability; write a number such as 0.25, 1/4 or 25%")
    value = float(number)
    if number < 0:
        raise node.error(f"the probability {text} is negative")
    if value > 1 + slack:
        raise node.error(f"the probability {text} is above 1")
    if number and value < SMALLEST:
        raise node.error(f"the probability {text} is below the limit of {SMALLEST:g}; write 0")
    return abs(value)


def distribution(row: Node, cells: Iterable[Node], what: str, warnings: list[str]) -> list[float]:
    """Read probabilities that must sum to 1, and normalise them."""
    values = [probability(cell, ROW_TOLERANCE) for cell in cells]
    total = math.fsum(values)
    miss = abs(total - 1)
    if miss > ROW_TOLERANCE + ROUNDING:
        raise row.key_error(f"{what} sums to {total:.10g}, not 1")
    if miss > ROUNDING:
        warnings.append(f"{row.where(row.key_line)}: {what} sums to {total:.10g}, and was normalised")
    return values if miss < 1e-15 else [value / total for value in values]
