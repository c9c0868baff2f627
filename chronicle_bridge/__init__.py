"""Chronicle Bridge: the Goal POMDPs of "Planning to Chronicle", their solvers, and one simulator.

The names in `__all__`, and those in `chronicle_bridge.plugin`, are the public API. Each is imported
on first use, so that the command line starts quickly.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from chronicle_bridge.base.version import VERSION as _VERSION

__version__ = _VERSION
__all__ = [
    "Check",
    "ChronicleError",
    "Comparison",
    "Controller",
    "Diagnosis",
    "Edit",
    "Export",
    "Finding",
    "ImpossibleOutcomeError",
    "InputError",
    "LimitError",
    "Matrices",
    "OutputError",
    "Policy",
    "Problem",
    "Result",
    "Screening",
    "Solved",
    "SolverError",
    "UnsolvableError",
    "build_despot",
    "build_problem",
    "check",
    "compare",
    "conformance",
    "doctor",
    "export",
    "load_problem",
    "load_results",
    "problem_from_arrays",
    "problem_schema",
    "read_policy",
    "reproduce",
    "screen",
    "serve",
    "simulate",
    "solve",
    "to_gymnasium",
    "to_matrices",
    "to_pomdp_py",
    "write_report",
]

_HOMES = {
    "api.bridges": "export read_policy to_gymnasium to_matrices to_pomdp_py",
    "api.problems": "Check Edit Screening check problem_schema screen",
    "api.solving": "Solved simulate solve",
    "api.studies": "compare load_results reproduce write_report",
    "backends.despot_build": "build_despot",
    "base.errors": "ChronicleError ImpossibleOutcomeError InputError LimitErro"
    "r OutputError SolverError UnsolvableError",
    "formats.export": "Export",
    "formats.matrices": "Matrices",
    "model.problem": "Problem build_problem load_problem problem_from_arrays",
    "policies.controller": "Controller",
    "policies.json_lines": "serve",
    "policies.policy": "Policy",
    "results.comparison": "Comparison",
    "results.row": "Result",
    "study.conformance": "Finding conformance",
    "study.doctor": "Diagnosis doctor",
}

if TYPE_CHECKING:
    from chronicle_bridge.api.bridges import export, read_policy, to_gymnasium, to_matrices, to_pomdp_py
    from chronicle_bridge.api.problems import Check, Edit, Screening, check, problem_schema, screen
    from chronicle_bridge.api.solving import Solved, simulate, solve
    from chronicle_bridge.api.studies import compare, load_results, reproduce, write_report
    from chronicle_bridge.backends.despot_build import build_despot
    from chronicle_bridge.base.errors import (
        ChronicleError,
        ImpossibleOutcomeError,
        InputError,
        LimitError,
        OutputError,
        SolverError,
        UnsolvableError,
    )
    from chronicle_bridge.formats.export import Export
    from chronicle_bridge.formats.matrices import Matrices
    from chronicle_bridge.model.problem import Problem, build_problem, load_problem, problem_from_arrays
    from chronicle_bridge.policies.controller import Controller
    from chronicle_bridge.policies.json_lines import serve
    from chronicle_bridge.policies.policy import Policy
    from chronicle_bridge.results.comparison import Comparison
    from chronicle_bridge.results.row import Result
    from chronicle_bridge.study.conformance import Finding, conformance
    from chronicle_bridge.study.doctor import Diagnosis, doctor
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(_import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
