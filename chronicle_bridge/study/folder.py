"""The run folder: what it holds, and reading it back. `docs/studies.md` describes the layout."""

from __future__ import annotations

import fcntl
import hashlib
import importlib.metadata
import json
import os
import platform
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from chronicle_bridge.backends.interface import Claim
from chronicle_bridge.backends.job import LOG_NAME
from chronicle_bridge.base import files
from chronicle_bridge.base.errors import InputError, OutputError
from chronicle_bridge.base.version import VERSION
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.loading import open_model, reopen_problem
from chronicle_bridge.model.problem import Problem
from chronicle_bridge.policies.policy import Policy, open_policy
from chronicle_bridge.results.comparison import Comparison
from chronicle_bridge.results.row import KEYS, Result
from chronicle_bridge.simulator.record import Episodes
from chronicle_bridge.study.plan import Entry, Study, blocks
from chronicle_bridge.study.work import Outcome

_STUDY, _RESULTS, _SOLVED, _POLICY = "study.json", "results.json", "solved.json", "policy.json"


class Logs:
    """Where a study with no folder keeps its logs: a temporary folder, made on first use."""

    def __init__(self) -> None:
        self._root: Path | None = None

    def save_files(self, entry: Entry, outcome: Outcome) -> str | None:
        """Keep the solver's files, and give the path of its log."""
        if LOG_NAME not in outcome.files:
            return None
        with files.writing(Path(tempfile.gettempdir())):
            self._root = self._root or Path(tempfile.mkdtemp(prefix="chronicle-bridge-logs-"))
        files.write_file(path := self._root / f"{entry.key}.log", outcome.files[LOG_NAME])
        return str(path)


