"""Tables as plain text, HTML and LaTeX, and records as CSV. Users' names stay text in each."""

from __future__ import annotations

import csv
import html
import io
import re
from collections.abc import Iterable, Sequence

from chronicle_bridge.results.cells import Table

_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "--": "-{}-",
    "+/-": r"$\pm$",
    ">=": r"$\geq$",
    "<=": r"$\leq$",
}
_LATEX_SIGNS = re.compile("|".join(map(re.escape, sorted(_LATEX, key=len, reverse=True))))


def as_text(table: Table) -> str:
    if not table.rows:
        return "\n".join([table.title, *table.notes])
    rows = [table.header, *table.rows]
    whole = [row for row in rows if len(row) == len(table.header)]
    widths = [max(len(row[column]) for row in (whole if column else rows)) for column in range(len(table.header))]
    lines = []
    for row in rows:
        left = table.left if len(row) == len(table.header) else 1
        rest = map(str.rjust, row[left:], widths[left:]) if len(row) == len(table.header) else row[1:]
        lines.append("  ".join([*map(str.ljust, row[:left], widths), *rest]).rstrip())
    return "\n".join([table.title, *lines, *table.notes])


def as_html(table: Table) -> str:
    lines = ["<table>", f"<caption>{html.escape(table.title)}</caption>"]
    lines.append("<tr>" + "".join(f'<th scope="col">{html.escape(name)}</th>' for name in table.header) + "</tr>")
    for name, *cells in table.rows:
        span = len(table.header) - len(cells)
        text = f'<td colspan="{span}" style="text-align: left">'
        openings = (text if span > 1 or column < table.left else "<td>" for column in range(1, len(table.header)))
        rest = "".join(f"{opening}{html.escape(cell)}</td>" for opening, cell in zip(openings, cells, strict=False))
        lines.append(f'<tr><th scope="row">{html.escape(name)}</th>{rest}</tr>')
    notes = "".join(f"<li>{html.escape(note)}</li>" for note in table.notes)
    return "\n".join([*lines, "</table>", f"<ul>{notes}</ul>" if notes else ""])


def as_latex(table: Table) -> str:
    """Make a `table` that needs only the booktabs package. A row that did not run shows its status."""

    def text(cell: str) -> str:
        return _LATEX_SIGNS.sub(lambda found: _LATEX[found[0]], cell)

    def line(row: tuple[str, ...]) -> str:
        if len(row) == len(table.header):
            return " & ".join(map(text, row)) + r" \\"
        return rf"{text(row[0])} & \multicolumn{{{len(table.header) - 1}}}{{l}}{{{text(row[1].partition(':')[0])}}} \\"

    opening = [r"\begin{table*}", r"\centering\scriptsize\setlength{\tabcolsep}{3pt}"]
    columns = ("l" * table.left).ljust(len(table.header), "r")
    opening += [rf"\caption{{{text(table.title)}}}", rf"\begin{{tabular}}{{{columns}}}"]
    body = [r"\toprule", line(table.header), r"\midrule", *map(line, table.rows), r"\bottomrule", r"\end{tabular}"]
    return "\n".join([*opening, *body, *(rf"\par {text(note)}" for note in table.notes), r"\end{table*}", ""])


def as_csv(header: Sequence[str], records: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(header)
    writer.writerows([_inert(value) for value in record] for record in records)
    return stream.getvalue()


def _inert(value: object) -> object:
    if isinstance(value, bool):
        return str(value).upper()
    risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value
