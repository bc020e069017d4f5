"""`solve`, `compare`, `plot`, `init`, `list` and `explain`, as a user runs them."""

import json

import pytest

import cvxcache as cc
from cvxcache.core.registry import definition, problem_names
from cvxcache.io.scenario import preset_path

PRESET = preset_path("multitier").read_text()
CONTRACT = {
    "format_version", "problem", "method", "engine", "status", "sense", "objective", "bound",
    "gap", "iterations", "seconds", "variables", "metrics",
}  # fmt: skip


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(tmp_path, old, new):
    assert old in PRESET
    (tmp_path / "s.toml").write_text(PRESET.replace(old, new, 1))
    return "s.toml"


def test_json_is_one_strict_object_with_the_true_objective(cli):
    done = cli("solve", "multitier", "--json", "--out", "r.json")
    found = json.loads(done.out, parse_constant=pytest.fail)
    assert done.status == 0 and set(found) >= CONTRACT and not done.err
    problem = cc.load("multitier")
    assert found["objective"] == problem.objective(problem.decode(found["variables"]))
    assert cc.load_result("r.json").objective == found["objective"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("sir_threshold", "sir_treshold", ["sir_treshold", "did you mean 'sir_threshold'"]),
        ("power = 1000.0", "power = nan", ["power", "finite"]),
        ("density = 8e-6", "density = -8e-6", ["density", "greater than 0"]),
        ("cache = 80", "cache = -1", ["cache"]),
        ("exponent = 3.0", "exponent = 2", ["path_loss_exponent", "greater than 2"]),
        ("zipf = 0.55\nfiles = 500", 'requests = "gone.log"', ["gone.log"]),
    ],
)
def test_bad_input_exits_2_and_touches_nothing(cli, tmp_path, old, new, words):
    scenario = write(tmp_path, old, new)
    (tmp_path / "r.json").write_text("mine")
    done = cli("solve", scenario, "--json", "--out", "r.json")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert all(word in done.err for word in words), done.err
    assert (tmp_path / "r.json").read_text() == "mine" and len(list(tmp_path.iterdir())) == 2


def test_an_output_may_not_replace_the_scenario(cli, tmp_path):
    scenario = write(tmp_path, "500", "200")
    assert cli("solve", scenario, "--out", scenario).status == 2
    assert cc.load(scenario).popularity.size == 200


def test_a_time_limit_of_zero_still_gives_a_feasible_point(cli):
    done = cli("solve", "multitier", "--time-limit", 0, "--json", "--out", "r.json")
    assert done.status == 0 and json.loads(done.out)["status"] == "time_limit"
    assert json.loads(cli("check", "multitier", "r.json", "--json").out)["feasible"]


def test_compare_has_a_row_for_every_method_and_engine(cli, tmp_path):
    (tmp_path / "s.toml").write_text(PRESET.replace("500", "12").replace("0  # f", "  # f"))
    text = (tmp_path / "s.toml").read_text().replace("= 60", "= 6").replace("= 40", "= 4")
    (tmp_path / "s.toml").write_text(text)
    rows = json.loads(cli("compare", "s.toml", "--json").out)["results"]
    methods = definition("multitier").methods
    assert [(r["method"], r["engine"]) for r in rows] == [
        (name, engine) for name, method in methods.items() for engine in method.engines
    ]
    assert all(row["objective"] <= rows[0]["bound"] for row in rows)
    assert "most-popular" in cli("compare", "s.toml", "--engine", "closed-form").out


def test_names_stay_text_in_the_terminal_and_in_plots(cli, tmp_path):
    scenario = write(tmp_path, '"macro"', '"[red]$x_\\u001b"')
    assert cli("solve", scenario, "--out", "r.json").status == 0
    assert cli("plot", "r.json").status == 0
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    done = cli("solve", scenario, "--method", "[red]\x1b")
    assert "[red]" in done.err and "\x1b" not in done.err


def test_plot_refuses_before_it_solves(cli, tmp_path):
    assert "image format" in cli("plot", "multitier", "--out", "a.txt").err
    assert "did you mean 'placement'" in cli("plot", "multitier", "--panel", "place").err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", problem_names())
def test_init_writes_a_scenario_that_loads_and_never_replaces_one(cli, name):
    assert cli("init", name).status == 0
    assert cc.load(f"{name}.toml").name == name
    assert "--force" in cli("init", name).err


def test_init_names_a_wrong_key(cli, tmp_path):
    (tmp_path / "log.txt").write_text("a\nb\na\n")
    assert "did you mean 'item'" in cli("init", "--from", "log.txt", "--set", "itme=1").err
    assert cli("init", "--from", "log.txt", "--set", "log=1").status == 2


def test_list_shows_the_methods_and_their_options(cli):
    assert all(f"{name}: " in cli("list").out for name in problem_names())
    assert "step_exponent=0.51" in cli("list", "multitier").out


@pytest.mark.parametrize("name", [name for name in problem_names() if name != "cran"])
def test_explain_describes_each_methods_subproblems(cli, name):
    methods = definition(name).methods
    usable = {m.subproblems: key for key, m in methods.items() if key != "equal-cache"}
    for method in usable.values():  # the preset's caches are unequal
        done = cli("explain", name, "--method", method)
        wanted = "cones" if methods[method].subproblems else "solves no convex subproblem"
        assert done.status == 0 and wanted in done.out, (method, done.err)


def test_explain_gives_sizes_cones_and_equations(cli):
    text = " ".join(cli("explain", "multitier", "--method", "bsum").out.split())
    assert "capacity 1 affine == constant Ye (5)" in text
    assert "500 second-order of size 3" in text
