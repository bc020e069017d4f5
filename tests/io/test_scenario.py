"""Scenario files: where they are found, what they mean, and how they are refused."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.io import documents, logs
from cvxcache.io.files import Files
from cvxcache.io.scenario import build_model, read_scenario
from cvxcache.io.validation import validated
from cvxcache.schema.tables import PopularityTable, Table
from cvxcache.schema.units import Number


def test_data_is_found_beside_the_scenario(write, scenario_text):
    write("A title\n\nb\na\nb\n", "study/data.csv")
    model = cc.load(write(scenario_text, "study/s.toml"))
    assert model.popularity == pytest.approx([2 / 3, 1 / 3])
    assert model.scenario["popularity"] == {"requests": "data.csv"}
    assert cc.solve(model, method="uniform").notes == (
        "data.csv: skipped 1 title row above the data",
    )
    assert pickle.loads(pickle.dumps(model)).remarks == model.remarks


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows(write, scenario_text, encoding):
    write("a\nb\nb\n", "logs/data.csv")
    text = scenario_text.replace('"data.csv"', r"'logs\data.csv'") + 'name = "côte"\n'
    model = cc.load(write(text.replace("\n", "\r\n").encode(encoding), "s.toml"))
    assert model.scenario["tiers"][0]["name"] == "côte"
    assert model.popularity == pytest.approx([1 / 3, 2 / 3])


def test_a_mapping_may_hold_arrays_and_paths_and_is_copied(write, scenario):
    scenario["popularity"] = {"values": np.array([1, 3])}
    scenario["tiers"][0]["power"] = np.float32(2)
    model = cc.load(scenario)
    scenario["popularity"] = {"counts": write("a,1\nb,3\n")}
    assert model.scenario["popularity"] == {"values": [1, 3]}
    assert cc.load(scenario).popularity == pytest.approx(model.popularity)


def test_a_file_hides_a_preset_and_a_folder_does_not(tmp_path, monkeypatch, write, scenario_text):
    monkeypatch.chdir(tmp_path)
    Path("multitier").mkdir()
    assert len(cc.load("multitier").popularity) == 500
    with pytest.raises(cc.InputError, match="is a folder"):
        cc.load("./multitier")
    Path("multitier").rmdir()
    write("a\n")
    write(scenario_text, "multitier")
    assert len(cc.load("multitier").popularity) == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("multiteir", "no such file or preset; did you mean 'multitier'"),
        ("study", "did you mean 'study.toml'"),
        ("stduy.toml", "stduy.toml: no such file; did you mean 'study.toml'"),
        ("nowhere/study.toml", "the folder nowhere is missing"),
        ("x" * 5000 + ".toml", "cannot be read"),
        ("a\0.toml", "not the name of a file"),
        (3, "expected a path, a preset's name or a mapping"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_missing_scenario(tmp_path, monkeypatch, write, source, message):
    monkeypatch.chdir(tmp_path)
    write("", "study.toml")
    with pytest.raises(cc.InputError, match=message):
        cc.load(source)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cache =", "cahce =", "tiers[0].cahce: unknown key; did you mean 'cache'?"),
        ("requests", "request", "popularity.request: unknown key; did you mean 'requests'?"),
        ("[popularity]", "[popularty]", "popularty: unknown key; did you mean 'popularity'?"),
        ("problem", "Problem", "Problem: unknown key; did you mean 'problem'?"),
        ('"multitier"', '"multi-tier"', "unknown problem 'multi-tier': did you mean 'multitier'?"),
        ("cache = 1", "cache = 1\npath_loss_exponent = 3", "move it to the top of the file"),
        ("4.0", "4.0\nzipf = 1", "zipf: unknown key; it belongs under popularity"),
        ("4.0", "4.0\nformat_version = 2", "has format_version 2, and this cvxcache reads up to 1"),
        ("power = 1.0\n", "", "tiers[0].power: missing"),
        ("power = 1.0", "power = nan", "tiers[0].power: must be a finite number, got nan"),
        ("power = 1.0", "power = -1.0", "tiers[0].power: must be greater than 0, got -1.0"),
        ("power = 1.0", "power = true", "tiers[0].power: expected a number, got true"),
        ("power = 1.0", "power = 1" + "0" * 400, "tiers[0].power: "),
        ("power = 1.0", 'power = "20 MHz"', "tiers[0].power: 'MHz' is not a unit for a power"),
        ("4.0", '"4.0"', "path_loss_exponent: expected a number, got '4.0'; remove the quotes"),
        ("4.0", "2", "path_loss_exponent: must be greater than 2"),
        ("[[tiers]]", "[tiers]", "write [[tiers]], with double brackets"),
        ("data.csv", "date.csv", "date.csv: no such file; did you mean 'data.csv'?"),
        ("data.csv", ".", "is a folder"),
        ("power = 1.0", "power = 46 dBm", "in `power = 46 dBm`; put a quantity in quotes"),
        ("power = 1.0", "power = 1,5", "line 9: not valid TOML"),
        ("power = 1.0", "power = 1.0\npower = 2.0", "give each key once"),
        ('"data.csv"', "“data.csv”", "use straight quotes"),
        ("data.csv", r"C:\Users\data.csv", "write a path with /"),
        ("4.0", "[" * 40 + "]" * 40, "nested more than 32 levels"),
        ("4.0", "[" * 5000, "nested more than 32 levels"),
        ("power", "a." * 50_000 + "a", "nested more than 32 levels"),
        ("4.0", "1" * 5000, "too many digits"),
    ],
    ids=lambda value: value[:25],
)
def test_one_message_names_the_file_and_field(write, scenario_text, cli, old, new, message):
    write("a\nb\n")
    path, out = write(scenario_text.replace(old, new), "s.toml"), write("kept", "out.json")
    done = cli("solve", path, "--out", out)
    assert (done.status, done.out, out.read_text()) == (2, "", "kept")
    assert done.err.startswith(f"error: {path}: ")
    assert done.err.count("\n") == 1
    assert message in done.err


@pytest.mark.parametrize(
    ("popularity", "message"),
    [
        ({}, "popularity: give one of"),
        ({"zipf": 1, "files": 2, "values": [1]}, "not both `zipf` and `values`"),
        ({"zipf": 1}, "popularity.files: missing"),
        ({"zipf": 1, "files": 2.5}, "popularity.files: expected a whole number, got 2.5"),
        ({"zipf": 1, "files": 1e15}, "popularity.files: .* would need about"),
        ({"zipf": -1, "files": 2}, "popularity.zipf: must be at least 0"),
        ({"values": [1, math.nan]}, r"popularity.values\[1\]: must be a finite number"),
        ({"values": [0, 0]}, "popularity.values: needs at least one positive"),
        ({"values": []}, "popularity.values: needs at least one positive"),
        ({"values": [1], "item": 1}, "popularity.item: does not go with `values`"),
        ({"values": [1, 2], "names": ["a"]}, "popularity.names: expected 2 names"),
        ({"values": [1, 2], "names": ["a", "a"]}, "'a' is used more than once"),
        ({"values": [1, 2], "size": [1]}, "popularity.size: expected 2 sizes"),
        ({"values": [1, 2], "size": [1, -1]}, r"popularity.size\[1\]: must be .* greater than 0"),
        ({"values": [1], "size": math.inf}, "popularity.size: must be a finite number"),
        ({"values": [1], "size": "bytes"}, "popularity.size: expected a size"),
    ],
)
def test_bad_popularity(scenario, popularity, message):
    with pytest.raises(cc.InputError, match=message):
        cc.load(scenario | {"popularity": popularity})


@pytest.mark.parametrize(
    ("keys", "bits"),
    [
        ({"zipf": 0, "files": 2, "size": 3}, [3, 3]),
        ({"values": [1, 1], "size": 2, "size_unit": "MB"}, [16e6, 16e6]),
        ({"values": [1, 1], "size": [3, "1 KiB"], "size_unit": "B"}, [24, 8192]),
        ({"counts": "data.csv", "size": 3, "size_unit": "B"}, [40, 56]),
        ({"counts": "data.csv", "size_unit": "bit"}, [5, 7]),
        ({"counts": "data.csv", "size": 3.0}, [3, 3]),
        ({"counts": "data.csv", "size": "1 kB"}, [8000, 8000]),
    ],
)
def test_sizes_are_in_bits(write, keys, bits):
    files = Files(write("item,count,size\na,1,5\nb,1,7\n").parent)
    assert files.demand(PopularityTable(**keys), sizes=True).sizes.tolist() == bits


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"values": [1]}, "popularity.size: missing"), ({"counts": "data.csv"}, "size_unit: missing")],
)
def test_sizes_are_never_assumed(write, keys, message):
    files = Files(write("item,count,size\na,1,5\n").parent)
    with pytest.raises(cc.InputError, match=message):
        files.demand(PopularityTable(**keys), sizes=True)


def test_builds_share_a_parsed_file_until_it_changes(write, scenario_text, monkeypatch):
    log, opened, open_sheet = write("A title\n\na\nb\n"), [], logs.open_sheet
    monkeypatch.setattr(logs, "open_sheet", lambda *a, **k: opened.append(a) or open_sheet(*a, **k))
    table, folder = read_scenario(write(scenario_text, "s.toml"))
    files = Files(folder)
    first, second = build_model(table, files), build_model(table, files)
    assert (len(opened), files.paths) == (1, {"data.csv": log})
    assert len(first.remarks) == len(second.remarks) == 1
    write("a\nb\nc\n")
    third = build_model(table, files)
    assert (len(third.popularity), third.remarks) == (3, ())


def test_errors_inside_unions_name_the_side_that_was_meant():
    class Disc(Table):
        radius: Number

    class Layout(Table):
        cells: dict[str, Number | Disc | list[Disc]]

    with pytest.raises(cc.InputError, match=r"^cells.a\[0\].raduis: .* did you mean 'radius'"):
        validated(Layout, {"cells": {"a": [{"raduis": 1}]}})
    with pytest.raises(cc.InputError, match=r"^cells.a.radius: expected a number"):
        validated(Layout, {"cells": {"a": {"radius": []}}})
    with pytest.raises(cc.InputError, match=r"^cells.a: expected a number or a table or a list"):
        validated(Layout, {"cells": {"a": "x"}})


def test_an_overflow_while_building_is_bad_input(scenario, monkeypatch):
    monkeypatch.setattr(Files, "demand", lambda *_, **__: 1e300**2)
    with pytest.raises(cc.InputError, match="too large to compute with"):
        cc.load(scenario)


def test_limits_on_size_and_nesting(write, scenario, monkeypatch):
    scenario["tiers"].append(scenario)
    with pytest.raises(cc.InputError, match="nested more than 32"):
        cc.load(scenario)
    monkeypatch.setattr(documents, "LARGEST_TOML", 1e3)
    with pytest.raises(cc.InputError, match="over the limit"):
        cc.load(write("#" * 2000, "s.toml"))
