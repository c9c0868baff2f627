"""The published figures, and our verdict on each.

They are from Rahmani, Shell and O'Kane, "Planning to Chronicle" (arXiv 2011.02135), and its journal
version (IJRR 42(6), doi 10.1177/02783649211069154).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from chronicle_bridge.results import cells
from chronicle_bridge.results.row import Result


class Published(NamedTuple):
    """Simulated mean steps. The journal also gives its greedy baseline."""

    paper: float
    journal: float
    journal_greedy: float


FIGURES = {
    ("oulu", "full"): Published(35.16, 35.59, 43.52),
    ("oulu", "guard"): Published(37.15, 37.28, 44.73),
    ("oulu", "hidden"): Published(45.32, 43.77, 56.98),
    ("wedding", "full"): Published(35.63, 35.58, 37.54),
    ("wedding", "smoke"): Published(37.68, 37.95, 38.06),
    ("wedding", "hidden"): Published(40.4, 39.20, 38.99),
}
PAPER_EPISODES = {"oulu": 1000, "wedding": 500}
JOURNAL_EPISODES = 5000
_Z = 1.96


def verdict(row: Result, figure: float | None, episodes: int) -> str | None:
    """Compare two means. The published spread is unknown, so ours stands in for it."""
    if figure is None or row.mean_steps is None or row.std_steps is None or row.ci95 is None:
        return None
    allowance = math.hypot(row.ci95[1] - row.mean_steps, _Z * row.std_steps / math.sqrt(episodes))
    return "agrees" if abs(row.mean_steps - figure) <= allowance else "better" if row.mean_steps < figure else "differs"


def _other_model(problem: str, rows: Sequence[Result]) -> float | None:
    """Give our fully observed optimum if the paper's figure for it rules out that the models are the same."""
    for row in rows:
        if (row.problem, row.observe, row.solver) == (problem, "full", "exact") and row.lower_bound and row.std_steps:
            allowance = _Z * row.std_steps / math.sqrt(PAPER_EPISODES[problem])
            return row.lower_bound if abs(row.lower_bound - FIGURES[problem, "full"].paper) > allowance else None
    return None


def judge(row: Result, rows: Sequence[Result]) -> dict[str, Any]:
    published, name = FIGURES[row.problem, row.observe], row.solver.partition(":")[0]
    paper, journal = (None, published.journal_greedy) if name == "greedy" else published[:2]
    verdicts = [verdict(row, paper, PAPER_EPISODES[row.problem]), verdict(row, journal, JOURNAL_EPISODES)]
    if _other_model(row.problem, rows):
        verdicts = [each and "differs" for each in verdicts]
    experiment = None
    if row.status == "ok":
        own = {"exact": "Goal MDP"} if row.observe == "full" else {"despot": "APPL"}
        experiment = (own | {"greedy": "greedy"}).get(name)
    figures = {"paper_steps": paper, "journal_steps": journal}
    return {"experiment": experiment, **figures, "verdict": verdicts[0], "journal_verdict": verdicts[1]}


def case_table(case: Sequence[Result], rows: Sequence[Result]) -> cells.Table:
    def beside_published(row: Result) -> tuple[str, ...]:
        own = judge(row, rows)
        paper, journal = ("-" if own[key] is None else f"{own[key]:.2f}" for key in ("paper_steps", "journal_steps"))
        ours = own["experiment"] or "-", str(row.episodes), *cells.steps_cells(row)
        return *ours, paper, own["verdict"] or "-", journal, own["journal_verdict"] or "-"

    header = ("solver", "experiment", "episodes", "steps", "95% interval", "paper", "verdict", "journal", "verdict")
    return cells.case_table(case, header, beside_published)


def notes(rows: Sequence[Result]) -> list[str]:
    found = []
    if not any(judge(row, rows)["experiment"] == "APPL" for row in rows):
        found.append("DESPOT did not run, so no row here is the paper's APPL experiment.")
    for problem in PAPER_EPISODES:
        if optimum := _other_model(problem, rows):
            found.append(
                f"Every row of {problem} differs, because the model does. With the world in full view its optimum "
                f"is {optimum:.2f} steps, where the paper simulates {FIGURES[problem, 'full'].paper}; no solver can "
                "explain that. The paper gives its matrix only in a figure. Ours comes from a descendant of the "
                "authors' code (T-Lind/cost_mechnaisms_for_planning), whose own simulations agree with us. The "
                "published matrix may be another one; the cause is unknown, and the model has not been adjusted."
            )
    return found
