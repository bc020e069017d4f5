"""Floors on the clusters' rates, added constraints on the caches, and the time limit."""

import re

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.cran import allocation
from cvxcache.families.cran.region import Region

ENGINES = [("best", None), ("sca", "closed-form"), ("sca", "cvxpy")]


def parallel(**changes):
    """Two single stations on their own antennas: R = log2(1 + gain × power) / missing."""
    channels = np.sqrt([[[[63.0, 0]], [[0, 7.0]]]])
    data = {"stations": [1, 1], "file_size": 10, "cache_budget": 4, "power": 1, "noise": 1}
    return cc.Cran(channels=channels, **data | changes)


def parallel_rates():
    """Return both rates of `parallel` over a grid of all designs."""
    power, cached = np.meshgrid(np.linspace(0, 1, 4001), np.linspace(0, 0.4, 201))
    return np.log2(1 + 63 * power) / (1 - cached), np.log2(8 - 7 * power) / (0.6 + cached)


@pytest.mark.parametrize(("method", "engine"), ENGINES)
def test_a_floor_reaches_the_optimum_of_a_grid(method, engine):
    first, second = parallel_rates()
    result = cc.solve(parallel(min_cluster_rate=[0, 4.5]), method, engine=engine, tolerance=2e-6)
    assert result.status == "converged" and result.metrics["cluster_rates"][1] >= 4.5 - 1e-6
    assert result.objective == pytest.approx((first + second)[second >= 4.5].max(), rel=5e-4)
    assert result.metrics["stationarity"] < 1e-4


@pytest.mark.parametrize(("method", "engine"), ENGINES)
def test_an_unreachable_floor_gives_the_highest_found(method, engine):
    with pytest.raises(cc.InputError, match=r"min_cluster_rate: .* clusters 9 bit") as error:
        cc.solve(parallel(min_cluster_rate=9), method, engine=engine)
    highest = float(re.search(r"found is ([\d.]+)", str(error.value))[1])
    assert 0 <= np.minimum(*parallel_rates()).max() - highest < 0.011
    reached = cc.solve(parallel(min_cluster_rate=highest), method, engine=engine, tolerance=1e-3)
    assert reached.metrics["cluster_rates"].min() >= highest - 1e-6


def test_check_and_baselines_judge_the_floor():
    model = parallel(min_cluster_rate=[0, 4.5])
    unfair = cc.check(model, cc.solve(parallel()).variables, best=False)
    assert not unfair and "cluster rate" in unfair.message
    for baseline in ("uniform", "time-division"):
        with pytest.raises(cc.InputError, match="highest that this method found"):
            cc.solve(model, baseline, max_iterations=10)


def test_a_simulation_measures_the_rates_that_have_floors(small):
    result = cc.solve(small(min_cluster_rate=6.5), "sca", max_iterations=15)
    simulation = cc.simulate(result, samples=50_000, confidence=0.999)
    rates = [estimate.mean for estimate in simulation.estimates[-2:]]
    assert simulation.agrees and rates == pytest.approx(result.metrics["cluster_rates"], rel=0.05)


def test_whole_caches_and_fresh_channels_keep_the_floor(small):
    options = {"integer": True, "fresh": 2, "restarts": False}
    result = cc.solve(small(min_cluster_rate=6.5), options=options)
    assert np.all(result.variables["cache"] % 1 == 0)
    assert result.metrics["cluster_rates"].min() >= 6.5 - 1e-6
    assert result.metrics["fresh_cluster_rates"].sum() == pytest.approx(
        result.metrics["fresh_rate"]
    )


@pytest.mark.parametrize("floor", [-1, [1, 2, 3], "high", float("nan")])
def test_a_bad_floor_is_named(floor):
    with pytest.raises(cc.InputError, match="min_cluster_rate"):
        parallel(min_cluster_rate=floor)


@pytest.mark.parametrize("seed", range(12))
def test_the_cache_step_agrees_with_a_conic_solver(seed):
    rng = np.random.default_rng(seed)
    inside, roots = rng.random((2, 3)), rng.normal(size=(2, 3, 3))
    rows, equal = 1.0 * rng.integers(-1, 2, (3, 2, 3)), rng.random(3) < 0.4
    if seed % 3 == 0:  # equalities that use up the budget
        rows[0], rows[1], equal[:2] = [[1], [0]], [[0], [1]], True
    lower, upper = (
        inside + s * rng.choice([0, 0.3, 1], (2, 3), p=[0.2, 0.4, 0.4]) for s in (-1, 1)
    )
    limits = np.tensordot(rows, inside) + rng.choice([0, 0.2], 3) * ~equal
    budget = inside.sum()
    region = Region(lower=lower, upper=upper, budget=budget, rows=rows, limits=limits, equal=equal)
    gradient, stiff = rng.normal(size=(2, 3)), rng.normal(size=(1, 2, 3))
    found = region.maximise(gradient, roots.mT @ roots, inside, stiff)

    x = cp.Variable((2, 3))
    step, used = x - inside, rows.reshape(3, -1) @ cp.vec(x, "C")
    value = cp.vdot(gradient, step) - cp.square(cp.vdot(stiff[0], step)) / 2
    value -= sum(cp.sum_squares(root @ step[f]) for f, root in enumerate(roots)) / 2
    within = [x >= lower, x <= upper, cp.sum(x) <= budget, used <= limits]
    optimum = cp.Problem(cp.Maximize(value), [*within, cp.multiply(equal, used - limits) == 0])
    optimum.solve(cp.CLARABEL)
    x.value = found
    assert region.excess(found) < 1e-8 and value.value == pytest.approx(optimum.value, abs=1e-6)


@pytest.mark.parametrize(
    ("constraint", "without", "cache"),
    [
        (lambda v: v["cache"] <= 5, [], [4, 0]),
        (lambda v: v["cache"] <= 3, [], [3, 1]),
        (lambda v: v["cache"][0] == v["cache"][1], [], [2, 2]),
        (lambda v: np.array([1, 2]) @ v["cache"] <= 7, ["cache budget"], [7, 0]),
    ],
)
def test_linear_constraints_stay_in_the_fast_search(constraint, without, cache):
    result = cc.solve(cc.extend(parallel(), constraints={"added": constraint}, without=without))
    power, missing = np.linspace(0, 1, 4001), 1 - np.array(cache) / 10
    optimum = (1 / missing @ np.log2([1 + 63 * power, 8 - 7 * power])).max()
    assert (result.status, result.engine) == ("converged", "closed-form")
    assert result.objective == pytest.approx(optimum, rel=1e-5)


def test_impossible_and_unbounded_changes_are_refused():
    with pytest.raises(cc.InputError, match="'much': no caches meet"):
        cc.solve(cc.extend(parallel(), constraints={"much": lambda v: cp.sum(v["cache"]) >= 5}))
    with pytest.raises(cc.InputError, match="unbounded"):
        cc.solve(cc.extend(parallel(), without=["cache budget"]))


def test_the_stationarity_gives_way_to_the_time_limit(small, monkeypatch):
    monkeypatch.setattr(allocation, "_GRACE", 0.0)
    result = cc.solve(small(), time_limit=0)
    assert result.metrics["stationarity"] is None and "no time was left" in result.notes[0]
