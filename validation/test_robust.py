"""`robust`: reference values, the two forms of the GP, the two engines, and the bounds."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.tiers.robust.bound import Cover
from cvxcache.families.tiers.robust.comparisons import draw_robust
from cvxcache.families.tiers.robust.geometric import GeometricForm, LogForm

# The flattest popularity's bound is loose here, by more than a percent.
UNEVEN = cc.Robust(
    popularity=[3, 2],
    density=[1e-6, 1e-6],
    power=[1, 1],
    sir_threshold=[0.05, 5],
    cache=[1, 1],
    path_loss_exponent=4,
    relative=0.5,
)


def drawn(seed, files):
    return draw_robust(np.random.default_rng(seed), files)


def searched(model, steps=301):
    """Return the best worst case on a grid, for two files and two caches of one."""
    first = np.array(list(itertools.product(np.linspace(0, 1, steps), repeat=2))).T
    values = np.array([model.success(first), model.success(1 - first)])
    lower, upper = model.limits.lower, model.limits.upper
    ends = np.array([max(lower[0], 1 - upper[1]), min(upper[0], 1 - lower[1])])
    return np.min(np.array([ends, 1 - ends]).T @ values, axis=0).max()


def test_the_reference_values(scenarios, reference):
    model, expected = cc.load(scenarios / "robust.toml"), reference["robust"]
    result = cc.solve(model)
    assert expected["best"] <= result.objective <= result.bound
    assert result.gap <= 1e-6
    assert cc.solve(model, "nominal").objective == pytest.approx(expected["nominal"], abs=1e-8)
    assert cc.solve(cc.load("robust")).objective == result.objective


def test_cgp_rises_for_thirty_iterations_and_passes_nominal():
    model = cc.load("robust")
    result = cc.solve(model, "cgp")
    values = np.array(result.metrics["gp_objective"])
    assert (result.status, result.iterations) == ("iteration_limit", 30)
    assert np.all(np.diff(values) > 0)
    assert np.all(values[1:] <= np.array(result.history.objective[1:]))
    assert cc.solve(model, "nominal").objective < result.objective < cc.solve(model).bound


@pytest.mark.parametrize(
    "changes",
    [
        {"relative": 0.3},
        {"relative": [0, 1.5, 0.2]},
        {"relative": 1, "cache": [0, 2]},
        {"relative": 0.2, "popularity": [1, 0, 4], "cache": [3, 1]},
    ],
    ids=["plain", "one limit of 0", "all limits 0, and no cache", "unrequested, and a full cache"],
)
def test_the_two_forms_are_the_same_program(changes):
    model = replace(UNEVEN, **{"popularity": [5, 3, 2], "sir_threshold": [0.5, 1]} | changes)
    log, printed = LogForm(model), GeometricForm(model)
    point = log.lift(model.start(np.random.default_rng(0)))
    for _ in range(2):
        theirs, point = (form.at(point).solve().point for form in (printed, log))
        assert point["value"] == pytest.approx(theirs["value"], rel=1e-6)
        assert point["placement"] == pytest.approx(theirs["placement"], abs=1e-3)


@pytest.mark.parametrize("seed", [4, 6, 10, 27])
def test_the_engines_agree_on_whole_models(seed):
    model = drawn(seed, 1 + seed % 20)
    ours, theirs = (cc.solve(model, engine=engine) for engine in ("closed-form", "cvxpy"))
    assert ours.objective == pytest.approx(theirs.objective, rel=2e-6)


@pytest.mark.parametrize("seed", range(4))
def test_every_stage_of_the_cover_lies_above_a_dense_search(seed):
    rng = np.random.default_rng(seed)
    model = replace(
        UNEVEN,
        popularity=rng.random(2),
        density=10 ** rng.uniform(-7, -5, 2),
        sir_threshold=10 ** rng.uniform(-2, 1.5, 2),
        relative=rng.uniform(0.1, 1.2),
    )
    cover, optimum = Cover(model), searched(model)
    for _ in range(4):
        cover.refine()
        assert optimum <= cover.highest.bound < 1.1 * optimum


def test_covering_the_thresholds_closes_what_one_popularity_leaves():
    optimum, result = searched(UNEVEN), cc.solve(UNEVEN)
    assert cc.solve(UNEVEN, options={"splits": 0, "starts": 1}).bound > 1.01 * optimum
    assert optimum * (1 - 1e-6) <= result.objective <= result.bound
    assert result.gap < 1e-3


def test_the_simulated_network_delivers_the_worst_case():
    result = cc.solve(replace(cc.load("robust"), popularity=1 / np.arange(1, 31), cache=[8, 6, 4]))
    total, *tiers = cc.simulate(result, samples=10_000).estimates
    assert total.predicted == pytest.approx(result.objective)
    assert total.agrees and all(tier.agrees for tier in tiers)
    assert total.high < result.metrics["nominal_success"]


@pytest.mark.parametrize("options", [{}, {"fill": False}])
def test_splitting_on_counts_narrows_the_gap_and_keeps_every_good_point(options):
    problem = cc.Robust(
        popularity=np.arange(1, 9) ** -0.2,
        density=[1e-6, 3e-4, 2e-6],
        power=[1, 1, 1],
        sir_threshold=[0.01, 5, 0.01],
        cache=[5, 1, 3],
        path_loss_exponent=4,
        relative=1.0,
        **options,
    )
    attained, bounds = cc.solve(problem).objective, []
    for by_count in (False, True):
        cover = Cover(problem)
        for _ in range(20):
            cover.refine(attained * (1 - 1e-3), by_count=by_count)
        bounds.append(cover.highest.bound)
    assert attained <= bounds[1] < bounds[0]
