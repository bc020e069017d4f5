"""What only a real process shows: its imports, its terminal and Ctrl-C."""

import json
import os
import signal
import subprocess
import sys

import pytest

import cvxcache as cc


def test_the_closed_form_path_never_imports_cvxpy():
    program = """
import sys
from cvxcache.cli import main
for name in ("multitier", "robust", "online", "multicast", "game", "buffer", "multihop", "cran"):
    assert main(["solve", name, "--max-iterations", "1", "--time-limit", "1"]) == 0
    assert "cvxpy" not in sys.modules, name
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_terminal_shows_progress_and_ctrl_c_returns_the_best_point():
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    endless = "--method parallel-sca --engine cvxpy --tolerance 0 --max-iterations 100000"
    process = subprocess.Popen(
        [sys.executable, "-m", "cvxcache", "solve", "multitier", "--json", *endless.split()],
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "120"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    shown = b""
    while b" 0.3" not in shown:  # the bar ends with the latest objective
        shown += os.read(ours, 4096)
    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate(timeout=60)[0])
    os.close(ours)
    assert process.returncode == 0 and result["status"] == "interrupted"
    assert result["objective"] > cc.solve(cc.load("multitier"), "uniform").objective


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_json_stays_alone_when_ctrl_c_lands_in_scs_and_when_compiled_code_prints():
    program = """
import ctypes, os, signal, sys, threading, scs
from cvxcache.cli import main
solve = scs.solve
def endless(data, cones, **settings):
    ctypes.CDLL(None).puts(b"from C")
    solver = scs.SCS(data, cones, verbose=False, eps_abs=0, eps_rel=0, max_iters=10**9)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    return solver.solve()
scs.solve = endless
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main("solve multitier --method parallel-sca --solver SCS --json".split()))
"""
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0 and json.loads(done.stdout)["status"] == "interrupted"
    assert "from C" in done.stderr
