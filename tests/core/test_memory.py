"""The memory guard, under each way of limiting a process."""

import os
import subprocess
import sys

import psutil
import pytest

from cvxcache.core import memory

V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"


@pytest.mark.parametrize(
    ("group", "files"),
    [
        ("0::/", {f"{V2}/memory.max": "5000"}),
        ("0::/job/step", {f"{V2}/job/step/memory.max": "max", f"{V2}/job/memory.max": "5000"}),
        ("4:memory:/docker/hidden", {f"{V1}/memory.limit_in_bytes": "5000"}),
        (
            "5:cpu:/other\n4:memory,hugetlb:/slurm/job",
            {
                f"{V1}/memory.limit_in_bytes": "9223372036854771712",
                f"{V1}/other/memory.limit_in_bytes": "1",
                f"{V1}/slurm/job/memory.limit_in_bytes": "5000",
            },
        ),
    ],
)
def test_a_control_groups_limit_counts(tmp_path, group, files):
    for name, text in (files | {"proc/self/cgroup": group}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory._machine(tmp_path) == 5000


def test_a_system_with_no_posix_calls_still_has_a_limit(tmp_path, monkeypatch):
    total = psutil.virtual_memory().total
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    assert min(memory._machine(tmp_path), memory._ulimit()) == total


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_ulimit_refuses_work_before_it_fails():
    program = """
import resource, psutil
from cvxcache.core.memory import require_memory
room = psutil.Process().memory_info().vms + 200_000_000
resource.setrlimit(resource.RLIMIT_AS, (room, room))
require_memory(1e8, "little", "")
require_memory(6e8, "much", "ask for less")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "InputError: much would need about 0.6 GB" in done.stderr
