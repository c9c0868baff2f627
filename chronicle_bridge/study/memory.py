"""The memory limit of a solver that runs in our own process."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from chronicle_bridge.base.errors import SolverError

_POLL_SECONDS = 0.01


class _Overdrawn(BaseException):
    """Like `KeyboardInterrupt`, it passes a solver's own `except Exception`."""


def _interrupt(thread: int, error: type[BaseException] | None) -> None:
    """Raise `error` in `thread` as soon as it runs Python again; `None` takes that back."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), error and ctypes.py_object(error))


@dataclass
class Allowance:
    """How many bytes a row may add to the resident memory of its process, over all its tasks."""

    limit: int | None
    used: int = 0

    @contextmanager
    def enforced(self) -> Iterator[None]:
        if self.limit is None:
            yield
            return
        import psutil

        process, solver = psutil.Process(), threading.get_ident()
        base = process.memory_info().rss - self.used
        ended, overdrawn, turn = threading.Event(), threading.Event(), threading.Lock()

        def look() -> bool:
            self.used = max(0, process.memory_info().rss - base)
            return self.used > (self.limit or 0)

        def watch() -> None:
            while not ended.wait(_POLL_SECONDS):
                with turn:
                    if not ended.is_set() and look():
                        overdrawn.set()
                        _interrupt(solver, _Overdrawn)
                        return

        try:
            try:
                threading.Thread(target=watch, daemon=True).start()
                yield
            finally:
                with turn:
                    ended.set()
                    _interrupt(solver, None)
        except _Overdrawn:
            pass
        if overdrawn.is_set() or look():
            raise SolverError(f"it went past the memory limit of {self.limit / 2**20:.4g} MB", "out_of_memory")
