"""Gives each task on a host a core of its own, however many workers the host runs."""

from __future__ import annotations

import fcntl
import os
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

_Result = TypeVar("_Result")
_in_process = threading.Lock()


def usable_cores() -> list[int]:
    """List the cores that this process may use, within any container's quota."""
    from loky import cpu_count

    allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    return list(allowed)[: cpu_count()]


def on_own_core(task: Callable[[], _Result]) -> _Result:
    """Wait for a free core, and run `task`. The lock dies with the process, so a killed worker frees it."""
    folder = Path(tempfile.gettempdir()) / f"chronicle-bridge-cores-{os.getuid()}"
    cores = usable_cores()
    with _in_process:  # a worker's threads share one interpreter
        while True:
            folder.mkdir(mode=0o700, exist_ok=True)
            for core in cores:
                descriptor = os.open(folder / str(core), os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o600)
                try:
                    try:
                        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    except BlockingIOError:
                        continue
                    return task()
                finally:
                    os.close(descriptor)
            time.sleep(0.02)
