"""`python -m benchmarks [NAME...]` prints one table. Plots go in docs/figures."""

import multiprocessing
import sys

from threadpoolctl import threadpool_limits

import chronicle_bridge as cb
from benchmarks import (
    certificate,
    classics,
    coverage,
    defaults,
    fitting,
    large,
    models,
    online,
    quality,
    reports,
    robots,
    scale,
    speed,
)

BENCHMARKS = {
    "start-up": speed.start_up,
    "release": speed.against_release,
    "refusals": speed.refusals,
    "export": speed.export,
    "encodings": speed.encodings,
    "simulator": speed.simulator,
    "jobs": speed.jobs,
    "storm": scale.against_storm,
    "size": scale.size,
    "bounds": quality.bounds,
    "race": quality.race,
    "sarsop": quality.sarsop_defaults,
    "long-stories": speed.long_stories,
    "online": online.options,
    "online-worst": online.worst,
    "coverage": coverage.coverage,
    "coverage-random": coverage.random_problems,
    "narrowing": coverage.narrowing,
    "summaries": reports.summary_coverage,
    "report": reports.large_report,
    "large": large.gaps,
    "large-baselines": large.baselines,
    "large-race": large.race,
    "robots": robots.teams,
    "models": models.public,
    "classics": classics.classics,
    "classics-long": classics.classics_at_length,
    "certificate": certificate.iff,
    "sparse": classics.sparse,
    "sparse-long": classics.sparse_at_length,
    "defaults": defaults.tables,
    "coupled": defaults.coupled_coverage,
    "log": fitting.large_log,
    "matrix": fitting.large_matrix,
    "fit": fitting.coverage,
}


def _show(name: str) -> None:
    try:
        with threadpool_limits(1):
            for line in BENCHMARKS[name]():
                print(f"| {line.work} | {line.measured} |", flush=True)
    except cb.SolverError as error:
        print(f"| {name} | {error.status}: {error} |", flush=True)


def main() -> None:
    """Each benchmark has a process of its own, because a child's peak memory starts at its parent's."""
    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {', '.join(unknown)}; the choices are {', '.join(BENCHMARKS)}")
    print("| Work | Measured |\n|---|---|", flush=True)
    for name in names:
        (process := multiprocessing.get_context("fork").Process(target=_show, args=(name,))).start()
        process.join()
        if process.exitcode:
            sys.exit(f"the benchmark {name} failed")


if __name__ == "__main__":
    main()
