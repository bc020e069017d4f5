"""Each departure from Li et al., shown numerically."""

from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.cran.allocation import whole
from cvxcache.families.cran.backhaul import BITS, PROXIMAL
from cvxcache.families.cran.channels import rayleigh
from cvxcache.families.cran.closed_form import Lagrangian
from cvxcache.families.cran.dual import solve_dual

MODEL = cc.Cran(
    channels=rayleigh(np.array([100.0, 20.0, 50.0]), 2, (2, 6), np.random.default_rng(0)),
    stations=[2, 1],
    file_size=100.0,
    cache_budget=30.0,
    power=1.0,
    noise=1.0,
)


def lagrangian(model=MODEL):
    return Lagrangian(model, model.start(), PROXIMAL, 1.0, free=True)


def gain(**options):
    result = cc.solve(MODEL, "sca", options=options, max_iterations=3)
    return result.objective - result.history[0]


def test_7_needs_the_square_of_the_variable():
    cache, eta = np.random.default_rng(0).uniform(0, 20, (2, 200))
    cache0, eta0, size = 10.0, 0.1, 100.0

    def excess(square):
        bound = (eta**2 + square) / 2 + size * eta - (eta0 + cache0) * (eta + cache)
        return bound + (eta0 + cache0) ** 2 / 2 - (size - cache) * eta

    assert excess(cache0**2).min() < -1
    assert excess(cache**2) == pytest.approx((eta + cache - eta0 - cache0) ** 2 / 2)


def test_proposition_1_fails_with_base_2_logarithms():
    """For h = 1, unit noise and no interference, at v = 1: U = 1/2 and Q = 1/2."""
    v = np.linspace(0, 3, 301)
    error = (1 - v / 2) ** 2 + 1 / 4
    assert np.all(np.log(2) + 1 - 2 * error <= np.log(1 + v**2) + 1e-12)
    assert np.any(np.log2(2) + 1 - 2 * error > np.log2(1 + v**2) + 0.02)


def test_the_all_ones_start_keeps_rank_one():
    stuck = cc.solve(MODEL, "sca", options={"all_ones": True}, max_iterations=10)
    modes = np.linalg.svd(MODEL.decode(stuck.variables)["beamformers"], compute_uv=False)
    assert np.all(modes[..., 1] < 1e-6 * modes[..., 0])
    assert stuck.objective < 0.8 * cc.solve(MODEL, "sca", max_iterations=10).objective


def test_without_balance_the_caches_hardly_move():
    typical = MODEL.objective(MODEL.start()) / (2 * BITS)
    ours, printed = (
        abs(cc.subproblem(MODEL, "joint", options={"balance": b}).solve().point["cache"] - 10).max()
        for b in (1.0, 100.0**2 / typical)
    )
    assert printed < 0.01 * ours


def test_the_printed_weights_suit_only_the_papers_scaling():
    typical = MODEL.objective(MODEL.start()) / (2 * BITS)
    printed = (1e5 * typical / 100**2, 1e4 / typical, 100**2 / (2 * typical))
    assert gain(proximal=printed) < 0.05 * gain()


def test_a_fixed_step_of_one_does_not_solve_the_dual():
    dual = lagrangian()
    multipliers, values = np.ones_like(dual.cold()), []
    for _ in range(200):
        response = dual.respond(multipliers)
        multipliers = np.maximum(multipliers - response.gradient, 0)
        values.append(response.value)
    ours = solve_dual(dual)
    assert ours.converged and len(ours.duals) < 200 and values[-1] > 1.05 * ours.value


def test_a_dual_iterate_is_not_feasible():
    dual = lagrangian()
    response = dual.respond(dual.cold())
    assert np.sum(abs(response.beams) ** 2, axis=(1, 2)).max() > 1.01
    assert max(MODEL.violations(dual.repair(response, dual.cold())[0]).values()) < 1e-12


def test_momentum_can_leave_the_orthant():
    dual, seen = lagrangian(replace(MODEL, cache_budget=0.0)), []
    respond = dual.respond
    dual.respond = lambda multipliers: seen.append(multipliers) or respond(multipliers)
    solve_dual(dual)
    seen = np.array(seen)
    # A price falls to 0, so that (23) would carry it below; ours stops there.
    assert np.any((seen[1:] == 0) & (seen[:-1] > 0)) and seen.min() == 0


def test_algorithm_5_weighs_the_whole_tuple():
    model = replace(MODEL, popularity=[[0.9, 0.1], [0.6, 0.4]])
    assert 2 * model.cases.weight[:4] == pytest.approx([0.54, 0.36, 0.06, 0.04])
    optimum = cc.subproblem(model, "proximal").solve().objective
    assert BITS * solve_dual(lagrangian(model)).value == pytest.approx(optimum, rel=1e-5)


def test_equal_popularities_do_not_reduce_28_to_5():
    one, two = (cc.solve(m).objective for m in (MODEL, replace(MODEL, popularity=[0.5, 0.5])))
    assert two < 0.97 * one


def test_the_rate_is_unbounded_once_a_cluster_can_store_its_file():
    model = replace(MODEL, cache_budget=100 - 1e-4)
    assert model.objective({**model.start(), "cache": np.array([0, 0, 100 - 1e-4])}) > 1e6
    with pytest.raises(cc.InputError, match="unbounded"):
        replace(MODEL, cache_budget=100)


def test_rounding_to_the_nearest_can_exceed_the_budget():
    cache = np.array([9.7, 9.7, 10.6])
    assert np.round(cache).sum() > MODEL.cache_budget
    assert whole(MODEL, cache).tolist() == [10, 10, 10]
