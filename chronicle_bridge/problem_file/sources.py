"""The files that make up one problem."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from chronicle_bridge.base import files, limits
from chronicle_bridge.base.errors import InputError, unknown
from chronicle_bridge.problem_file import csv_matrix, yaml_text
from chronicle_bridge.problem_file.nodes import Node


def locate(name: files.PathLike) -> Path:
    """Find a problem file by its path, or else by the name of an example."""
    path = Path(name)
    examples = {example.stem: example for example in sorted(files.bundled("examples").glob("*.yaml"))}
    with suppress(OSError):
        if str(name) in examples and not path.is_file():
            return examples[str(name)]
        if not path.exists() and not path.suffix and len(path.parts) == 1:
            raise InputError(f"{name}: no such file, and {unknown('example', str(name), examples)}")
    return path


@dataclass
class Sources:
    """Reads a problem's files, and keeps their bytes and the warnings about them.

    A name that `contents` already holds is not read again, which is how a run folder reopens a problem.
    """

    folder: Path
    contents: dict[str, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def problem(self, path: Path) -> Node:
        return yaml_text.parse(self._text(path, path.name), str(path))

    def matrix(self, reference: Node) -> Node:
        name = reference.text("the path of a CSV matrix").replace("\\", "/")
        path = self.folder / name
        try:
            text = self._text(path, name)
        except InputError as error:
            raise type(error)(f"{reference.where()}: transitions names a CSV matrix: {error}") from None
        return csv_matrix.parse(text, str(path))

    def _text(self, path: Path, name: str) -> str:
        data = self.contents.get(name) or files.read_bytes(path, limits.FILE_BYTES.most + 1)
        limits.FILE_BYTES.check(len(data), f"{path}: the file")
        self.contents[name] = data
        return files.decode(data, str(path), self.warnings)
