"""The methods on degenerate data, in other units, and when stopped early."""

from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.families.buffer.definition import DEFINITION

RUNS = [(name, engine) for name, method in DEFINITION.methods.items() for engine in method.engines]
every_run = pytest.mark.parametrize(("method", "engine"), RUNS)


@every_run
def test_megabits_and_megahertz_give_the_same_answer(small, method, engine):
    mega = replace(small, sizes=small.sizes / 1e6, storage=small.storage / 1e6, bandwidth=2.0)
    bits, megabits = (cc.solve(model, method, engine=engine) for model in (small, mega))
    assert megabits.objective == pytest.approx(bits.objective, rel=1e-9)
    assert (megabits.bound or 0) == pytest.approx(bits.bound or 0, rel=1e-9)
    ours, theirs = bits.variables, megabits.variables
    assert theirs["placement"] == pytest.approx(ours["placement"], abs=1e-6)
    assert theirs["bandwidth"] * 1e6 == pytest.approx(ours["bandwidth"], rel=1e-6)


@every_run
def test_picos_that_hold_everything_have_no_delay(small, method, engine):
    result = cc.solve(replace(small, storage=40e6), method, engine=engine)
    assert (result.objective, result.status) == (0, "converged")
    assert result.metrics["hit_ratio"] == pytest.approx(1)


@pytest.mark.parametrize("method", ["best", "icp", "sca", "annealing"])
def test_a_pico_that_just_holds_the_requested_files_gets_no_bandwidth(small, method):
    result = cc.solve(replace(small, storage=[6e6, 17e6]), method)
    assert result.variables["placement"][1].tolist() == [1, 1, 0, 1, 1]
    assert result.variables["bandwidth"] == pytest.approx([2e6, 0])


def test_rounding_in_the_sizes_does_not_decide_whether_all_fit(small):
    model = replace(small, popularity=[1, 1, 1], sizes=0.1, storage=0.3)
    assert model.sizes.sum() > 0.3
    assert (cc.solve(model).objective, cc.solve(model).gap) == (0, 0)


def test_files_keep_the_users_order(small):
    order = [4, 0, 2, 1, 3]
    shuffled = replace(small, popularity=small.popularity[order], sizes=small.sizes[order])
    expected = cc.solve(small).variables["placement"][:, order]
    assert cc.solve(shuffled).variables["placement"] == pytest.approx(expected)


def test_of_equally_popular_files_the_smaller_are_cached(small):
    model = replace(
        small, popularity=np.ones(3), sizes=[9e6, 2e6, 1e6], storage=3e6, buffer_delay=0
    )
    assert cc.solve(model).variables["placement"].tolist() == [[0, 1, 1]] * 2


def test_a_free_buffer_leaves_all_storage_to_the_cache(small):
    result = cc.solve(replace(small, buffer_delay=0))
    assert result.metrics["cache"] == pytest.approx(small.storage)
    assert result.gap < 1e-9


def test_the_price_is_the_worth_of_one_more_hertz(small):
    less, more = (cc.solve(replace(small, bandwidth=2e6 + d)).objective for d in (-100, 100))
    assert cc.solve(small).metrics["bandwidth_price"] * 200 == pytest.approx(less - more, rel=1e-6)


@pytest.mark.parametrize("builder", ["joint", "bandwidth"])
def test_the_bandwidth_multiplier_is_in_seconds_a_hertz(small, builder):
    result = cc.solve(small)
    multipliers = cc.subproblem(small, builder, at=result.variables).solve().multipliers
    assert multipliers["bandwidth"] == pytest.approx(result.metrics["bandwidth_price"], rel=1e-3)


def test_half_buffer_keeps_half_and_equal_bandwidth_shares_equally(small):
    assert cc.solve(small, "half-buffer").metrics["buffer"] == pytest.approx(small.storage / 2)
    assert cc.solve(small, "equal-bandwidth").variables["bandwidth"] == pytest.approx([1e6, 1e6])


@pytest.mark.parametrize("method", ["best", "icp", "sca"])
def test_a_start_of_infinite_delay_still_reaches_the_optimum(small, method):
    start = {"placement": np.zeros((2, 5)), "bandwidth": [2e6, 0]}
    found = cc.solve(small, method, start=start)
    assert found.objective == pytest.approx(cc.solve(small).objective, rel=1e-6)


def test_sca_follows_a_delay_that_falls_by_orders_of_magnitude(small):
    model = replace(small, popularity=np.arange(1, 41) ** -6.0, sizes=1e6)
    assert cc.solve(model, "sca").objective == pytest.approx(cc.solve(model).objective, rel=1e-6)


def test_annealing_descends_from_a_poor_start_and_follows_its_seed(small):
    start = small.start()
    first, again, other = (
        cc.solve(small, "annealing", start=start, seed=seed, options={"step": 0.3})
        for seed in (1, 1, 2)
    )
    assert first.objective == again.objective != other.objective
    assert first.objective < 1.05 * cc.solve(small).objective < 0.8 * small.objective(start)


@pytest.mark.parametrize("method", ["best", "icp", "sca", "annealing"])
def test_no_time_still_gives_a_finite_feasible_answer(small, method):
    result = cc.solve(small, method, time_limit=0)
    assert result.status == "time_limit"
    assert np.isfinite(result.objective)
    assert max(small.violations(result.variables).values()) < 1e-12
