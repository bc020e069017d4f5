"""`buffer`: reference values, closed forms against CVXPY and search, and the bound."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import differential_evolution

import cvxcache as cc
from cvxcache.core.loop import blend
from cvxcache.families.buffer.bound import lower_bound
from cvxcache.families.buffer.comparisons import comparisons, draw_buffer


def drawn(seed):
    return draw_buffer(np.random.default_rng(seed), 1 + seed % 30)


def test_the_reference_values(scenarios, reference):
    model, expected = cc.load(scenarios / "buffer.toml"), reference["buffer"]
    result = cc.solve(model)
    assert result.objective == pytest.approx(expected["best"], abs=5e-9)
    assert result.bound <= expected["best"] + 5e-9
    assert result.gap <= 1e-6
    assert result.metrics["fronthaul_cost"] == pytest.approx(expected["fronthaul-cost"], abs=5e-9)
    equal = cc.solve(model, "equal-bandwidth")
    assert equal.objective == pytest.approx(expected["equal-bandwidth"], abs=5e-9)
    assert cc.solve(model, engine="cvxpy").gap <= 1e-6
    assert cc.solve(cc.load("buffer")).objective == result.objective


def test_the_random_instances_include_every_awkward_case():
    models = [drawn(seed) for seed in range(60)]
    cases = {
        "unsorted": lambda m: np.any(np.diff(m.popularity) > 0),
        "tied": lambda m: np.any(np.diff(np.sort(m.popularity[m.popularity > 0])) == 0),
        "zero popularity": lambda m: np.any(m.popularity == 0),
        "less than a file": lambda m: m.storage.min() < m.sizes.min(),
        "more than the catalogue": lambda m: m.storage.max() > m.sizes.sum(),
        "free buffer": lambda m: m.buffer_delay == 0,
    }
    assert [name for name, holds in cases.items() if sum(map(holds, models)) < 3] == []


@pytest.mark.parametrize("comparison", comparisons(), ids=lambda comparison: comparison.name)
def test_each_closed_form_agrees_with_its_reference(comparison):
    for seed in range(120):
        instance = comparison.draw(np.random.default_rng(seed), 1 + seed % 30)
        answers = (
            comparison.closed_form(**instance),
            comparison.reference(instance, "CLARABEL").point,
        )
        ours, theirs = (comparison.objective(instance, answer) for answer in answers)
        assert ours == pytest.approx(theirs, rel=1e-6), seed
        assert max(comparison.violation(instance, answer) for answer in answers) < 1e-9, seed


@pytest.mark.parametrize("seed", range(30))
def test_the_engines_agree_on_whole_models(seed):
    model = drawn(seed)
    assert cc.solve(model, "sca").objective == pytest.approx(cc.solve(model).objective, rel=1e-6)
    closed, conic = (cc.solve(model, "half-buffer", engine=e) for e in ("closed-form", "cvxpy"))
    assert conic.objective == pytest.approx(closed.objective, rel=1e-6)


def test_the_bound_meets_the_optimum_and_no_price_passes_it():
    for seed in range(200):
        result = cc.solve(model := drawn(seed))
        assert result.gap < 1e-9, seed
        for factor in (0.01, 0.5, 0.99, 1.01, 2, 100):
            price = factor * result.metrics["bandwidth_price"]
            assert lower_bound(model, price) <= result.objective, seed


@pytest.mark.parametrize("seed", range(4))
def test_a_search_that_assumes_no_structure_reaches_the_bound_and_no_further(seed):
    rng = np.random.default_rng(seed)
    q, sizes = rng.dirichlet(np.ones(3)), rng.uniform(1, 5, 3)
    cost, storage = rng.uniform(0.2, 1, 2), rng.uniform(0.2, 0.9, 2) * sizes.sum()

    def delay(x):
        placement, width = x[:6].T.reshape(-1, 2, 3), np.stack([x[6], 1 - x[6]], axis=-1)
        buffer = np.maximum(storage - placement @ sizes, 1e-9)
        return np.sum((1 - placement) @ (q * sizes) * (cost / width + 0.3 / buffer), axis=-1)

    box = [(0, 1)] * 6 + [(1e-6, 1 - 1e-6)]
    found = differential_evolution(
        delay, box, seed=seed, tol=1e-8, polish=False, vectorized=True, updating="deferred"
    )
    model = cc.Buffer(
        popularity=q,
        sizes=sizes,
        storage=storage,
        fronthaul_cost=cost,
        bandwidth=1,
        buffer_delay=0.3,
    )
    bound = cc.solve(model).bound
    assert bound <= found.fun <= bound * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_joint_surrogate_touches_the_delay_and_lies_above_it(seed):
    model, rng = drawn(seed), np.random.default_rng(seed)
    here, there = model.start(rng), model.start(rng)

    def surrogate(point):
        def pin(form, iterate):
            held = {
                "held placement": form.variables["placement"] == point["placement"],
                "held bandwidth": (form.variables["bandwidth"] - point["bandwidth"])
                / model.bandwidth
                == 0,
            }
            return replace(form, constraints={**form.constraints, **held})

        return cc.subproblem(model, "joint").amend(pin).at(here).solve().objective

    assert surrogate(here) == pytest.approx(model.objective(here), rel=1e-6)
    for point in (there, blend(here, there, 0.1)):
        assert surrogate(point) >= model.objective(point) * (1 - 1e-6)
