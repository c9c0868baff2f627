"""The published figures, and our verdict on each.

They are from Rahmani, Shell and O'Kane, "Planning to Chronicle" (arXiv 2011.02135), and its journal
version (IJRR 42(6), doi 10.1177/02783649211069154).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from chronicle_bridge.results import cells
from chronicle_bridge.results.row import Result


class Published(NamedTuple):
    """Simulated mean steps, where there are any. The journal also gives its greedy baseline."""

    paper: float | None
    journal: float | None
    journal_greedy: float | None


_WEDDING = {
    "full": Published(35.63, 35.58, 37.54),
    "smoke": Published(37.68, None, None),
    "anysmoke": Published(None, 37.95, 38.06),
    "mic": Published(None, 38.53, 38.75),
    "anysmoke,mic": Published(None, 37.64, 38.25),
    "hidden": Published(40.4, 39.20, 38.99),
}
FIGURES = {
    ("oulu", "full"): Published(35.16, 35.59, 43.52),
    ("oulu", "guard"): Published(37.15, 37.28, 44.73),
    ("oulu", "hidden"): Published(45.32, 43.77, 56.98),
    **{(name, observe): figures for name in ("wedding", "wedding-exclusive") for observe, figures in _WEDDING.items()},
}
PAPER_EPISODES = {"oulu": 1000, "wedding": 500, "wedding-exclusive": 500}
JOURNAL_EPISODES = 5000
_Z = 1.96
_NOTHING = Published(None, None, None)
_READING = (
    "The wedding has two readings. In wedding, a pair dances together whenever both are dancing; in wedding-exclusive, "
    "only while the third guest is not. The second was picked as the best of 18 readings on the fully observed figure, "
    "so that one match proves little, and the authors have not confirmed it."
)


def _spread(row: Result, rows: Sequence[Result]) -> float | None:
    """The published spread is unknown. Ours stands in for it, and for a short run, that of the table's best."""
    best = (o for o in rows if (o.problem, o.observe, o.label) == (row.problem, row.observe, row.best_solver))
    return row.std_steps if row.episodes >= 200 else next((other.std_steps for other in best), row.std_steps)


def verdict(row: Result, figure: float | None, episodes: int, spread: float | None) -> str | None:
    """Set our estimate beside a published mean of `episodes`, allowing for the sampling error of both."""
    if figure is None or row.estimate is None or row.estimate_ci95 is None or spread is None:
        return None
    ours = row.estimate_ci95[figure > row.estimate] - row.estimate
    if abs(row.estimate - figure) <= math.hypot(ours, _Z * spread / math.sqrt(episodes)):
        return "agrees"
    return "better" if row.estimate < figure else "differs"


def _other_model(problem: str, rows: Sequence[Result]) -> float | None:
    """Give our fully observed optimum if the paper's figure for it rules out that the models are the same."""
    for row in rows:
        if (row.problem, row.observe, row.solver) == (problem, "full", "exact") and row.lower_bound:
            figure = FIGURES.get((problem, "full"), _NOTHING).paper
            found = verdict(row, figure, PAPER_EPISODES.get(problem, 1), row.std_steps)
            return None if found in ("agrees", None) else row.lower_bound
    return None


def judge(row: Result, rows: Sequence[Result]) -> dict[str, Any]:
    published, name = FIGURES.get((row.problem, row.observe), _NOTHING), row.solver.partition(":")[0]
    paper, journal = (None, published.journal_greedy) if name == "greedy" else published[:2]
    counts, spread = (PAPER_EPISODES.get(row.problem, 1), JOURNAL_EPISODES), _spread(row, rows)
    verdicts = [verdict(row, figure, count, spread) for figure, count in zip((paper, journal), counts, strict=True)]
    if _other_model(row.problem, rows):
        verdicts = [each and "differs" for each in verdicts]
    experiment = None
    if row.status == "ok" and (paper or journal):
        own = {"exact": "Goal MDP"} if row.observe == "full" else {"despot": "APPL"}
        experiment = (own | {"greedy": "greedy"}).get(name)
    figures = {"paper_steps": paper, "journal_steps": journal}
    return {"experiment": experiment, **figures, "verdict": verdicts[0], "journal_verdict": verdicts[1]}


def case_table(case: Sequence[Result], rows: Sequence[Result]) -> cells.Table:
    def beside_published(row: Result, _: int) -> tuple[str, ...]:
        own = judge(row, rows)
        paper, journal = ("-" if own[key] is None else f"{own[key]:.2f}" for key in ("paper_steps", "journal_steps"))
        ours = own["experiment"] or "-", str(row.episodes), *cells.estimate_cells(row, 2)
        return *ours, paper, own["verdict"] or "-", journal, own["journal_verdict"] or "-"

    header = ("solver", "experiment", "episodes", "steps", "95% interval", "paper", "verdict", "journal", "verdict")
    return cells.case_table([replace(row, help=None) for row in case], header, beside_published)  # `notes` has the help


def notes(rows: Sequence[Result]) -> list[str]:
    found = [*dict.fromkeys(f"{row.solver} was helped by {row.help}." for row in rows if row.help)]
    if not any(judge(row, rows)["experiment"] == "APPL" for row in rows):
        found.append("DESPOT did not run, so no row here is the paper's APPL experiment.")
    for problem in PAPER_EPISODES:
        if optimum := _other_model(problem, rows):
            found.append(
                f"Every row of {problem} differs, because the model does. With the world in full view its optimum "
                f"is {optimum:.2f} steps, where the paper simulates {FIGURES[problem, 'full'].paper}; no solver can "
                "explain that."
            )
    return found + [_READING] * any(row.problem.startswith("wedding") for row in rows)
