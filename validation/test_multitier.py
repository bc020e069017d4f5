"""`multitier` against the reference values, the other engine, multistart and brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import integrate, special

import cvxcache as cc
from cvxcache.blocks import water_fill
from cvxcache.families.tiers.closed_form import maximise_surrogate
from cvxcache.families.tiers.comparisons import draw_multitier
from cvxcache.families.tiers.success import Success


@pytest.mark.parametrize("name", ["multitier", "multitier-weblog"])
def test_the_reference_values_are_met(request, scenarios, reference, name):
    if name == "multitier-weblog":  # it reads a public log
        scenarios = request.getfixturevalue("shared") / "scenarios"
    problem, wanted = cc.load(scenarios / f"{name}.toml"), reference[name]
    best = cc.solve(problem)
    assert best.objective >= wanted["best"] * (1 - 1e-5) and best.gap <= 1e-4
    assert best.bound >= wanted["best"] - 5e-9  # the reference has eight decimals
    for method, engine in [("bsum", None), ("bsum", "cvxpy"), ("most-popular", None)]:
        found = cc.solve(problem, method, engine=engine).objective
        assert found == pytest.approx(wanted[method], rel=1e-6)


@pytest.mark.parametrize("method", ["best", "bsum", "parallel-sca", "gradient-projection"])
@pytest.mark.parametrize("seed", range(4))
def test_the_engines_end_together(method, seed):
    problem = draw_multitier(np.random.default_rng([seed, 1]), 9)
    problem = replace(problem, popularity=problem.popularity + np.linspace(0.01, 0.02, 9))
    fast, conic = (
        cc.solve(problem, method, engine=engine, max_iterations=150)
        for engine in ("closed-form", "cvxpy")
    )
    assert conic.objective == pytest.approx(fast.objective, rel=1e-5)


def test_the_engines_agree_on_each_subproblem_of_a_full_run():
    problem, iterates = cc.load("multitier"), []
    cc.solve(problem, "bsum", callback=lambda it: iterates.append(it.point))
    for point, tier in product([problem.start(), *iterates[:2], iterates[-1]], range(3)):
        built = cc.subproblem(problem, "block", at=point, options={"tier": tier})
        gain, slope, offset, cost, constant = built.pieces(point)
        x = maximise_surrogate(problem, point, tier)["placement"][tier]
        value = np.sum(gain * x / (slope * x + offset) - cost * x) + constant
        assert built.solve().objective == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_no_start_passes_the_bound(seed):
    rng = np.random.default_rng([seed, 2])
    problem = draw_multitier(rng, int(rng.integers(1, 25)))
    best = cc.solve(problem)
    runs = [
        cc.solve(problem, "bsum", start=problem.start(rng), max_iterations=40) for _ in range(6)
    ]
    assert max(run.objective for run in runs) <= best.bound


@pytest.mark.parametrize("seed", range(12))
def test_brute_force_lies_between_best_and_the_bound(seed):
    rng = np.random.default_rng([seed, 3])
    problem = cc.MultiTier(
        popularity=rng.random(3),
        density=10 ** rng.uniform(-1, 1, 2),
        power=[1, 1],
        sir_threshold=10 ** rng.uniform(-3, 2, 2),
        cache=rng.integers(1, 3, 2),
        path_loss_exponent=rng.uniform(2.5, 4.5),
    )
    steps = np.array(list(product(range(41), repeat=3)))
    first, second = (steps[steps.sum(axis=1) == 40 * k] for k in problem.cache)
    table = problem.success(np.array(list(product(range(41), repeat=2))).T / 40).reshape(41, 41)
    brute = (table[first[:, None], second] @ problem.popularity).max()
    best = cc.solve(problem)
    assert brute * (1 - 1e-6) <= best.objective <= best.bound and brute <= best.bound


def test_a_cache_price_is_the_slope_of_the_optimum():
    problem = cc.load("multitier")
    less, more = (cc.solve(replace(problem, cache=[80, 60, k])).objective for k in (39, 41))
    assert cc.solve(problem).metrics["cache_prices"][2] == pytest.approx((more - less) / 2, 1e-3)


@pytest.mark.parametrize("threshold", [1e-6, 0.1, 1.9, 2.1, 1e4, 1e12])
def test_the_slope_is_its_integral(threshold):
    wanted, _ = integrate.quad(
        lambda u: u**1.5 / (threshold + u**1.5), 0, 1, epsabs=0, epsrel=1e-12, points=[1e-4]
    )
    one = np.ones(1)
    assert Success.of(one, one, threshold * one, 3).slope[0] == pytest.approx(wanted, 1e-9, 0)


def test_printed_slope_cancels_at_large_thresholds():
    delta, threshold, one = 2 / 3, 1e12, np.ones(1)
    whole = special.beta(delta, 1 - delta)
    upper = whole * (1 - special.betainc(delta, 1 - delta, 1 / (1 + threshold)))
    printed = delta * threshold**delta * (upper - whole) + 1
    limit = 1 / (2.5 * threshold)  # the integral of u^1.5 / τ
    assert Success.of(one, one, threshold * one, 3).slope[0] == pytest.approx(limit, 1e-9, 0)
    assert abs(printed - limit) > 100 * limit


def test_root_covers_only_the_first_term():
    def shares(root):
        def solver(gain, slope, offset, cost, total):
            low, high = 1e-12, 1e6
            for _ in range(200):
                level = np.sqrt(low * high)
                x = np.clip(root(gain * offset / level, offset) / slope, 0, 1)
                low, high = (level, high) if x.sum() > total else (low, level)
            return x

        return solver

    data = np.array([0.5, 0.3, 0.2]), 0.6, 0.4, 0.0, 1
    printed = shares(lambda first, second: np.sqrt(np.maximum(first - second, 0)))(*data)
    corrected = shares(lambda first, second: np.sqrt(first) - second)(*data)
    assert water_fill(*data) == pytest.approx(corrected)
    values = [data[0] @ (x / (0.6 * x + 0.4)) for x in (printed, corrected)]
    assert printed.sum() == pytest.approx(1) and values[0] < values[1] - 1e-3
