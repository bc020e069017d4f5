"""A small scenario, and ways to watch the processes of a sweep."""

import time

import pytest

SCENARIO = """
problem = "multitier"
path_loss_exponent = 3.0

[popularity]
zipf = 0.6
files = 12

[[tiers]]
name = "macro"
density = 1e-6
power = 40.0
sir_threshold = 1.0
cache = 4

[[tiers]]
name = "pico"
density = 1e-5
power = 1.0
sir_threshold = 0.5
cache = 2
"""


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    """`small.toml`, in a fresh working folder."""
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "small.toml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture
def logged(scenario):
    """The same scenario with its popularity from `log.txt`, by a relative path."""
    scenario.write_text(SCENARIO.replace("zipf = 0.6\nfiles = 12", 'requests = "log.txt"'))
    scenario.with_name("log.txt").write_text("".join(f"item{k}\n" * (12 - k) for k in range(12)))
    return scenario.name


@pytest.fixture
def untimed():
    """Return a table's rows without the one column that differs from run to run."""
    return lambda rows: [{k: v for k, v in row.items() if k != "seconds"} for row in rows]


@pytest.fixture
def until():
    """Wait for a condition and return its value, or fail."""

    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.05)
        return value

    return wait
