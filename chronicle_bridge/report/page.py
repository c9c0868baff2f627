"""Writes a study's page, figures and tables into its folder."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from importlib import resources
from pathlib import Path

import jinja2

from chronicle_bridge.base import files
from chronicle_bridge.base.version import VERSION
from chronicle_bridge.report import charts, drawings, style
from chronicle_bridge.results import cells, comparison as forms, paper, render


def write_report(comparison: forms.Comparison, folder: Path) -> Path:
    _write_tables(comparison, folder)
    cases, problems = [], []
    with style.house_style():
        for (name, observe), rows in cells.by_case(comparison.results).items():
            table = cells.case_table(rows)
            tables = [paper.case_table(rows, comparison.results)._replace(notes=[])] if comparison.beside_paper else []
            pictures = charts.case_pictures(rows, comparison.problems[name])
            figures = _save(pictures, folder, files.slug(name, observe))
            cases.append({"title": table.title, "tables": [*map(render.as_html, [*tables, table])], "figures": figures})
        for name, problem in comparison.problems.items():
            figures = _save(drawings.problem_pictures(problem), folder, files.slug(name))
            sizes = problem.world.chain.size, len(problem.events), len(problem.story.dfa)
            problems.append({"title": cells.printable(name), "sizes": sizes, "figures": figures})
    template = resources.files("chronicle_bridge.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(template).render(
        cases=cases,
        problems=problems,
        settings=comparison.settings,
        notes=[*map(cells.printable, forms.notes(comparison) + comparison.warnings)],
        versions={cells.printable(row.solver): row.solver_version for row in comparison.results if row.solver_version},
        version=VERSION,
        most_states=drawings.MOST_STATES,
    )
    files.write_file(folder / "report.html", page)
    return folder / "report.html"


def _write_tables(comparison: forms.Comparison, folder: Path) -> None:
    flat = forms.flat_records(comparison)
    for record in flat:
        record["log"] = record["log"] and Path(record["log"]).relative_to(folder).as_posix()
    files.write_file(folder / "results.csv", render.as_csv(list(flat[0]), [list(record.values()) for record in flat]))
    files.write_file(folder / "episodes.csv", render.as_csv(forms.EPISODE_COLUMNS, forms.episode_records(comparison)))
    latex = ["% Needs \\usepackage{booktabs}.", *map(render.as_latex, forms.tables(comparison))]
    files.write_file(folder / "results.tex", "\n".join(latex))


def _save(pictures: Iterable[style.Picture], folder: Path, stem: str) -> list[dict[str, str]]:
    """Save each picture, and give it as an image for the page. As an image, an SVG can run nothing."""
    embedded = []
    for picture in pictures:
        rendered = style.rendered(picture.figure)
        for kind, content in rendered.items():
            files.write_file(folder / "figures" / f"{stem}-{picture.name}.{kind}", content)
        embedded.append(
            {"caption": cells.printable(picture.caption), "svg": base64.b64encode(rendered["svg"]).decode()}
        )
    return embedded
