"""Writes a study's page, figures and tables into a folder."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

import jinja2

from chronicle_bridge.base import files
from chronicle_bridge.base.version import VERSION
from chronicle_bridge.model.control_variate import MDP_VALUES, PLAIN, POINT_BASED
from chronicle_bridge.report import curves, drawings, episodes, policies, rankings, style, table_files
from chronicle_bridge.report.names import FileNames
from chronicle_bridge.report.solver_styles import SolverStyles
from chronicle_bridge.results import cells, comparison as forms, explanation, notes, paper, render
from chronicle_bridge.results.sensors import sensor_value_table
from chronicle_bridge.results.summary import Summary, repeats_tables

LARGE_STUDY, LARGE_STUDY_FIGURES = 200, 24
"""A study of more rows than this draws only so many figures, unless it is asked for all."""
_LEADING = ("profile", "excess", "curve", "means", "sensors")
_MOST_OPEN = 12
_ESTIMATORS = {
    POINT_BASED: "an advantage-sum control variate, whose value function is a point-based solution of the POMDP",
    MDP_VALUES: "an advantage-sum control variate, whose value function is that of the underlying MDP",
    PLAIN: "the plain mean of the episodes, with no variance reduction",
}
_ESTIMATORS |= {
    f"{name}, coupled episodes": f"{text}, with the coupling of Glynn and Rhee to end long episodes without bias"
    for name, text in _ESTIMATORS.items()
}
_ESTIMATORS["exact linear solve"] = "the solution of the linear equations of the policy's Markov chain"


@dataclass(eq=False)
class _Figure:
    stem: str
    former_stem: str
    """The name that earlier releases gave it. A file that has it is kept up to date, since a paper may include it."""
    picture: style.Picture
    svg: str | None = None
    """The SVG in base 64, once it is drawn. It is embedded as an image, so it cannot run scripts."""


@dataclass
class _Section:
    title: str
    tables: list[cells.Table] = field(default_factory=list)
    figures: list[_Figure] = field(default_factory=list)
    text: str = ""
    explained: list[tuple[str, list[cells.Table]]] = field(default_factory=list)

    def add(self, pictures: Iterable[style.Picture], stem: str = "", former_stem: str = "") -> None:
        for each in pictures:
            names = f"{stem}-{each.name}", f"{former_stem}-{each.former_name or each.name}"
            self.figures.append(_Figure(names[0].removeprefix("-"), names[1].removeprefix("-"), each))


def write_report(comparison: forms.Comparison, folder: Path, all_figures: bool = False) -> Path:
    summary, styles = Summary(comparison.results), SolverStyles(row.solver for row in comparison.results)
    table_files.write_tables(comparison, summary, folder)
    recordings = [_Section(table.title, [table]) for table in forms.recording_tables(comparison)]
    sections = [*_overview(summary, styles), *_cases(comparison, summary, styles), *recordings]
    sections += _problems(comparison, summary)
    figures = [figure for section in sections for figure in section.figures]
    taken = {figure.stem.lower() for figure in figures}
    for figure in figures:
        figure.former_stem = figure.stem if figure.former_stem.lower() in taken else figure.former_stem
    drawn = figures if all_figures or len(comparison.results) <= LARGE_STUDY else _leading(figures, folder)
    with style.house_style() as rendered:
        for figure in drawn:
            drawing, records = figure.picture.make()
            _save(figure, rendered(drawing), records, folder)
    template = resources.files("chronicle_bridge.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"table": render.as_html, "printable": cells.printable}
    page = environment.from_string(template).render(
        sections=sections,
        folded=len(summary.cases) > _MOST_OPEN,
        undrawn=len(figures) - len(drawn),
        problems=list(comparison.problems),
        settings=comparison.settings,
        notes=forms.notes(comparison) + comparison.warnings,
        versions={row.solver: row.solver_version for row in comparison.results if row.solver_version},
        estimators=_estimators(summary),
        version=VERSION,
    )
    files.write_file(folder / "report.html", page)
    return folder / "report.html"


def _estimators(summary: Summary) -> list[str]:
    """Name each estimator, and if there are several, the rows that it was used for."""
    used: dict[str, list[str]] = {}
    for case in summary.cases:
        ranked = [row for row in case.rows if row.estimator and row.estimate is not None]
        alike = len({row.estimator for row in ranked}) == 1
        for row in ranked:
            used.setdefault(str(row.estimator), []).append(
                f"[{case.title}]" if alike else f"[{row.label} on {case.title}]"
            )
    texts = {name: f"“{name}”" + (f", which is {_ESTIMATORS[name]}" if name in _ESTIMATORS else "") for name in used}
    return [f"{texts[name]}{f', for {notes.joined_labels(rows)}' * (len(used) > 1)}" for name, rows in used.items()]


def _overview(summary: Summary, styles: SolverStyles) -> Iterator[_Section]:
    yield from (_Section(table.title, [table]) for table in summary.grid_tables())
    for table in summary.standings_tables():
        section = _Section(table.title, [table])
        section.add(rankings.excess_pictures(summary.standings, styles))
        section.add(curves.profile_pictures(summary.standings, styles))
        yield section


def _cases(comparison: forms.Comparison, summary: Summary, styles: SolverStyles) -> Iterator[_Section]:
    explained, names = policies.explanations(comparison, summary.cases), FileNames()
    for case in summary.cases:
        table, stems = (
            cells.case_table(case.rows),
            (names.stem(case.problem, case.observe), files.slug(case.problem, case.observe)),
        )
        published = (
            [paper.case_table(case.rows, comparison.results)._replace(notes=[])] if comparison.beside_paper else []
        )
        section = _Section(table.title, [*published, *repeats_tables(case), table])
        section.add(curves.sweep_pictures(case, styles), *stems)
        section.add(rankings.case_rankings(case, styles), *stems)
        section.add(curves.time_pictures(case, styles), *stems)
        section.add(episodes.episode_pictures(case, comparison.problems[case.problem], styles), *stems)
        section.tables.append(cells.details_table(case.rows)._replace(subtitle="Bounds, claims and timings:"))
        for row in (row for row in explained if row in case.rows):
            if not section.explained and row.policy:
                section.add(episodes.journey_pictures(row.policy.model, explained[row], row.label), *stems)
            title = f"What {row.label} does, and where it loses, in the first {explained[row].result.episodes} episodes"
            section.explained.append((title, explanation.tables(explained[row])))
        yield section


def _problems(comparison: forms.Comparison, summary: Summary) -> Iterator[_Section]:
    sensor_values, names = {found[0].base.problem: found for found in summary.sensor_values}, FileNames()
    for name, problem in comparison.problems.items():
        stems = names.stem(name), files.slug(name)
        if found := sensor_values.get(name):
            table = sensor_value_table(found)
            section = _Section(table.title, [table])
            section.add(rankings.sensor_value_pictures(found), *stems)
            yield section
        if story := problem.as_story():
            section = _Section(f"{name}: the model", text=drawings.description(story))
            section.add(drawings.problem_pictures(story), *stems)
            yield section


def _held_stems(figure: _Figure, folder: Path) -> set[str]:
    return {stem for stem in (figure.stem, figure.former_stem) if (folder / "figures" / f"{stem}.svg").exists()}


def _leading(figures: list[_Figure], folder: Path) -> list[_Figure]:
    """Choose the figures to draw in a large study. Any that the folder holds is redrawn, so that none is stale."""

    def rank(figure: _Figure) -> int:
        kind = figure.picture.name.partition("-")[0]
        return _LEADING.index(kind) if kind in _LEADING else len(_LEADING)

    ordered = sorted(figures, key=rank)
    held = (figure for figure in ordered[LARGE_STUDY_FIGURES:] if _held_stems(figure, folder))
    return [*ordered[:LARGE_STUDY_FIGURES], *held]


def _save(figure: _Figure, rendered: dict[str, bytes], records: style.Records, folder: Path) -> None:
    for stem in {figure.stem} | _held_stems(figure, folder):
        for kind, content in rendered.items():
            files.write_file(folder / "figures" / f"{stem}.{kind}", content)
        table_files.write_records(folder / "figures" / f"{stem}.csv", records)
    figure.svg = base64.b64encode(rendered["svg"]).decode()
