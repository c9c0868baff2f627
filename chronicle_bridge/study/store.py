"""Keeps each solve, block of episodes and yardstick, and takes back only what is still as it was written."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from chronicle_bridge.backends.interface import Claim
from chronicle_bridge.backends.job import LOG_NAME
from chronicle_bridge.base import files
from chronicle_bridge.base.errors import InputError
from chronicle_bridge.model.yardstick import Yardstick
from chronicle_bridge.policies.policy import Policy, open_policy
from chronicle_bridge.simulator.record import Episodes
from chronicle_bridge.study import released, seals
from chronicle_bridge.study.plan import Case
from chronicle_bridge.study.tally import Tally
from chronicle_bridge.study.work import Outcome

_SOLVED, _POLICY = "solved.json", "policy.json"
_BLOCKS = f"episodes/{'[0-9]' * 9}.json"


class Logs:
    """A study with no folder keeps only its logs, in a temporary folder that is made on first use."""

    def __init__(self) -> None:
        self._root: Path | None = None

    def save_files(self, key: str, contents: Mapping[str, bytes]) -> str | None:
        """Keep the solver's files, and give the path of its log."""
        if LOG_NAME not in contents:
            return None
        with files.writing(Path(tempfile.gettempdir())):
            self._root = self._root or Path(tempfile.mkdtemp(prefix="chronicle-bridge-logs-"))
        files.write_file(path := self._root / f"{key}.log", contents[LOG_NAME])
        return str(path)

    def save_solved(self, tally: Tally, outcome: Outcome) -> None: ...

    def save_block(self, tally: Tally, first: int) -> None: ...

    def save_yardstick(self, case: Case) -> None: ...

    def set_aside(self, tally: Tally) -> None: ...


