"""`cran` against the conic solver, known optima, brute force and simulation."""

import tomllib
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.cran.backhaul import BITS, PROXIMAL
from cvxcache.families.cran.channels import rayleigh
from cvxcache.families.cran.closed_form import Lagrangian
from cvxcache.families.cran.comparisons import draw
from cvxcache.families.cran.definition import DEFINITION
from cvxcache.families.cran.dual import solve_dual


def preset(samples):
    scenario = tomllib.loads(DEFINITION.preset.read_text())
    scenario["channels"]["samples"] = samples
    return cc.load(scenario)


def network(gains, stations, antennas, samples=1, **more):
    channels = rayleigh(np.array(gains), samples, antennas, np.random.default_rng(3))
    data = {"file_size": 10.0, "cache_budget": 4.0, "power": 1.0, "noise": 1.0} | more
    return cc.Cran(channels=channels, stations=stations, **data)


FILES = network([30, 5, 10], [2, 1], (2, 4), 2, popularity=[[0.8, 0.2], [0.4, 0.6]])
UNEQUAL = replace(FILES, popularity=[0.5, 0.3, 0.2], file_size=[[10, 20, 5], [8, 30, 6]])


@pytest.mark.parametrize("momentum", [True, False])
@pytest.mark.parametrize("model", [preset(2), FILES, UNEQUAL], ids=["paper", "files", "drawn"])
def test_the_dual_method_and_cvxpy_agree_on_15(model, momentum):
    conic = cc.subproblem(model, "proximal").solve()
    answer = solve_dual(
        Lagrangian(model, model.start(), PROXIMAL, 1.0, free=True), momentum=momentum
    )
    assert answer.converged
    assert BITS * answer.value == pytest.approx(conic.objective, rel=1e-5)
    assert BITS * min(answer.duals) == pytest.approx(conic.objective, rel=1e-5)
    assert answer.point["cache"] == pytest.approx(conic.point["cache"], abs=0.05)
    assert model.objective(answer.point) >= conic.objective


@pytest.mark.parametrize("name", ["joint", "proximal", "delivery"])
def test_each_builder_is_a_tight_bound(name):
    report = cc.audit(network([30, 5, 10], [2, 1], (2, 3)), name)
    assert report.passed, str(report)


def test_both_engines_take_the_same_steps():
    options = {"proximal": (1, 1, 1), "accuracy": 0}
    dual, conic = (
        cc.solve(FILES, "sca", engine=engine, options=options, max_iterations=4, tolerance=1e-7)
        for engine in ("closed-form", "cvxpy")
    )
    assert list(dual.history) == pytest.approx(list(conic.history), rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_conic_solver_cannot_improve_on_best(seed):
    model = draw(np.random.default_rng(seed), 4 * seed + 1)
    best = cc.solve(model)
    polished = cc.solve(model, "sca", engine="cvxpy", start=best.variables, max_iterations=2)
    assert polished.objective <= best.objective * (1 + 2e-5)
    assert best.metrics["stationarity"] < 2e-5


def test_one_cluster_reaches_the_optimum_of_its_convex_form():
    """With no rank limit, one sample of one cluster is convex in V Vᴴ, the rate and rate·cache."""
    model = network([40, 10, 3], [3], (2, 2))
    covariance, rate = cp.Variable((2, 2), hermitian=True), cp.Variable()
    saved = cp.Variable(3, nonneg=True)
    limits = [covariance >> 0, cp.real(cp.trace(covariance)) <= 1, cp.sum(saved) <= 0.4 * rate]
    for k, h in enumerate(model.channels[0]):
        limits.append(rate - saved[k] <= cp.log_det(np.eye(2) + h @ covariance @ h.conj().T))
    optimum = BITS * cp.Problem(cp.Maximize(rate), limits).solve(cp.SCS, eps=1e-8)
    assert cc.solve(model).objective == pytest.approx(optimum, rel=1e-5)
    assert cc.solve(model, "sca", tolerance=1e-7).objective == pytest.approx(optimum, rel=1e-4)


def test_best_matches_brute_force_with_single_antennas():
    model = network([50, 8, 12], [2, 1], (1, 1), samples=5)
    gain = abs(model.channels[:, :, 0, 0, None]) ** 2
    share = np.array([1, 1, -1])[:, None] * np.linspace(0, 1, 21) + np.array([0, 0, 1])[:, None]
    information = np.log2(1 + gain * share / (1 + gain * (1 - share)))
    first, second = np.triu_indices(201)
    caches = np.stack([first, second - first, 200 - second], axis=1) * 0.4 / 200
    rates = information / (1 - caches)[:, None, :, None]
    brute = (rates[:, :, :2].min(axis=2) + rates[:, :, 2]).max(axis=2).mean(axis=1).max()
    assert brute * (1 - 1e-6) <= cc.solve(model).objective <= brute * (1 + 1e-3)


def test_time_division_of_single_stations_is_water_filling():
    model = network([9, 2], [1, 1], (2, 3), samples=2, cache_budget=0)
    modes = np.linalg.svd(model.channels, compute_uv=False) ** 2
    shares = np.linspace(0, 1, 2001)[:, None] * [1, -1] + [0, 1]
    capacity = np.log2(1 + modes[:, :, None] * shares).sum(axis=3).max(axis=2)
    result = cc.solve(model, "time-division")
    assert result.metrics["sample_rates"] == pytest.approx(capacity.diagonal(), rel=1e-5)
    assert result.metrics["time_shared_rates"] == pytest.approx(capacity.mean(axis=1), rel=1e-5)


def test_the_information_agrees_with_sent_symbols():
    result = cc.solve(FILES, "sca", max_iterations=5)
    simulation = cc.simulate(result, samples=100_000, confidence=0.999)
    assert simulation.agrees
    assert all(e.high - e.low < 0.25 * e.predicted for e in simulation.estimates)


def test_the_papers_setting_passes_70_on_fresh_channels():
    """A quick guard; benchmarks/cran.py measures the full size."""
    result = cc.solve(preset(8), tolerance=1e-4, options={"fresh": 8})
    assert result.metrics["fresh_rate"] - 3 * result.metrics["fresh_standard_error"] > 70
