"""Workers, and runs that are cut short."""

import errno
import json
import os
import resource
import signal
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import pandas
import pytest
from helpers import untimed, wait_until

import chronicle_bridge as cb
from chronicle_bridge.study import cores

SOLVERS = ["pointbased", "random:episodes=2500", "pomcp"]
MORE = {"sweep": {"pomcp.simulations": [10, 20]}, "repeats": 2, "precision": 0.4, "episodes": 10, "seed": 5}
STUDY = partial(cb.compare, "launch", ["full", "hidden"], SOLVERS, **MORE)
COMMAND = ["compare", "launch", "--observe", "full", "--observe", "hidden", "--episodes", "10", "--seed", "5"]
COMMAND += ["--sweep", "pomcp.simulations=10,20", "--repeats", "2", "--precision", "0.4"]
COMMAND += [word for solver in SOLVERS for word in ("--solver", solver)]
two_cores = pytest.mark.skipif(len(cores.usable_cores()) < 2, reason="needs two cores")


@pytest.fixture(scope="module")
def expected():
    return untimed(STUDY())


@two_cores
def test_results_do_not_depend_on_the_workers(expected):
    assert untimed(STUDY(jobs=2)) == expected


def test_kill_and_resume(tmp_path, expected, no_report):
    folder = tmp_path / "run"
    with subprocess.Popen([sys.executable, "-m", "chronicle_bridge", *COMMAND, "--out", folder]) as process:
        wait_until(lambda: len(list(folder.glob("runs/*/episodes/*.json"))) > 6)
        with pytest.raises(cb.OutputError, match="another run"):
            STUDY(out=folder)
        process.kill()
    with pytest.raises(cb.InputError, match="unfinished"):
        cb.load_results(folder)
    kept = {path: path.stat().st_mtime_ns for path in folder.glob("runs/**/*.json")}
    assert STUDY(out=folder).warnings == []
    assert untimed(cb.load_results(folder)) == expected
    assert sum(path.stat().st_mtime_ns == stamp for path, stamp in kept.items()) >= len(kept) - 2
    assert not list(folder.rglob("*.partial"))


@two_cores
def test_a_crashed_worker_loses_nothing(tmp_path):
    def crash_once(belief, story_state):
        if not (tmp_path / "crashed").exists():
            (tmp_path / "crashed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return "crew"

    def always_crash(belief, story_state):
        os.kill(os.getpid(), signal.SIGKILL)

    once, always, best = cb.compare("launch", solvers=[crash_once, always_crash, "qmdp"], episodes=200, jobs=2).results
    assert once.steps.tolist() == best.steps.tolist()
    assert always.status == "failed"


def test_a_dask_cluster_that_loses_a_worker(tmp_path, expected, caplog):
    """Each process has a working folder and a temporary folder of its own."""

    def start(name, *arguments):
        (home := tmp_path / name).mkdir()
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        env = {**os.environ, "TMPDIR": str(home)}
        process = stack.enter_context(subprocess.Popen(command, cwd=home, env=env, stderr=subprocess.DEVNULL))
        stack.callback(process.kill)
        return process

    def start_workers(forecast):
        workers.extend(start(name, "worker", address, *options) for name in "ab")

    def kill_one(label, done, total):
        if "pomcp" in label and 0 < done < total and workers[0].poll() is None:
            workers[0].kill()

    with ExitStack() as stack:
        record = tmp_path / "scheduler.json"
        start("scheduler", "scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", record)
        wait_until(lambda: record.exists() and record.read_text().endswith("}"))
        address = json.loads(record.read_text())["address"]
        options = ["--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0"]
        workers = []
        found = STUDY(scheduler=address, progress=kill_one, announce=start_workers)
        assert [worker.poll() for worker in workers] == [-signal.SIGKILL, None]
    assert "Waiting for Dask workers" in caplog.text
    assert untimed(found) == expected


def test_tasks_take_turns_when_cores_are_short(tmp_path):
    code = (
        "import time; from chronicle_bridge.study import cores; cores.usable_cores = lambda: [0]\n"
        "cores.on_own_core(lambda: (print(time.time()), time.sleep(0.5), print(time.time())))"
    )
    env = {**os.environ, "TMPDIR": str(tmp_path)}
    tasks = [subprocess.Popen([sys.executable, "-c", code], env=env, stdout=subprocess.PIPE) for _ in range(3)]
    spans = sorted([*map(float, task.communicate()[0].split())] for task in tasks)
    assert spans[0][1] <= spans[1][0] <= spans[1][1] <= spans[2][0]
    assert "lowered" in cb.compare("launch", solvers="greedy", jobs=4096).warnings[0]


def test_a_full_disk_is_a_clear_error_and_can_be_resumed(tmp_path, monkeypatch, no_report):
    def sync(descriptor, left=iter(range(5))):  # noqa: B008
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    study = partial(cb.compare, "launch", solvers=["greedy", "qmdp"])
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        with pytest.raises(cb.OutputError, match="cannot write it: No space left on device"):
            study(out=tmp_path)
    assert untimed(study(out=tmp_path)) == untimed(study())


def test_a_real_write_failure_exits_2(cli):
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (20_000, 20_000))
    done = cli("compare", "launch", "--solver", "greedy", "--out", "run", status=2, preexec_fn=limit)
    assert "cannot write it: File too large" in done.stderr


def test_the_folder_keeps_the_problem_and_opens_in_pandas(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "m.csv").write_text(";a;b\na;0,5;0,5\nb;1;\n")
    text = "world: {start: a, transitions: ../m.csv, events: {b: ['x, \"y\"']}}\nstory: . .\n".encode("utf-16")
    (tmp_path / "in/p.yaml").write_bytes(text)
    found = cb.compare(tmp_path / "in/p.yaml", solvers="pointbased", episodes=50, out=tmp_path / "run")
    (tmp_path / "m.csv").unlink()
    folder = (tmp_path / "run").rename(tmp_path / "moved")
    assert (folder / "problems/p/p.yaml").read_bytes() == text
    assert untimed(cb.load_results(folder)) == untimed(found)
    assert cb.load_results(folder).best().policy.controller().next_event() == 'x, "y"'
    episodes = pandas.read_csv(folder / "episodes.csv")
    assert episodes.steps.tolist() == found.results[0].steps.tolist()
    assert (json.loads(episodes.recording[0]), episodes.finished.dtype) == (['x, "y"'] * 2, bool)
    assert pandas.read_csv(folder / "results.csv").ci95_low[0] == pytest.approx(found.results[0].ci95[0])


def test_a_changed_online_solver_does_not_continue_a_row(fake, tmp_path, no_report):
    def program(answers):
        return fake(
            "despot",
            f"print('ready 1 17 3', flush=True)\nfor _ in range({answers}): input(); print('action 2', flush=True)",
        )

    states = len(cb.to_matrices("launch").start)
    rows = []
    for answers in (150, 10**6):
        path = program(answers)
        path.write_text(path.read_text().replace("17", str(states)))
        rows += cb.compare("launch", solvers="despot", episodes=50, out=tmp_path / "run").results
    assert rows[0].solver_version.startswith("sha256:")
    assert "no longer sha256:" in rows[1].reason


def test_a_sensor_of_only_one_problem():
    found = cb.compare(["otter", "launch"], ["trail", "radio"], "greedy", episodes=5)
    assert [(row.problem, row.observe) for row in found.results] == [("otter", "trail"), ("launch", "radio")]
    assert len(found.warnings) == 2
