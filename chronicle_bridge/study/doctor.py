"""Which back ends are here, and whether they work."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from chronicle_bridge.backends import registry
from chronicle_bridge.base.errors import SolverError
from chronicle_bridge.study.conformance import TRIALS, faults_of, run_trial


@dataclass
class Diagnosis:
    """`status` is `ok`, `skipped` for a solver that is not installed, or `failed`."""

    solver: str
    status: str = "ok"
    reason: str | None = None
    where: str | None = None
    version: str | None = None
    homepage: str | None = None
    licence: str | None = None
    options: dict[str, dict[str, Any]] = field(default_factory=dict)


def doctor() -> list[Diagnosis]:
    """Look for every back end, and try each that is found on a tiny problem."""
    return [_examine(name) for name in registry.names()]


def _examine(name: str) -> Diagnosis:
    found = Diagnosis(name)
    try:
        backend = registry.load(name)
        found.homepage, found.licence = backend.homepage or None, backend.licence or None
        found.options = {key: {"default": one.default, "help": one.help} for key, one in backend.options.items()}
        installation = backend.locate()
        found.where, found.version = installation.where, installation.version or None
        row = run_trial(name, TRIALS[0], "full" if backend.needs_full else "hidden")
        if faults := faults_of(row, TRIALS[0].optimum, math.inf):
            raise SolverError(faults[0] + (f" (its log is {row.log})" if row.log else ""))
    except SolverError as error:
        found.status, found.reason = error.status, str(error)
    except Exception as error:
        found.status, found.reason = "failed", f"{type(error).__name__}: {error}"
    return found
