"""Commands where their surroundings are unkind: old consoles, bad outputs, slow loads."""

import io
import json
import sys
import time
from pathlib import Path

import pytest

from cvxcache.cli import clock, main, solve
from cvxcache.sweeps import build


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_tables_print_on_a_console_without_unicode(monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    for command in (
        "sweep multitier --vary tiers[0].name=宏,λ --method iid --workers 0",
        "solve multitier --method iid",
        *(f"list {name}" for name in ("multitier", "robust", "buffer", "multihop", "cran")),
    ):
        assert main(command.split()) == 0
    assert b"\\u5b8f" in console.buffer.getvalue()


@pytest.mark.parametrize("command", ["solve", "plot", "sweep"])
@pytest.mark.parametrize("out", ["x" * 300 + ".png", "gone/r.png", "link.png", "/proc/r.png"])
def test_an_unwritable_output_is_refused_before_any_work(cli, monkeypatch, command, out):
    if out == "link.png":
        Path(out).symlink_to("gone/r.png")
    monkeypatch.setattr(build, "build_model", pytest.fail)
    done = cli(command, "multitier", "--out", out)
    assert done.status == 2 and out in done.err and done.err.count("\n") == 1
    assert [path.name for path in Path().iterdir()] in ([], [out])


@pytest.mark.parametrize("command", ["solve", "plot", "simulate"])
def test_loading_counts_against_the_time_limit(cli, monkeypatch, command):
    now, given = [0.0], []
    load, run = build.build_model, solve.solve_problem

    def slow_load(*arguments):
        now[0] += 700
        return load(*arguments)

    def watched(*arguments, time_limit, **settings):
        given.append(time_limit)
        return run(*arguments, **settings)

    monkeypatch.setattr(clock, "perf_counter", lambda: time.perf_counter() + now[0])
    monkeypatch.setattr(build, "build_model", slow_load)
    monkeypatch.setattr(solve, "solve_problem", watched)
    more = ["--samples", 100] if command == "simulate" else []
    assert cli(command, "multitier", "--method", "iid", "--time-limit", 1000, *more).status == 0
    assert given == [pytest.approx(150 if more else 300, rel=0.1)]


def test_a_load_that_outlasts_the_limit_is_given_up(cli, monkeypatch):
    def endless(*arguments):
        while True:
            pass

    monkeypatch.setattr(build, "build_model", endless)
    monkeypatch.setattr(clock, "LEAST_LOADING", 0)
    done = cli("solve", "multitier", "--time-limit", 0.01, "--out", "r.json")
    assert done.status == 1 and "while it was loading" in done.err and not Path("r.json").exists()


def test_a_saved_result_has_the_limit_as_it_was_given(cli):
    cli("solve", "multitier", "--method", "iid", "--time-limit", 50, "--out", "r.json")
    assert json.loads(Path("r.json").read_text())["settings"] == {"time_limit": 50}


def test_the_time_limit_ends_a_simulation_with_the_estimates_so_far(cli):
    done = cli("simulate", "multitier", "--samples", 10**10, "--time-limit", 0.5, "--json")
    found = json.loads(done.out)
    assert 0 < found["samples"] < 10**10 and "the time limit ended the sampling" in found["notes"]
