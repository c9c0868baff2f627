"""The point-based search as a solver of table models."""

from __future__ import annotations

from chronicle_bridge.algorithms.tables import first_bounds
from chronicle_bridge.algorithms.tables.search import Search, can_search
from chronicle_bridge.algorithms.tables.work import Work
from chronicle_bridge.backends.interface import Progress, Solution
from chronicle_bridge.backends.job import Job
from chronicle_bridge.base.errors import SolverError
from chronicle_bridge.model.tables.model import TableModel

_FIRST_WORK = 1e8
"""What each of the first bounds may take, for each second of the budget."""


def unsuited_table(model: TableModel) -> str | None:
    if first_bounds.is_affordable(model) and can_search(model):
        return None
    return "the model is too large for its search, or every episode is over at the start"


def solve_table(job: Job, model: TableModel, gap: float, seed: int) -> Solution:
    """Search until time is up, or the bounds are within the share `gap` of their size."""
    try:
        model.seeing_by(job.deadline)
    except TimeoutError:
        raise SolverError("it ran out of time before it had the fully observed values", "timeout") from None
    work, allowance = Work(), _FIRST_WORK * min(job.budget.seconds, 10)
    search = Search(model, first_bounds.informed_costs(model, work, allowance), work, allowance / 2, seed)
    progress = [Progress(job.elapsed, search.lower, search.upper)]
    for _ in search.rounds(lambda: job.elapsed / job.budget.seconds, gap):
        progress.append(Progress(job.elapsed, search.lower, search.upper))
        job.report(search.lower, search.upper)
    solution = Solution(search.ceiling.plan(everywhere=True), progress=progress, wall_clock=True)
    solution.lower_bound, solution.upper_bound = search.lower, search.upper
    return solution