class Store(Logs):
    """`shared` is the settings under which the rows ran. `damage` lists what was found to be unsound."""

    def __init__(self, root: Path, shared: dict[str, Any], writable: bool) -> None:
        self.root, self.shared, self.writable = root, shared, writable
        self.damage: list[str] = []
        self._measured: set[Case] = set()

    def _run(self, key: str) -> Path:
        return inside(self.root / "runs", key)

    def _yardstick(self, case: Case, suffix: str) -> Path:
        return self.root / "yardsticks" / f"{files.slug(*case.key)}{suffix}"

    def log(self, key: str) -> str | None:
        return str(path) if (path := self._run(key) / LOG_NAME).exists() else None

    def has_solve(self, key: str) -> bool:
        return (self._run(key) / _SOLVED).exists()

    def save_files(self, key: str, contents: Mapping[str, bytes]) -> str | None:
        for name, content in contents.items():
            files.write_file(self._run(key) / name, content)
        return self.log(key)

    def save_solved(self, tally: Tally, outcome: Outcome) -> None:
        """`solved.json` comes last, so that it vouches for the rest. What an earlier solve left goes first."""
        run, claim = self._run(tally.key), outcome.claim
        with files.writing(run):
            for path in [run / _SOLVED, run / _POLICY, *run.glob(_BLOCKS)]:
                path.unlink(missing_ok=True)
        if outcome.plan:
            bounds = outcome.fields.get("lower_bound"), outcome.fields.get("upper_bound")
            Policy(tally.case.model, outcome.plan, tally.solver, *bounds).save(run / _POLICY)
        fields = {
            "row": outcome.fields,
            "claim": claim and [claim.discount, max(claim.low, -1e300), min(claim.high, 1e300)],
            "has_policy": bool(outcome.plan),
            "policy_sha256": seals.digest(policy := seals.contents(run / _POLICY)),
        }
        files.write_file(run / _SOLVED, solve := seals.seal("solve", fields, tally.key))
        tally.stamp = seals.digest(solve.rstrip(), policy.rstrip())

    def save_block(self, tally: Tally, first: int) -> None:
        block = seals.seal("episodes", tally.done[first].to_fields(), f"{tally.stamp} {first}")
        files.write_file(self._run(tally.key) / "episodes" / f"{first:09d}.json", block)

    def save_yardstick(self, case: Case) -> None:
        if case.yardstick and case not in self._measured:
            files.write_file(self._yardstick(case, ".npz"), archive := case.yardstick.to_bytes(case.model))
            files.write_file(self._yardstick(case, ".json"), seals.seal("yardstick", {}, seals.digest(archive)))
            self._measured.add(case)

    def set_aside(self, tally: Tally) -> None:
        """Move a row's files out of the way of its running afresh."""
        names = (self.root / "earlier" / f"{tally.key}-{number}" for number in itertools.count(1))
        with files.writing(target := next(name for name in names if not name.exists())):
            target.parent.mkdir(exist_ok=True)
            self._run(tally.key).rename(target)

    def restore_yardstick(self, case: Case) -> None:
        if not (voucher := self._yardstick(case, ".json")).exists():
            return
        archive = seals.contents(path := self._yardstick(case, ".npz"))
        try:
            if seals.unseal(seals.contents(voucher), seals.digest(archive)):
                case.yardstick = Yardstick.from_bytes(archive, case.model)
                self._measured.add(case)
                return
        except ValueError:
            pass
        self._report(path)

    def restore(self, tally: Tally, printed: dict[str, Any] | None) -> None:
        """Fill in all of a row that is sound. `printed` is the row as the folder's last table gave it."""
        if not self.has_solve(tally.key) or not self._restore_solve(tally):
            return
        unsealed: dict[Path, Episodes] = {}
        for path in sorted(self._run(tally.key).glob(_BLOCKS)):
            first, events = int(path.stem), tally.case.model.problem.events
            if fields := seals.unseal(seals.contents(path), f"{tally.stamp} {first}"):
                tally.done[first] = Episodes.from_fields(fields, len(fields["steps"]), len(events))
            elif tally.released and (block := released.read_block(path, tally)):
                tally.done[first] = unsealed[path] = block
            else:
                self._report(path)
        if tally.released:
            self._check_released(tally, unsealed, printed)

    def _restore_solve(self, tally: Tally) -> bool:
        path, policy_path = self._run(tally.key) / _SOLVED, self._run(tally.key) / _POLICY
        solve, policy = seals.contents(path), seals.contents(policy_path)
        sealed = seals.unseal(solve, tally.key)
        if not (fields := sealed or released.read_solve(path, tally)):
            return self._report(path)
        plan = cache(lambda: open_policy(policy_path, tally.case.model).plan)
        if sealed and fields["policy_sha256"] != seals.digest(policy):
            return self._report(policy_path)
        if not sealed and fields["has_policy"]:
            try:
                plan()
            except InputError:
                return self._report(policy_path)
        tally.solved = Outcome(fields["row"], claim=Claim(*fields["claim"]) if fields["claim"] else None)
        tally.plan, tally.log = plan if fields["has_policy"] else None, self.log(tally.key)
        tally.stamp, tally.released = seals.digest(solve.rstrip(), policy.rstrip()), not sealed
        return True

    def _check_released(self, tally: Tally, unsealed: dict[Path, Episodes], printed: dict[str, Any] | None) -> None:
        """With no seals to go by, the policy, the episodes and the printed figures must bear one another out."""
        altered = []
        for path, block in unsealed.items() if tally.plan else ():
            first = int(path.stem)
            tally.done[first] = released.simulate_again(tally, range(first, first + len(block)), self.shared)
            altered += [path] * (not released.same(block, tally.done[first]))
        verdict = released.bears_out(tally, printed)
        if verdict is False or (altered and not verdict):
            self._report(self._run(tally.key) / (_POLICY if tally.plan else "episodes"))
            if self.writable:
                self.set_aside(tally)
            tally.forget()
            return
        for path in altered:
            self._report(path)
        for path in unsealed if tally.plan and self.writable else ():
            self.save_block(tally, int(path.stem))

    def _report(self, path: Path) -> bool:
        self.damage.append(f"{path} is damaged, or has been edited")
        return False


def inside(root: Path, name: str) -> Path:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{name!r} lies outside the folder")
    return root / name
