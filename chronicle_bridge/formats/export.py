"""Chooses the format and encoding of an export, and writes it with its index map."""

from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path

from chronicle_bridge.base import files
from chronicle_bridge.base.errors import InputError, unknown
from chronicle_bridge.formats import cassandra, drn, index_map
from chronicle_bridge.formats.ahead import AheadLayout
from chronicle_bridge.formats.layout import Layout, number_text
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

FACTORED_MOVES = 500
"""SARSOP gains from the factored encoding only in worlds with about this many moves or fewer."""
_SUFFIXES = (".pomdp", ".pomdpx", ".drn")
_READS = {"sarsop": (".pomdp", ".pomdpx"), "despot": (".pomdpx",), "pomdp-solve": (".pomdp",), "storm": (".drn",)}


@dataclass(frozen=True)
class Export:
    """A written export. `encoding` is `flat`, `ahead` or `mdp`; an `mdp` has no discount."""

    path: Path
    map_path: Path
    bytes: int
    encoding: str
    discount: float | None
    seconds: float


def write_export(model: GoalPomdp, path: Path, solver: str | None, discount: float | None) -> Export:
    started, suffix = time.perf_counter(), path.suffix.lower()
    _check_request(model, path, solver, discount)
    model.require_solvable()
    layout: Layout | AheadLayout
    small = model.chain.successor_counts.sum() <= FACTORED_MOVES
    if suffix == ".pomdpx" and solver == "sarsop" and small and not model.full:
        layout, encoding = AheadLayout(model), "ahead"
    else:
        layout, encoding = Layout(model, outcomes=suffix != ".drn"), "mdp" if suffix == ".drn" else "flat"
        layout.check_size(every_event=suffix == ".drn")
    if discount is None and suffix != ".drn":
        # SARSOP's start-up grows with the horizon, and its policies gain nothing from a longer one.
        discount = model.default_discount(1 / 3) if solver == "sarsop" else model.default_discount()
    chosen = discount or 1.0
    map_path = path.with_name(path.name + index_map.SUFFIX)
    with files.atomic(map_path) as map_stream, files.atomic(path) as stream:
        if isinstance(layout, Layout) and suffix == ".drn":
            drn.write(layout, stream)
        elif isinstance(layout, Layout) and suffix == ".pomdp":
            cassandra.write(layout, chosen, stream)
        else:
            from chronicle_bridge.formats import pomdpx

            pomdpx.write(layout, chosen, stream)
        size = stream.tell()
        with files.writing(map_path):
            map_stream.write(index_map.describe(layout, {"encoding": encoding, "discount": discount}).encode())
            map_stream.flush()  # a full disk must show before the export takes its place
    return Export(path, map_path, size, encoding, discount, time.perf_counter() - started)


def _check_request(model: GoalPomdp, path: Path, solver: str | None, discount: float | None) -> None:
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: the extension chooses the format: {unknown('extension', suffix, _SUFFIXES)}")
    if solver is not None and solver not in _READS:
        raise InputError(f"cannot export: {unknown('solver', solver, _READS)}")
    if solver is not None and suffix not in _READS[solver]:
        raise InputError(f"{path}: {solver} reads only {' and '.join(_READS[solver])}")
    if suffix == ".drn" and not model.full:
        raise InputError(f"{path}: a .drn file holds the Goal MDP, so it needs --observe full")
    if suffix == ".drn" and discount is not None:
        raise InputError(f"{path}: a .drn file is undiscounted; leave the discount out")
    if discount is not None and not 0 < float(number_text(discount)) < 1:
        raise InputError(f"the discount must lie strictly between 0 and 1, not {discount}: solvers refuse 1")
