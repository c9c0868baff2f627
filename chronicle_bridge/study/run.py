"""Hands a study's tasks to the workers, stores what comes back, and makes the rows."""

from __future__ import annotations

import secrets
import shutil
import tempfile
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from chronicle_bridge.algorithms.yardsticks import build_yardstick
from chronicle_bridge.base import files
from chronicle_bridge.base.errors import InputError
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.yardstick import Yardstick
from chronicle_bridge.policies.policy import Policy
from chronicle_bridge.results import cells, claims, ranking
from chronicle_bridge.results.comparison import Comparison
from chronicle_bridge.results.estimates import record
from chronicle_bridge.results.row import Result
from chronicle_bridge.simulator.record import Episodes
from chronicle_bridge.study import cores, work
from chronicle_bridge.study.folder import Logs, RunFolder
from chronicle_bridge.study.plan import Entry, Study, blocks, whole
from chronicle_bridge.study.workers import Cluster, Processes, Workers

ProgressCallback = Callable[[str, int, int], None]
_MOST_LOSSES = 3


@dataclass(eq=False)
class _Run:
    """One row's work. In `waiting`, `None` is the solve and a range is a block of episodes."""

    entry: Entry
    model: Model
    yardstick: Yardstick
    waiting: deque[range | None] = field(default_factory=lambda: deque([None]))
    solved: work.Outcome = field(default_factory=work.Outcome)
    done: dict[int, Episodes] = field(default_factory=dict)
    log: str | None = None
    losses: int = 0

    def policy(self) -> Policy | None:
        fields, plan = self.solved.fields, self.solved.plan
        if plan is None:
            return None
        return Policy(self.model, plan, self.entry.spec.label, fields["lower_bound"], fields["upper_bound"])


def run_study(
    study: Study, out: files.PathLike | None, jobs: int, scheduler: str | None, progress: ProgressCallback | None
) -> Comparison:
    jobs = whole(jobs, "jobs", 1, 4096)
    if scheduler and jobs > 1:
        raise InputError("give either jobs or a scheduler: a cluster's size is set where its workers start")
    if jobs > 1 and jobs > (available := len(cores.usable_cores())):
        study.warnings.append(f"jobs was lowered from {jobs} to {available}, so that no solver shares a core")
        jobs = available
    token, folder = secrets.token_hex(8), None if out is None else RunFolder(Path(out))
    with ExitStack() as stack:
        with files.writing(Path(tempfile.gettempdir())):
            scratch = tempfile.mkdtemp(prefix="chronicle-bridge-")
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        workers = Cluster(scheduler) if scheduler else Processes(jobs) if jobs > 1 else Workers()
        stack.callback(workers.close, token)
        if folder:
            stack.enter_context(folder.claimed(study))
        terms = work.Terms(
            token, study.budget, study.seed, study.step_cap, bool(folder), None if scheduler else scratch
        )
        with threadpool_limits(1):
            cases = {case: (model, build_yardstick(model)) for case, model in study.models.items()}
        runs = [_Run(entry, *cases[entry.name, entry.observe]) for entry in study.entries]
        _Dispatcher(runs, workers, terms, folder, progress).finish()
        comparison = _compare(study, runs)
        if folder:
            from chronicle_bridge.report.page import write_report

            folder.save_results(study, comparison)
            write_report(comparison, folder.root)
    return comparison


