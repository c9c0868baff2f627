"""How every figure looks, and how it is saved."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

from chronicle_bridge.results.cells import printable

WIDTH = 5.4
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#444444")
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""
FAINT = "#BBBBBB"
_SETTINGS: Any = {
    "text.parse_math": False,  # users' names are not formulas
    "svg.fonttype": "none",
    "svg.hashsalt": "chronicle-bridge",
    "pdf.fonttype": 42,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


class Picture(NamedTuple):
    name: str
    caption: str
    figure: Figure


@contextmanager
def house_style() -> Iterator[None]:
    """Leave the user's own matplotlib settings out, and as they were."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        yield


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def label(text: str, width: int = 22, lines: int = 2) -> str:
    """Wrap a user's text. The zero-width space keeps a legend from hiding a name that starts with `_`."""
    wrapped = "\n".join(textwrap.wrap(printable(text), width, max_lines=lines, placeholder="…"))
    return "\u200b" * wrapped.startswith("_") + wrapped


def rendered(figure: Figure) -> dict[str, bytes]:
    """Give the figure as SVG and PDF, with no date in either, so that a report is repeatable."""
    forms = {}
    for kind, metadata in (("svg", {"Date": None}), ("pdf", {"CreationDate": None})):
        figure.savefig(stream := io.BytesIO(), format=kind, metadata=metadata)
        figure.set_layout_engine("none")  # once is enough
        forms[kind] = stream.getvalue()
    return forms