class RunFolder(Logs):
    def __init__(self, root: Path) -> None:
        self.root = root

    def _run(self, key: str) -> Path:
        return _inside(self.root / "runs", key)

    def _block(self, key: str, numbers: range) -> Path:
        return self._run(key) / "episodes" / f"{numbers.start:09d}.json"

    def _log(self, key: str) -> str | None:
        return str(path) if (path := self._run(key) / LOG_NAME).exists() else None

    @contextmanager
    def claimed(self, study: Study) -> Iterator[None]:
        """Hold the folder for `study`, which must be the one that it already holds, if any."""
        with files.writing(self.root):
            self.root.mkdir(parents=True, exist_ok=True)
            lock = os.open(self.root, os.O_RDONLY)
        try:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OutputError(f"{self.root}: another run is using this folder") from None
            except OSError:
                pass  # some network file systems cannot lock a folder
            self._begin(study)
            yield
        finally:
            os.close(lock)

    def _begin(self, study: Study) -> None:
        problems = [_describe(name, problem) for name, problem in study.problems.items()]
        if (self.root / _STUDY).exists():
            with files.reading_document(self.root / _STUDY, "study") as held:
                wanted = json.loads(json.dumps(study.settings))
                changed = [key for key in held["settings"] if held["settings"][key] != wanted.get(key)]
                changed += ["problems"] * (_contents(held["problems"]) != _contents(problems))
            if changed:
                raise InputError(
                    f"{self.root}: this folder holds a different study (its {', '.join(changed)} differ); "
                    "choose another folder"
                )
        elif any(not path.name.endswith(files.TEMPORARY_SUFFIX) for path in self.root.iterdir()):
            raise InputError(f"{self.root}: this folder holds files but no study; choose a new or empty one")
        else:
            options = {entry.spec.label: entry.spec.options for entry in study.entries}
            fields = {"settings": study.settings, "problems": problems, "options": options, "versions": versions()}
            files.write_file(self.root / _STUDY, files.document("study", fields, 1))
        for path in self.root.rglob(f".{'[0-9a-f]' * 12}{files.TEMPORARY_SUFFIX}"):
            path.unlink(missing_ok=True)
        for described, problem in zip(problems, study.problems.values(), strict=True):
            for file in described["files"]:
                if not (path := self.root / file["path"]).exists():
                    files.write_file(path, problem.files[file["name"]])

    def save_files(self, entry: Entry, outcome: Outcome) -> str | None:
        for name, content in outcome.files.items():
            files.write_file(self._run(entry.key) / name, content)
        return self._log(entry.key)

    def save_solved(self, entry: Entry, outcome: Outcome, policy: Policy | None) -> None:
        """`solved.json` comes last, so that it vouches for the rest. Episodes of an earlier policy go first."""
        with files.writing(self._run(entry.key)):
            for path in self._run(entry.key).glob("episodes/*.json"):
                path.unlink()
        if policy:
            policy.save(self._run(entry.key) / _POLICY)
        claim = outcome.claim and [outcome.claim.discount, outcome.claim.low, min(outcome.claim.high, 1e300)]
        fields = {"row": outcome.fields, "claim": claim, "has_policy": bool(policy)}
        files.write_file(self._run(entry.key) / _SOLVED, files.document("solve", fields))

    def load_solved(self, entry: Entry, model: Model) -> Outcome | None:
        """A function is never resumed, since nothing shows whether it is still the same."""
        if entry.function or not (path := self._run(entry.key) / _SOLVED).exists():
            return None
        with files.reading_document(path, "solve") as fields:
            plan = open_policy(path.with_name(_POLICY), model).plan if fields["has_policy"] else None
            row = {key: value for key, value in fields["row"].items() if key in KEYS}
            return Outcome(row, plan=plan, claim=fields["claim"] and Claim(*fields["claim"]))

    def save_block(self, entry: Entry, numbers: range, episodes: Episodes) -> None:
        files.write_file(self._block(entry.key, numbers), files.document("episodes", episodes.to_fields()))

    def has_block(self, entry: Entry, numbers: range) -> bool:
        return self._block(entry.key, numbers).exists()

    def load_block(self, key: str, numbers: range, problem: Problem) -> Episodes:
        with files.reading_document(self._block(key, numbers), "episodes") as fields:
            return Episodes.from_fields(fields, len(numbers), len(problem.events))

    def save_results(self, study: Study, comparison: Comparison) -> None:
        runs = [
            {"folder": entry.key, "block_size": entry.block_size, "failure": row in comparison.failures}
            for entry, row in zip(study.entries, comparison.results, strict=True)
        ]
        fields: dict[str, Any] = comparison.to_dict() | {"runs": runs, "versions": versions()}
        for row in fields["results"]:
            row["log"] = row["log"] and Path(row["log"]).relative_to(self.root).as_posix()
        files.write_file(self.root / _RESULTS, files.document("results", fields, 1))

    def load(self) -> Comparison:
        if not (self.root / _STUDY).is_file():
            raise InputError(f"{self.root}: not a run folder: it has no {_STUDY}")
        if not (self.root / _RESULTS).is_file():
            raise InputError(f"{self.root}: the study is unfinished; run the same command again to finish it")
        with files.reading_document(self.root / _STUDY, "study") as study:
            problems = {described["name"]: self._load_problem(described) for described in study["problems"]}
        with files.reading_document(self.root / _RESULTS, "results") as fields:
            comparison = Comparison([], problems, fields["settings"], warnings=fields["warnings"])
            for record, run in zip(fields["results"], fields["runs"], strict=True):
                row = self._load_row(record, run, problems[record["problem"]])
                comparison.results.append(row)
                comparison.failures += [row] * run["failure"]
        return comparison

    def _load_problem(self, described: dict[str, Any]) -> Problem:
        paths = [_inside(self.root, file["path"]) for file in described["files"]]
        contents = {file["name"]: files.read_bytes(path) for file, path in zip(described["files"], paths, strict=True)}
        if [_digest(content) for content in contents.values()] != [file["sha256"] for file in described["files"]]:
            raise InputError(f"{paths[0]}: the problem has been changed since the study ran")
        return reopen_problem(paths[0].with_name(Path(next(iter(contents))).name), contents)

    def _load_row(self, record: dict[str, Any], run: dict[str, Any], problem: Problem) -> Result:
        values = {key: value for key, value in record.items() if key in KEYS}
        values |= {key: tuple(value) for key, value in values.items() if key.endswith("ci95") and value}
        row, key = Result(**values), run["folder"]
        row._run = Episodes.join(
            [self.load_block(key, own, problem) for own in blocks(row.episodes, run["block_size"])]
        )
        row._events, row.log = problem.events, self._log(key)
        if row.status == "ok" and (path := self._run(key) / _POLICY).exists():
            row._policy = partial(_open_stored, path, problem, row.observe)
        return row


def _open_stored(path: Path, problem: Problem, observe: str) -> Policy:
    return open_policy(path, open_model(problem, observe))


def _inside(root: Path, name: str) -> Path:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{name!r} lies outside the folder")
    return root / name


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _describe(name: str, problem: Problem) -> dict[str, Any]:
    """A file keeps its name where that is a plain one, so that the copy can be run as it is."""
    listed = []
    for number, (given, content) in enumerate(problem.files.items()):
        plain = re.fullmatch(r"(\w[\w .-]{0,80}/){0,5}\w[\w .-]{0,80}", given)
        path = f"problems/{files.slug(name)}/{given if plain else f'file-{number}'}"
        listed.append({"name": given, "path": path, "sha256": _digest(content)})
    return {"name": name, "files": listed}


def _contents(problems: list[dict[str, Any]]) -> list[Any]:
    return [[problem["name"], [(file["name"], file["sha256"]) for file in problem["files"]]] for problem in problems]


def versions() -> dict[str, str]:
    packages = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "pomdp-py")}
    return {"chronicle-bridge": VERSION, "python": platform.python_version(), **packages, "machine": platform.machine()}
