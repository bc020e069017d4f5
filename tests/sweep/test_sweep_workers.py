"""Real processes: the same results from any number, and what happens when they are killed."""

import json
import os
import signal
import socket
import subprocess
import sys
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

import psutil
import pytest

import cvxcache as cc
from cvxcache.core import registry
from cvxcache.sweeps import cluster

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

# A user's script, with no guard for __main__. From the fifth point on, a worker leaves its
# process id in `held/` and waits there until the file `open` exists.
SCRIPT = """
import json, os, sys, time
from pathlib import Path
import cvxcache as cc

HERE = Path.cwd()

def measure(result):
    if result.scenario["tiers"][0]["cache"] > 2 and not (HERE / "open").exists():
        (HERE / "held" / str(os.getpid())).touch()
        while not (HERE / "open").exists():
            time.sleep(0.05)
    return {"history": list(result.history)}

table = cc.sweep(
    "small.toml", {"tiers[0].cache": [1, 2, 3, 4, 5]}, methods="best", seeds=2,
    measure=measure, **json.loads(sys.argv[1]),
)
print(json.dumps({"reused": table.reused, "rows": table.rows}))
"""


@pytest.fixture
def spawn(logged):
    """Start Python processes that end with the test."""
    Path("held").mkdir()
    Path("study.py").write_text(SCRIPT)
    started = []

    def start(*arguments, **settings):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, *map(str, arguments)]
        started.append(subprocess.Popen(command, start_new_session=True, **pipes | settings))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate(timeout=60)


@pytest.fixture
def expected(logged, untimed):
    """The script's table, from this process and with nothing saved."""
    table = cc.sweep(
        logged,
        {"tiers[0].cache": [1, 2, 3, 4, 5]},
        seeds=2,
        measure=lambda result: {"history": list(result.history)},
        workers=0,
    )
    return untimed(table)


def study(spawn, **settings):
    return spawn("study.py", json.dumps({"store": "points.jsonl"} | settings))


def output(process):
    out, err = process.communicate(timeout=180)
    assert process.returncode == 0 and "Traceback" not in err, err
    return json.loads(out)


def held():
    return [int(path.name) for path in Path("held").iterdir()]


def saved():
    return Path("points.jsonl").read_text().count("\n") - 1 if Path("points.jsonl").exists() else 0


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_killed_sweep_leaves_no_process_and_resumes_to_the_same_table(
    spawn, expected, until, untimed
):
    first = study(spawn, workers=2)
    until(lambda: len(held()) == 2)
    family = psutil.Process(first.pid).children(recursive=True)
    assert set(held()) <= {child.pid for child in family}
    first.kill()
    until(lambda: not any(map(alive, family)), seconds=30)
    Path("open").touch()
    resumed = output(study(spawn, workers=3))
    assert resumed["reused"] == 4 and untimed(resumed["rows"]) == expected


def test_ctrl_c_stops_the_workers_and_keeps_what_was_finished(spawn, expected, until, untimed):
    process = study(spawn, workers=1)
    worker = psutil.Process(*until(held))
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert untimed(output(process)["rows"]) == expected[:4]
    assert saved() == 4 and not alive(worker)


def test_a_point_is_retried_when_its_worker_dies_and_fails_if_that_repeats(scenario):
    def measure(result):
        cache, tried = result.scenario["tiers"][0]["cache"], Path("tried")
        if cache == 1 or (cache == 2 and not tried.exists()):
            if cache == 2:
                tried.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {}

    with pytest.warns(UserWarning, match="1 of 3 points failed"):
        vary = {"tiers[0].cache": [1, 2, 3]}
        table = cc.sweep(scenario, vary, methods="iid", measure=measure, workers=2)
    assert list(table["status"]) == ["failed", "converged", "converged"]
    assert "worker died" in table["error"][0] and Path("tried").exists()


