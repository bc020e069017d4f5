"""The multicast designs against reference values, the other engine and brute force."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.tiers.closed_form import maximise_surrogate
from cvxcache.families.tiers.comparisons import draw_popularity
from cvxcache.families.tiers.multicast.comparisons import draw_band


def test_reference_values(scenarios, reference):
    model, expected = cc.load(scenarios / "multicast.toml"), reference["multicast"]
    best = cc.solve(model)
    assert best.objective == pytest.approx(expected["best"], abs=1e-8)
    assert best.bound >= expected["best"]
    assert best.gap < 1e-5
    for method in ("bsum", "gradient-projection"):
        assert cc.solve(model, method).objective == pytest.approx(expected["best"], abs=1e-7)
    popular = cc.solve(model, "most-popular")
    assert popular.objective == pytest.approx(expected["most-popular"], abs=1e-8)
    for engine in ("closed-form", "cvxpy"):
        equal = cc.solve(replace(model, cache=[35, 35]), "equal-cache", engine=engine)
        assert equal.objective == pytest.approx(expected["equal-cache-35"], abs=1e-8)
        assert equal.gap < 1e-5


@pytest.mark.parametrize("seed", range(16))
def test_equal_cache_is_the_global_optimum_on_both_engines(seed):
    data = draw_band(np.random.default_rng(seed), 2 * seed + 1)
    model = cc.Multicast(**data | {"cache": np.full_like(data["cache"], data["cache"][0])})
    fast, conic = (cc.solve(model, "equal-cache", engine=e) for e in ("closed-form", "cvxpy"))
    assert conic.objective == pytest.approx(fast.objective, rel=1e-7)
    assert fast.gap < 1e-9
    assert cc.solve(model, "bsum").objective <= min(fast.bound, conic.bound)


@pytest.mark.parametrize("method", ["bsum", "gradient-projection", "parallel-sca"])
def test_the_engines_take_the_same_steps(method):
    model = replace(cc.load("multicast"), popularity=np.arange(1, 41) ** -0.55, cache=[9, 5])
    fast, conic = (
        cc.solve(model, method, engine=engine, max_iterations=4).history
        for engine in ("closed-form", "cvxpy")
    )
    assert list(conic) == pytest.approx(list(fast), rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_hybrid_finds_the_best_of_all_fixed_sets(seed):
    rng = np.random.default_rng(seed)
    model = replace(
        cc.load("multicast"),
        popularity=draw_popularity(rng, 6),
        density=10 ** rng.uniform(-8, -5, 2),
        cache=rng.integers(0, 4, 2),
        rate=1e6,
    )
    values = []
    for fixed in combinations(range(6), model.cache[0]):
        rest = np.setdiff1d(range(6), fixed)
        placement = np.zeros((2, 6))
        placement[0, list(fixed)], placement[1, rest] = 1, model.cache[1] / rest.size
        if model.popularity[rest].any():  # the first tier only interferes with the other files
            alone = replace(model, popularity=model.popularity[rest], cache=[0, model.cache[1]])
            placement[1, rest] = cc.solve(alone, "bsum").variables["placement"][1]
        values.append(model.objective({"placement": placement}))
    result = cc.solve(model, "hybrid")
    assert result.objective == pytest.approx(max(values), rel=1e-10)
    assert not result.variables["placement"].prod(axis=0).any()


def test_the_multiplier_of_lemma_2_can_be_negative():
    """A tier with a high threshold must fill its cache, although every file it adds does harm."""
    model = replace(cc.load("multicast"), popularity=np.ones(41), cache=[1, 40], rate=8e6)
    model = replace(model, density=[1e-5, 1e-6], power=[1, 1])
    at = {"placement": [np.append(np.full(40, 1 / 40), 0), np.full(41, 40 / 41)]}
    solution = cc.subproblem(model, "bsum", at=at, options={"tier": 1}).solve()
    fast = maximise_surrogate(model, model.decode(at), 1)["placement"]
    assert solution.multipliers["capacity"][0] < 0
    # The first tier lacks the last file, so there the printed root is of a negative number.
    assert fast[1, -1] == 1
    assert solution.point["placement"][1, -1] == pytest.approx(1, abs=1e-6)


def test_algorithm_1_takes_the_printed_steps():
    model = replace(cc.load("multicast"), popularity=[4, 3, 2, 1], cache=[2, 1], rate=1e6)
    placement = model.start()["placement"]
    nudges = 1e-6 * np.eye(8).reshape(8, 2, 4)
    for t in (1, 2):
        above, below = (
            np.array([model.objective({"placement": placement + sign * h}) for h in nudges])
            for sign in (1, -1)
        )
        slope = (above - below).reshape(2, 4) / 2e-6
        # No entry reaches 0 or 1, so the projection only removes each row's mean.
        placement = placement + 2 / (2 + t**0.55) * (slope - slope.mean(axis=1, keepdims=True))
    found = cc.solve(model, "gradient-projection", options={"step": 2}, max_iterations=2)
    assert found.variables["placement"] == pytest.approx(placement, abs=1e-8)
