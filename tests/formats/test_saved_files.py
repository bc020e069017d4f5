"""Files that a release saved open, whole, in this one. Never rewrite those in `v1`."""

import json
from pathlib import Path

import pytest

import cvxcache as cc
from cvxcache.sweeps.store import Store

SAVED = Path(__file__).parent / "v1"
PROBLEMS = sorted(path.stem for path in SAVED.glob("*.toml"))


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_scenario_loads(name):
    assert cc.load(SAVED / f"{name}.toml").name == name


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_result_keeps_its_meaning(name):
    saved = json.loads((SAVED / f"{name}.json").read_text(encoding="utf-8"))
    result = cc.load_result(SAVED / f"{name}.json")
    point = result.model.decode(result.variables)
    assert result.model.objective(point) == pytest.approx(saved["objective"], rel=1e-9)
    assert list(result.history) == saved["history"]["objective"]


def test_a_sweep_keeps_every_point():
    path = SAVED / "points.sweep.jsonl"
    _, *points = map(json.loads, path.read_text(encoding="utf-8").splitlines())
    assert [Store(path).get(p["fingerprint"])["columns"] for p in points] == [
        p["columns"] for p in points
    ]
    assert len(points) == 2
