"""Scenario files, logs with sizes, the command line and the plots."""

import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.buffer.definition import DEFINITION


def coefficients(*picos):
    return {
        "problem": "buffer",
        "bandwidth": 2e6,
        "buffer_delay": 0.2,
        "popularity": {"values": [2, 5, 0, 2, 1], "size": [4e6, 2e6, 1e6, 3e6, 8e6]},
        "picos": list(picos),
    }


def test_given_coefficients_replace_the_geometry(small):
    scenario = coefficients(
        {"name": "north", "storage": 6e6, "fronthaul_cost": 0.3, "access_cost": 2},
        {"storage": 11e6, "fronthaul_cost": 0.5, "access_cost": 3},
    )
    result = cc.solve(cc.load(scenario | {"macro": {"access_cost": 5}}))
    assert result.objective == pytest.approx(cc.solve(small).objective)
    assert result.metrics["access_delay"] == pytest.approx(16)
    assert list(result.names["picos"]) == ["north", "pico 2"]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({}, r"picos\[1\].fronthaul_cost: missing"),
        ({"fronthaul_cost": 1, "radius": 5}, r"picos\[1\].radius: is geometry"),
        ({"fronthaul_cost": 1, "access_cost": 5}, r"picos\[0\].access_cost: missing"),
    ],
)
def test_partial_coefficients_are_named(second, message):
    with pytest.raises(cc.InputError, match=message):
        cc.load(coefficients({"storage": 1, "fronthaul_cost": 1}, {"storage": 1} | second))


def test_megabits_megahertz_and_written_units_agree(scenario):
    plain = cc.solve(cc.load(scenario))
    for bandwidth, size, storage, hertz in [
        (10, 10, 1000, 1e6),
        ("10 MHz", "10 Mbit", "125 MB", 1),
    ]:
        scenario["bandwidth"], scenario["popularity"]["size"] = bandwidth, size
        scenario["picos"] = [pico | {"storage": storage} for pico in scenario["picos"]]
        result = cc.solve(cc.load(scenario))
        assert result.objective == pytest.approx(plain.objective, rel=1e-12)
        assert result.metrics["total_delay"] == pytest.approx(plain.metrics["total_delay"])
        assert result.variables["placement"] == pytest.approx(plain.variables["placement"])
        assert result.variables["bandwidth"] * hertz == pytest.approx(plain.variables["bandwidth"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[561.0, -457.0]", "[300.0, -300.0]", ["picos[2]", "overlaps", "picos[1]"]),
        ("[561.0, -457.0]", '[900.0, 0.0]\nname = "quay"', ["picos[2]", "quay", "outside"]),
        ("[218.0, -230.0]", "[0, 0]", ["picos[1]", "macro station"]),
        ("bandwidth = 10e6", "bandwidth = 0", ["bandwidth", "greater than 0"]),
        ("storage = 1e9  #", "storage = 0  #", ["picos[0]", "storage", "greater than 0"]),
        ("noise = 4e-14", "", ["noise: missing"]),
        ("3.76", "376", ["signal-to-noise", "path_loss_exponent"]),
        ("size = 10e6", "", ["size"]),
        ("power = 40.0", "power = 40.0\naccess_cost = 1", ["macro.access_cost"]),
    ],
)
def test_a_bad_scenario_exits_with_its_cause(cli, tmp_path, old, new, words):
    path = tmp_path / "bad.toml"
    path.write_text(DEFINITION.preset.read_text().replace(old, new))
    done = cli("solve", path)
    assert (done.status, done.out) == (2, "")
    assert all(word in done.err for word in words), done.err


def test_cells_may_touch(scenario):
    scenario["picos"][1]["position"], scenario["picos"][2]["position"] = [550, 0], [850, 0]
    assert cc.solve(cc.load(scenario)).gap < 1e-9


def test_the_adaptsize_log_with_its_real_sizes(shared, scenario):
    path = shared / "data" / "adaptsize_request.txt"
    counts, largest = Counter(), {}
    for _, item, size in map(str.split, path.read_text().splitlines()):
        counts[item] += 1
        largest[item] = max(largest.get(item, 0), int(size))
    scenario["popularity"] = {"requests": str(path), "item": 2, "size": 3}
    with pytest.raises(cc.InputError, match="size_unit"):
        cc.load(scenario)
    scenario["popularity"]["size_unit"] = "bytes"
    model = cc.load(scenario)
    assert list(model.file_names) == list(counts)
    assert model.sizes.tolist() == [8 * size for size in largest.values()]
    assert model.popularity == pytest.approx(np.array(list(counts.values())) / counts.total())
    result = cc.solve(model)
    assert result.gap < 1e-9
    assert any("1,079" in note and "largest" in note for note in result.notes)
    assert cc.solve(model, "icp").objective == pytest.approx(result.objective, rel=1e-8)
    assert 0 < result.objective < cc.solve(model, "half-buffer").objective


def test_solve_save_check_and_simulate_from_the_command_line(cli, tmp_path):
    saved = tmp_path / "result.json"
    answer = json.loads(cli("solve", "buffer", "--json", "--out", saved).out)
    assert np.shape(answer["variables"]["placement"]) == (3, 1000)
    assert sum(answer["variables"]["bandwidth"]) == pytest.approx(10e6)
    loaded = cc.load_result(saved)
    assert loaded.model.objective(loaded.variables) == answer["objective"]
    assert cli("check", "buffer", saved).status == 0
    assert "access cost, macro" in cli("simulate", "buffer", "--samples", 2000).out


def test_the_closed_form_path_does_not_import_cvxpy():
    code = "import sys, cvxcache as c; c.solve(c.load('buffer')); sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("storage", [[6e6, 11e6], [6e6, 4e7], [4e7, 4e7], [5e6] * 12])
def test_the_panels_show_the_result(storage):
    from matplotlib.figure import Figure

    picos = [{"storage": size, "fronthaul_cost": 0.3} for size in storage]
    result = cc.solve(cc.load(coefficients(*picos)))
    axes = dict(zip(DEFINITION.plots, Figure().subplots(4), strict=True))
    for name, ax in axes.items():
        DEFINITION.plots[name](ax, result)
    heights = {name: sum(bar.get_height() for bar in ax.patches) for name, ax in axes.items()}
    assert heights["split"] == pytest.approx(sum(storage))
    assert heights["delay"] == pytest.approx(result.objective)
    curve, marker = axes["tradeoff"].lines[0], axes["tradeoff"].lines[min(len(storage), 10)]
    assert np.nanmin(curve.get_ydata()) == pytest.approx(marker.get_ydata()[0], rel=1e-3)
