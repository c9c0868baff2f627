"""Chooses the reader by a file's name."""

from __future__ import annotations

from pathlib import Path

from chronicle_bridge.model_file.cassandra import read_cassandra
from chronicle_bridge.model_file.pomdpx import read_pomdpx
from chronicle_bridge.model_file.source import Source
from chronicle_bridge.model_file.tables import Tables

_READERS = {".pomdp": read_cassandra, ".mdp": read_cassandra, ".pomdpx": read_pomdpx}


def without_gz(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def is_model_file(path: Path) -> bool:
    return without_gz(path).suffix.lower() in _READERS


def read_tables(path: Path, data: bytes) -> tuple[Tables, list[str]]:
    """Give what the bytes of the file at `path` say, and the warnings about them."""
    source = Source(str(path))
    return _READERS[without_gz(path).suffix.lower()](source.unpacked(data), source), source.warnings
