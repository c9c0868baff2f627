import json
import os
import shutil
import subprocess
import sys
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

from chronicle_bridge import SolverError
from chronicle_bridge.backends import registry

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@cache
def why_missing(name):
    try:
        registry.load(name).locate()
    except SolverError as error:
        return f"{name} is {error}"
    return None


def pytest_runtest_setup(item):
    for marker in item.iter_markers("solver"):
        if reason := why_missing(marker.args[0]):
            pytest.skip(reason)
    if item.get_closest_marker("browser") and not shutil.which("chromium"):
        pytest.skip("chromium is not on PATH")


@pytest.fixture
def cli(tmp_path):
    """Run the real command in a scratch folder. With --json, `.fields` is the one object that it printed."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "chronicle_bridge", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=300, **options)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        done.fields = json.loads(done.stdout) if "--json" in arguments else None
        return done

    return run


@pytest.fixture
def fake(tmp_path, monkeypatch):
    """Put a misbehaving Python program in a solver's place."""

    def install(solver, body):
        path = tmp_path / f"fake {solver}"
        path.write_text(f"#!{sys.executable}\nimport os, shutil, signal, subprocess, sys, time\n{body}\n")
        path.chmod(0o755)
        monkeypatch.setenv(f"CHRONICLE_BRIDGE_{solver.upper().replace('-', '_')}", str(path))
        return path

    return install
