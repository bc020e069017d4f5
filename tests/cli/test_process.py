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