class _Dispatcher:
    def __init__(
        self,
        runs: list[_Run],
        workers: Workers,
        terms: work.Terms,
        folder: RunFolder | None,
        progress: ProgressCallback | None,
    ) -> None:
        self.runs, self.workers, self.terms, self.folder, self.progress = (runs, workers, terms, folder, progress)
        self.logs = folder or Logs()
        self.submitted: dict[Future[work.Outcome], tuple[_Run, range | None]] = {}

    def finish(self) -> None:
        for run in self.runs:
            if self.folder and (stored := self.folder.load_solved(run.entry, run.model)):
                run.log = self.logs.save_files(run.entry, stored)
                self._begin_episodes(run, stored)
        while self._submit() or self.submitted:
            for future in wait(self.submitted, timeout=1, return_when=FIRST_COMPLETED).done:
                self._collect(future, *self.submitted.pop(future))

    def _submit(self) -> bool:
        """Earlier rows go first, so that a worker is seldom asked to load an online solver twice."""
        room = self.workers.capacity() - len(self.submitted)
        for run in self.runs:
            while run.waiting and room > 0:
                numbers, room = run.waiting.popleft(), room - 1
                self._show(run)
                task = partial(work.solve, run.entry, self.terms)
                if numbers is not None:
                    version = run.solved.fields.get("solver_version")
                    task = partial(
                        work.simulate, run.entry, self.terms, run.solved.plan, numbers, version, run.yardstick
                    )
                self.submitted[self.workers.submit(task)] = run, numbers
        return any(run.waiting for run in self.runs)

    def _collect(self, future: Future[work.Outcome], run: _Run, numbers: range | None) -> None:
        try:
            outcome = future.result()
        except (Exception, CancelledError) as error:
            run.losses += 1
            if run.losses < _MOST_LOSSES and run.solved.ok:
                run.waiting.appendleft(numbers)
                return
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            outcome = work.Outcome({"status": "failed", "reason": f"its worker failed {run.losses} times: {cause}"})
        if not run.solved.ok:
            return
        if outcome.files:
            run.log, outcome.files = self.logs.save_files(run.entry, outcome), {}
        if not outcome.ok:
            run.solved.fields |= outcome.fields
            run.solved.unsuited = outcome.unsuited
            run.waiting.clear()
        elif numbers is None:
            run.solved = outcome
            if self.folder:
                self.folder.save_solved(run.entry, outcome, run.policy())
            self._begin_episodes(run, outcome)
        elif outcome.episodes:
            run.done[numbers.start], run.losses = outcome.episodes, 0
            if self.folder:
                self.folder.save_block(run.entry, numbers, outcome.episodes)
        self._show(run)

    def _begin_episodes(self, run: _Run, solved: work.Outcome) -> None:
        run.solved, run.waiting = solved, deque()
        for numbers in blocks(run.entry.episodes, run.entry.block_size):
            if self.folder and self.folder.has_block(run.entry, numbers):
                run.done[numbers.start] = self.folder.load_block(run.entry.key, numbers, run.entry.problem)
            else:
                run.waiting.append(numbers)

    def _show(self, run: _Run) -> None:
        if self.progress:
            entry = run.entry
            done = min(entry.episodes, len(run.done) * entry.block_size) if run.solved.ok else entry.episodes
            self.progress(cells.printable(f"{entry.name} ({entry.observe}) {entry.spec.label}"), done, entry.episodes)


def _row(run: _Run) -> Result:
    row = Result(
        run.entry.name,
        run.entry.observe,
        run.entry.spec.label,
        objective=run.model.objective,
        log=run.log,
        **run.solved.fields,
    )
    if run.solved.ok:
        record(
            row,
            Episodes.join([run.done[first] for first in sorted(run.done)]),
            run.entry.problem.events,
            run.yardstick.name,
        )
        claims.check_discounted(row, run.solved.claim, run.model)
        row._policy = run.policy()
    else:
        row.lower_bound = row.upper_bound = None
    return row


def _compare(study: Study, runs: list[_Run]) -> Comparison:
    rows = [_row(run) for run in runs]
    yardsticks = {(run.entry.name, run.entry.observe): run.yardstick for run in runs}
    for case, own in cells.by_case(rows).items():
        ranking.rank(own, yardsticks[case])
    for row in rows:
        if row.policy:
            row.policy.lower_bound, row.policy.upper_bound = row.lower_bound, row.upper_bound
    suited = {run.entry.spec.label for run in runs if not run.solved.unsuited}
    failures = [
        row
        for run, row in zip(runs, rows, strict=True)
        if run.entry.named and not run.solved.ok and not (run.solved.unsuited and row.solver in suited)
    ]
    return Comparison(rows, study.problems, study.settings, failures, study.warnings)
