"""Compiles our DESPOT program against a library that the user has installed."""

from __future__ import annotations

import os
import shlex
import shutil
import tempfile
from pathlib import Path

from chronicle_bridge.backends.runner import Program
from chronicle_bridge.base import files
from chronicle_bridge.base.errors import InputError, SolverError

PROGRAM = "chronicle-despot"
_COMPILE_SECONDS = 300


def default_path() -> Path:
    data = os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share"
    return Path(data) / "chronicle-bridge" / PROGRAM


def build_despot(prefix: files.PathLike, output: files.PathLike | None = None) -> Path:
    """Compile against the DESPOT under `prefix`. Without `output`, the program goes where it is then found."""
    root, target = Path(prefix).expanduser().absolute(), Path(output) if output else default_path()
    if not (root / "include/despot/pomdpx/pomdpx.h").is_file():
        raise InputError(f"{root}: no include/despot/pomdpx/pomdpx.h here; give the prefix of an installed DESPOT")
    libraries = [path for pattern in ("lib*", "lib/*", "build") for path in root.glob(f"{pattern}/libdespot.*")]
    if not libraries:
        raise InputError(f"{root}: there is no libdespot in its lib folder")
    compiler = shlex.split(os.environ.get("CXX") or "c++")
    if not shutil.which(compiler[0]):
        raise InputError(f"the C++ compiler {compiler[0]} was not found; install one, or name it in CXX")
    source = files.bundled("solvers") / "despot" / "chronicle_despot.cpp"
    command = [*compiler, "-std=c++14", "-O3", "-isystem", str(root / "include"), str(source), str(libraries[0])]
    command += ["-Xlinker", "-rpath", "-Xlinker", str(libraries[0].parent), "-o", PROGRAM]
    with tempfile.TemporaryDirectory() as folder:
        with Program(command, Path(folder), "build.log", _COMPILE_SECONDS) as compiling:
            ending = compiling.wait()
        if ending.code:
            raise SolverError(f"the compiler failed:\n{ending.error or ending.log[-3000:]}")
        with files.atomic(target) as stream:
            stream.write((Path(folder) / PROGRAM).read_bytes())
            os.fchmod(stream.fileno(), 0o755)
    return target
