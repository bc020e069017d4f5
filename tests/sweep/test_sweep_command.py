"""`cvxcache sweep`."""

import csv
import json
from pathlib import Path

import pytest

import cvxcache as cc


@pytest.fixture
def sweep(cli, scenario):
    return lambda *more: cli("sweep", scenario.name, "--workers", 0, "--method", "iid", *more)


def test_it_writes_the_table_and_the_plot_and_a_rerun_resumes(sweep, scenario):
    arguments = ("--vary", "popularity.zipf=0.4,0.8", "--method", "best,uniform", "--seeds", 2)
    arguments += ("--set", "tiers[*].cache=3", "--out", "t.csv", "--plot", "t.png")
    first = sweep(*arguments)
    written = Path("t.csv").read_text()
    expected = cc.sweep(
        scenario,
        {"popularity.zipf": [0.4, 0.8]},
        fixed={"tiers[*].cache": 3},
        methods=["iid", "best", "uniform"],
        seeds=2,
        workers=0,
    )
    rows = list(csv.DictReader(written.splitlines()))
    assert [float(row["objective"]) for row in rows] == list(expected["objective"])
    assert first.status == 0 and "95% interval" in first.out
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")
    assert "12 points: 12 reused, 0 failed; saved in t.sweep.jsonl" in sweep(*arguments).err
    assert Path("t.csv").read_text() == written


@pytest.mark.parametrize(
    ("argument", "values"),
    [
        ("popularity.zipf=0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("tiers[0].cache=1:3, 8", [1, 2, 3, 8]),
        ("tiers[0].cache=5:0:-2", [5, 3, 1]),
        ("tiers[0].power=46 dBm,20", ["46 dBm", 20]),
        ('tiers[0].name="a,b",007,x=y', ["a,b", "007", "x=y"]),
        ("tiers[0].cache,tiers[1].cache=[4,2],[6,3]", [4, 6]),
    ],
)
def test_values_are_read_as_typed(sweep, argument, values):
    printed = json.loads(sweep("--vary", argument, "--json").out)
    assert printed["format_version"] == 1
    assert [repr(row[printed["columns"][0]]) for row in printed["rows"]] == list(map(repr, values))


@pytest.mark.parametrize(("text", "seeds"), [("2", [0, 1]), ("7,", [7]), ("4:5,9", [4, 5, 9])])
def test_seeds_are_a_count_or_a_list(sweep, text, seeds):
    assert [
        row["seed"] for row in json.loads(sweep("--seeds", text, "--json").out)["rows"]
    ] == seeds


def test_a_failed_point_is_reported_and_the_rest_are_written(sweep):
    done = sweep("--vary", "tiers[0].cache=-1,2", "--out", "t.csv", "--plot", "t.png")
    assert done.status == 1 and "failed at tiers[0].cache=-1, method=iid: " in done.err
    rows = csv.DictReader(Path("t.csv").read_text().splitlines())
    assert [row["status"] for row in rows] == ["failed", "converged"]


def test_a_data_file_is_never_replaced(sweep, logged):
    Path("other.txt").write_text(before := Path("log.txt").read_text())
    vary = ("--vary", "popularity.requests=other.txt")
    for name, more in [("log.txt", ()), ("other.txt", vary)]:
        assert sweep("--out", name, *more).status == 2 and Path(name).read_text() == before


def test_names_stay_text_in_the_terminal(sweep):
    out = sweep("--vary", 'tiers[0].name==1+1,[red],$x_,"\\u001b[2J"').out
    assert [line.split()[0] for line in out.splitlines()[2:]] == [
        "=1+1",
        "[red]",
        "$x_",
        r"\x1b[2J",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--vary", "popularity.zipf"), "expected KEY=VALUES"),
        (("--vary", "popularity.zipf=1:0"), "has no values"),
        (("--vary", "popularity.zipf=0:1:0"), "has no values"),
        (("--vary", "popularity.zipf=0:1:1e-15"), "coarser grid"),
        (("--vary", "popularity.zipf=1", "--vary", "popularity.zipf=2"), "given twice"),
        (("--vary", "popularity.zip=1,2"), "did you mean 'zipf'"),
        (("--seeds", "many"), "seeds"),
        (("--option", "nothing=1"), "unknown option"),
        (("--out", "missing/t.csv"), "does not exist"),
        (("--plot", "t.doc"), "image format"),
        (("--out", "t.csv", "--store", "t.csv"), "different files"),
        (("--out", "small.toml"), "small.toml"),
        (("--store", "small.toml"), "small.toml"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(sweep, scenario, arguments, message):
    before = scenario.read_text()
    done = sweep(*arguments)
    assert (done.status, done.out) == (2, "") and message in done.err
    assert list(Path().iterdir()) == [Path(scenario.name)] and scenario.read_text() == before
