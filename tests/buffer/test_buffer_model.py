"""The delay model: its values by hand, its limits, and what it refuses."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.core.storage import to_json

POINT = {
    "placement": np.array([[0.5, 1, 0, 0, 0], [1, 1, 0, 1, 0]]),
    "bandwidth": np.array([1.5e6, 0.5e6]),
}


def test_the_delay_and_the_metrics_by_hand(small):
    # The picos cache 4 and 9 Mbit, keep 2 Mbit of buffer each, and miss 1.8 and 0.8 Mbit.
    model = replace(small, access_cost=[2, 3], macro_access_cost=5)
    metrics = model.metrics(POINT)
    assert metrics["fronthaul_delay"] == pytest.approx(0.3 * 1.8 / 1.5 + 0.5 * 0.8 / 0.5)
    assert metrics["buffer_delay"] == pytest.approx(0.2 * 1.8 / 2 + 0.2 * 0.8 / 2)
    assert model.objective(POINT) == pytest.approx(1.42)
    assert metrics["access_delay"] == pytest.approx(10 * 3.2 / 2)
    assert metrics["total_delay"] == pytest.approx(17.42)
    assert metrics["hit_ratio"] == pytest.approx((0.6 + 0.9) / 2)
    assert metrics["cache"] == pytest.approx([4e6, 9e6])
    assert metrics["buffer"] == pytest.approx([2e6, 2e6])


def test_without_access_costs_the_total_is_unknown(small):
    assert small.metrics(POINT)["total_delay"] is None


def test_misses_with_no_bandwidth_or_no_buffer_take_for_ever(small):
    assert small.objective({**POINT, "bandwidth": np.array([2e6, 0])}) == np.inf
    assert replace(small, storage=[4e6, 11e6]).objective(POINT) == np.inf


@pytest.mark.parametrize(
    ("label", "name", "index", "value", "excess"),
    [
        ("storage", "placement", (0, 4), 1, 1),
        ("nonnegative", "placement", (0, 2), -0.25, 0.25),
        ("at most one", "placement", (1, 2), 1.5, 0.5),
        ("bandwidth", "bandwidth", 1, 1.5e6, 0.5),
        ("nonnegative bandwidth", "bandwidth", 1, -2e5, 0.1),
    ],
)
def test_each_violation_is_named(small, label, name, index, value, excess):
    point = {key: array.copy() for key, array in POINT.items()}
    point[name][index] = value
    found = {key: size for key, size in small.violations(point).items() if size}
    assert found == {label: pytest.approx(excess)}


def test_stationarity_vanishes_only_at_the_optimum(small):
    assert small.stationarity(cc.solve(small).variables) < 1e-9
    for method in ("equal-bandwidth", "half-buffer"):
        assert small.stationarity(cc.solve(small, method).variables) > 1e-2


def test_a_model_survives_json(small):
    for model in (small, cc.load("buffer")):
        copy = cc.Buffer.from_data(json.loads(to_json(model.to_data())))
        assert to_json(copy.metrics(copy.start())) == to_json(model.metrics(model.start()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bandwidth": 0}, "bandwidth: must be greater than 0"),
        ({"storage": [1e6, 0]}, r"storage\[1\]: must be greater than 0"),
        ({"storage": [1, 2, 3]}, r"storage: expected shape \(2\)"),
        ({"sizes": 0}, "sizes: must be greater than 0"),
        ({"sizes": "large"}, "sizes: expected a real number"),
        ({"buffer_delay": -1}, "buffer_delay: must be at least 0"),
        ({"fronthaul_cost": None}, "fronthaul_cost: missing"),
        ({"fronthaul_cost": []}, "at least one pico"),
        ({"geometry": {}}, "geometry: expected"),
        ({"macro_access_cost": 1}, "needs the picos' access_cost"),
    ],
)
def test_bad_arguments_are_named(small, change, message):
    with pytest.raises(cc.InputError, match=message):
        replace(small, **change)


def test_geometry_and_coefficients_do_not_mix(small):
    with pytest.raises(cc.InputError, match="fronthaul_cost: follows from geometry"):
        replace(small, geometry=cc.load("buffer").geometry)


def test_work_too_large_for_memory_is_refused(small, monkeypatch):
    model = replace(small, popularity=np.ones(10_000), sizes=1e6)
    monkeypatch.setattr("cvxcache.core.memory.memory_limit", lambda: 1e7)
    with pytest.raises(cc.InputError, match="closed-form engine"):
        cc.solve(model, "sca")
    with pytest.raises(cc.InputError, match="10,000 files at 100 picos"):
        replace(model, fronthaul_cost=np.ones(100), storage=1e6)