def test_a_worker_has_one_blas_thread_and_a_problem_registered_here(scenario, monkeypatch):
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Mine(cc.MultiTier):
        name = "mine"

    def measure(result):
        from threadpoolctl import threadpool_info

        return {"threads": max(pool["num_threads"] for pool in threadpool_info())}

    known = registry.definition("multitier")
    mine = replace(known, model=Mine, methods={"own": known.methods["iid"]})
    monkeypatch.setitem(registry._DEFINITIONS, "mine", mine)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    model = cc.load(scenario)
    (row,) = cc.sweep(Mine.from_data(model.to_data()), measure=measure, workers=1)
    assert (row["method"], row["threads"]) == ("own", 1)
    assert row["objective"] == pytest.approx(cc.solve(model, "iid").objective)


@pytest.fixture
def dask(spawn, until, tmp_path_factory):
    """A scheduler on this machine, its address, and a function that starts a worker."""
    pytest.importorskip("distributed")
    away = tmp_path_factory.mktemp("cluster")  # the scenario's relative paths mean nothing here
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    quiet = {"cwd": away, "stderr": subprocess.DEVNULL}
    file = away / "scheduler.json"
    shared = (*local, "--scheduler-file", file)
    scheduler = spawn("-m", "distributed.cli.dask_scheduler", *shared, "--port", 0, **quiet)
    single = ("--no-nanny", "--nthreads", 1, "--local-directory", away)
    until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    address = json.loads(file.read_text())["address"]
    assert address.startswith("tcp://127.0.0.1:")

    def worker(**settings):
        return spawn("-m", "distributed.cli.dask_worker", *shared, *single, **quiet | settings)

    return scheduler, address, worker


def test_a_dask_worker_without_this_cvxcache_is_named_and_left_alive(dask, logged):
    _, address, start = dask
    stand_in = Path("elsewhere/cvxcache.py").absolute()
    stand_in.parent.mkdir()
    stand_in.write_text("raise ModuleNotFoundError(\"No module named 'cvxcache'\")")
    worker = start(cwd=stand_in.parent)
    with pytest.raises(cc.InputError, match=r"cannot import cvxcache.*pip install"):
        cc.sweep(logged, scheduler=address)  # the worker joins once the point is waiting
    stand_in.write_text("__version__ = '0.0.1'")
    with pytest.raises(cc.InputError, match=r"tcp://127.0.0.1:\d+ has cvxcache 0.0.1"):
        cc.sweep(logged, scheduler=address)
    assert worker.poll() is None


def test_a_dask_sweep_survives_a_killed_worker_resumes_and_reports_a_killed_scheduler(
    spawn, dask, expected, until, untimed, monkeypatch
):
    scheduler, address, start = dask
    workers = [start(), start()]

    def stalled(count, **settings):
        for path in [Path("open"), *Path("held").iterdir()]:
            path.unlink(missing_ok=True)
        process = study(spawn, scheduler=address, **settings)
        until(lambda: len(held()) == count)
        return process

    process = stalled(2, store=None)
    assert set(held()) == {worker.pid for worker in workers}
    workers[0].kill()
    Path("open").touch()
    assert untimed(output(process)["rows"]) == expected

    process = stalled(1)
    process.kill()
    process.wait()
    before = saved()
    Path("open").touch()
    resumed = output(study(spawn, scheduler=address))
    assert resumed["reused"] == before >= 3 and untimed(resumed["rows"]) == expected

    Path("only_here.py").write_text("def usual(problem):\n    return problem.start()\n")
    monkeypatch.syspath_prepend(Path.cwd())
    (row,) = cc.sweep("small.toml", methods=import_module("only_here").usual, scheduler=address)
    assert row["status"] == "feasible"

    process = stalled(1, store=None)
    scheduler.kill()
    assert "run the sweep again" in process.communicate(timeout=120)[1]


def test_a_scheduler_that_is_not_there_is_bad_input(scenario, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(cc.InputError, match="cannot connect"):
            cc.sweep(scenario, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
