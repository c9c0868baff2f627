"""What each solver reads, and what its parser loses."""

from __future__ import annotations

from pathlib import Path

from chronicle_bridge.base.errors import InputError

READS = {
    "sarsop": {".pomdp": 1e-10, ".pomdpx": 1e-6},
    "despot": {".pomdpx": 0.0},
    "pomdp-solve": {".pomdp": 1e-10},
    "storm": {".drn": 0.0},
}
"""Each solver's formats, with the size up to which it takes a number in them for 0."""
COSTS_IGNORED = "SARSOP ignores 'values: cost' and maximises the costs; an export with --for sarsop suits it"


class MisreadError(InputError):
    """The solver would lose a part of the model in this format, and loses less in a `.pomdp` file."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path}: {cause}; export a .pomdp file instead")
        self.cause = cause


def losses(path: Path, solver: str | None, smallest: float) -> list[str]:
    """Warn of each solver that would drop the export's `smallest` number. Refuse if that one has a better format."""
    suffix, warnings = path.suffix.lower(), []
    for name in [solver] if solver else READS:
        if smallest <= (floor := READS[name].get(suffix, 0)):
            cause = f"{name} reads numbers up to {floor:g} in a {suffix} file as 0, and this model has {smallest:.3g}"
            if solver and floor > min(READS[name].values()):
                raise MisreadError(path, cause)
            warnings.append(f"{cause}, so it solves a slightly different model")
    return warnings
