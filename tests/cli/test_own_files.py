"""A user's own Python file, through every command."""

import csv
import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import scs
from scipy.sparse import csc_array

import cvxcache as cc
from cvxcache.io.arrays import read_arrays

# Water-filling over floors 1, 2, ...: a budget of 3 fills the first two to the level 3.
MINE = """\
import cvxpy as cp
import numpy as np
import cvxcache as cc

print("loading")

def typed(budget=3.0, carriers=3):
    p = cp.Variable(carriers, name="power", nonneg=True)
    rate = cp.sum(cp.log(1 + p / np.arange(1, carriers + 1)))
    return cp.Problem(cp.Maximize(rate), [cp.sum(p) <= budget])

def defined(budget=3.0, carriers=3):
    floor = np.arange(1, carriers + 1)
    return cc.define(
        "carriers",
        sense="max",
        objective=lambda x: np.log(1 + x["power"] / floor).sum(),
        surrogate=lambda v, at: cp.sum(cp.log(1 + v["power"] / floor)),
        constraints={"sign": lambda v: v["power"] >= 0, "sum": lambda v: sum(v["power"]) <= budget},
        start={"power": np.full(carriers, 0.1)},
    )

def equal(problem, budget, carriers):
    return np.full(carriers, budget / carriers)

def greedy(problem, budget, carriers):
    return {"power": np.full(carriers, budget)}

if __name__ == "__main__":
    raise SystemExit("this is for python alone")
"""
OPTIMUM, EQUAL = np.log(3 * 1.5), np.log(2 * 1.5 * 4 / 3)
KINDS = ["mine.py:defined", "mine.py:typed"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(MINE)


def found(done):
    assert done.status == 0, done.err
    return json.loads(done.out)


@pytest.mark.parametrize("source", KINDS)
def test_a_function_is_solved_plotted_explained_and_checked(cli, source):
    done = cli("solve", source, "--json", "--out", "r.json")
    assert found(done)["objective"] == pytest.approx(OPTIMUM) and done.err == "loading\n"
    small = found(cli("solve", source, "--set", "budget=0.5", "--json"))
    assert small["objective"] == pytest.approx(np.log(1.5))
    assert found(cli("check", source, "r.json", "--tolerance", 1e-6, "--json"))["passed"]
    assert cli("check", source, "r.json", "--set", "budget=2").status == 1
    assert "power" in cli("explain", source).out
    assert cli("plot", source).status == cli("plot", "r.json").status == 0
    assert Path(f"mine-{source[8:]}.png").exists()
    assert "has no simulator" in cli("simulate", source).err


def test_a_typed_problem_is_explained_in_latex_and_by_its_relaxation(cli):
    Path("square.py").write_text(
        "import cvxpy as cp\nx = cp.Variable(name='x', bounds=[0, 2])\n"
        "problem = cp.Problem(cp.Maximize(cp.square(x)))"
    )
    relaxed = cc.relax(runpy.run_path("square.py")["problem"]).explain()
    assert cli("explain", "square.py", "--relaxation").out.endswith(
        relaxed.partition("\n")[2] + "\n"
    )
    assert cli("explain", "multitier", "--relaxation").status == 2
    assert "\\begin{align*}" in cli("explain", "mine.py:typed", "--latex").out
    assert "typed in CVXPY" in cli("explain", "multitier", "--latex").err


def test_a_script_with_global_variables_has_its_parameters_set(cli):
    Path("flat.py").write_text(
        "import cvxpy as cp\nx, b = cp.Variable(name='x'), cp.Parameter(name='b', value=1.0)\n"
        "toy = cp.Problem(cp.Maximize(cp.square(x)), [0 <= x, x <= b])\n"
        "def half(problem):\n    x.value = b.value / 2"
    )
    methods = ["--method", "sca,flat.py:half", "--json"]
    rows = found(cli("sweep", "flat.py", "--vary", "b=2,4", "--workers", 0, *methods))["rows"]
    assert [row["objective"] for row in rows] == pytest.approx([4, 1, 16, 4])
    rows = found(cli("compare", "flat.py", "--set", "b=6", *methods))["results"]
    assert [row["objective"] for row in rows] == pytest.approx([36, 9])
    assert cli("export", "flat.py", "out", "--set", "b=6").status == 0
    assert read_arrays("out/parameters.npz")["b"] == 6


DRAWS = """\
import cvxpy as cp
import numpy as np

def draw(rng, size):
    x, worth = cp.Variable(size, name="x", nonneg=True), rng.uniform(1, 2, size)
    return cp.Problem(cp.Maximize(worth @ x), [cp.sum(x) <= 1]), {"worth": worth}

def right(worth):
    return 1.0 * (worth == worth.max())

def first(worth):
    return np.eye(len(worth))[0]
"""


def test_a_function_that_draws_gives_many_cases_and_its_data_goes_to_the_solvers(cli):
    Path("d.py").write_text(DRAWS)
    assert cli("check", "d.py:draw", "d.py:right", "--instances", 3).status == 0
    assert cli("check", "d.py:draw", "d.py:first", "--instances", 4, "--size", 9).status == 1
    assert "check d.py:draw out" in cli("export", "d.py:draw", "out", "--instances", 2).out
    for k in (1, 2):
        worth = read_arrays(f"out/case_00{k}.npz")["worth"]
        np.savez(f"out/answer_00{k}.npz", x=1.0 * (worth == worth.max()))
    assert cli("check", "d.py:draw", "out").status == 0
    most = [np.random.default_rng(seed).uniform(1, 2, 5).max() for seed in (0, 1)]
    one = ["d.py:draw", "--set", "size=5", "--json"]
    proven = found(cli("check", *one, "d.py:right", "--set", "seed=1", "--tolerance", 1e-4))
    assert proven["objective"] == pytest.approx(most[1]) and "global optimum" in proven["message"]
    table = found(cli("sweep", *one, "--seeds", 2, "--method", "d.py:right", "--workers", 0))
    assert [row["objective"] for row in table["rows"]] == pytest.approx(most)


@pytest.mark.parametrize("source", KINDS)
def test_own_solvers_are_compared_and_checked(cli, source):
    done = cli("compare", source, "--method", "sca,mine.py:equal,mine.py:greedy", "--json")
    rows = json.loads(done.out)["results"]
    assert [row["status"] for row in rows] == ["converged", "feasible", "infeasible"]
    assert [row["objective"] for row in rows] == pytest.approx([OPTIMUM, EQUAL, None])
    assert done.status == 1 and done.err.count("loading") == 1
    checked = found(cli("check", source, "mine.py:equal", "--json"))
    assert checked["behind"] == pytest.approx(1 - EQUAL / OPTIMUM, rel=1e-4)


@pytest.mark.parametrize(("source", "format"), list(zip(KINDS, ["mat", "npz"], strict=True)))
def test_export_writes_an_answer_that_passes_and_a_cone_program_that_solves(cli, source, format):
    assert cli("export", source, "out", "--format", format).status == 0
    assert cli("check", source, f"out/reference.{format}", "--tolerance", 1e-6).status == 0
    assert "already holds" in cli("export", source, "out", "--format", format).err
    x = {name: np.ravel(value) for name, value in read_arrays(f"out/subproblem.{format}").items()}
    places = x["A_rows"].astype(int), x["A_columns"].astype(int)
    data = {"A": csc_array((x["A_values"], places), (x["b"].size, x["c"].size))}
    cones = {"z": int(x["zero"][0]), "l": int(x["nonnegative"][0]), "ep": int(x["exponential"][0])}
    cones["q"] = x["second_order"].astype(int).tolist()
    answer = scs.solve(
        data | {"b": x["b"], "c": x["c"]}, cones, verbose=False, eps_abs=1e-8, eps_rel=1e-8
    )
    value = (answer["info"]["pobj"] + x["offset"]) / x["scale"]
    assert value == pytest.approx([OPTIMUM], rel=1e-5)  # the problem is its own subproblem


@pytest.mark.parametrize("source", KINDS)
def test_a_sweep_varies_arguments_on_workers_and_resumes_until_the_code_changes(cli, source):
    command = ["sweep", source, "--method", "sca,mine.py:equal", "--json", "--out", "t.csv"]
    table = found(cli(*command, "--vary", "budget=3", "--workers", 1, "--plot", "t.png"))
    assert [row["objective"] for row in table["rows"]] == pytest.approx([OPTIMUM, EQUAL])
    wider = [*command, "--vary", "budget=0.5,3", "--workers", 0]
    assert found(cli(*wider))["reused"] == 2
    Path("mine.py").write_text("# a remark\n" + MINE.replace("budget / carriers", "budget / 4"))
    assert found(cli(*wider))["reused"] == 2  # those of sca
    Path("mine.py").write_text(MINE.replace("(1, carriers + 1)", "(2, carriers + 2)"))
    assert found(cli(*wider))["reused"] == 0
    with Path("t.csv").open() as file:
        assert float(next(csv.DictReader(file))["objective"]) == pytest.approx(np.log(1.25))
    assert "did you mean 'budget'" in cli("sweep", source, "--vary", "budgets=1,2").err


@pytest.mark.parametrize(
    "text",
    [
        "problem = mine.defined()\nother = mine.defined(1)",
        "anything = alias = mine.defined()\ndef helper(): pass",
        "from mine import typed\ndef build(): return mine.defined()\ndef _helper(): pass",
        "import sys\nassert sys.argv[1:] == []\nproblem = mine.defined",
        "import dataclasses\n@dataclasses.dataclass\nclass A:\n  x: 'int'\nx = mine.defined()",
    ],
)
def test_the_name_may_be_left_out_where_one_thing_is_meant(cli, monkeypatch, tmp_path, text):
    Path("my study.py").write_text(f"\ufeffimport mine\r\n{text}", encoding="utf-8")
    monkeypatch.chdir("..")
    try:
        done = cli("solve", tmp_path / "my study.py", "--json")
    finally:
        sys.modules.pop("mine", None)
    assert found(done)["objective"] == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("x = 1\ny = (", "", "bad.py, line 2: SyntaxError"),
        ("import numpy as np\n\nnp.ones(2) @ np.ones(3)", "", "bad.py, line 3: ValueError"),
        ("import absent_module", "", "bad.py, line 1: ModuleNotFoundError"),
        ("import sys\nsys.exit(0)", "", "bad.py, line 2: SystemExit"),
        ("def g():\n  return 1 / 0\ndef f():\n  return g()", ":f", "bad.py, line 2: ZeroDiv"),
        ("import cvxcache\ndef f():\n  cvxcache.load('nope')", "", "bad.py, line 3: nope: no such"),
        ("def f(): pass", "", "returned NoneType"),
        ("def f(users): pass", "", "needs its argument 'users'"),
        ("def f(): pass\ndef g(): pass", "", "could mean f, g; choose one, as bad.py:f"),
        ("def power(): pass", ":powr", "did you mean 'power'"),
        ("x = 1", ":x", "x is of type int"),
        ("", "", "defines no problem"),
        ("\0", "", "bad.py"),
    ],
)
def test_a_mistake_is_told_with_its_file_and_line(cli, text, name, words):
    Path("bad.py").write_text(text)
    done = cli("solve", f"bad.py{name}")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1) and words in done.err


def test_a_mistake_that_shows_only_during_the_solve_has_its_line_too(cli):
    Path("mine.py").write_text(
        MINE.replace("np.log(1 + x", "1 // int(x['power'][0] < 1) * np.log(1 + x")
    )
    for command in ("solve", "compare", "sweep"):
        done = cli(command, "mine.py:defined", *["--workers", 0] * (command == "sweep"))
        assert done.status == 2 and "mine.py, line 17: ZeroDivisionError" in done.err


def test_an_output_never_replaces_the_file_and_a_data_file_never_runs_one(cli):
    assert "is an input" in cli("solve", "mine.py:defined", "--out", "mine.py").err
    assert (
        "is an input"
        in cli("sweep", "multitier", "--method", "mine.py:equal", "--out", "mine.py").err
    )
    Path("s.toml").write_text('problem = "mine.py:defined"')
    cc.solve(cc.load("multitier"), "iid").save("r.json")
    Path("r.json").write_text(Path("r.json").read_text().replace("multitier", "mine.py:defined"))
    for command in (["solve", "s.toml"], ["sweep", "s.toml"], ["plot", "r.json"]):
        done = cli(*command)
        assert "loading" not in done.out + done.err
    assert Path("mine.py").read_text() == MINE
