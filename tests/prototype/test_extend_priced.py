"""Added linear constraints reach the families' methods and bounds, and `without` drops others."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import cvxcache as cc
from cvxcache.blocks import zipf
from cvxcache.core.run import Run
from cvxcache.families.tiers.baselines import most_popular
from cvxcache.families.tiers.narrowed import narrow
from cvxcache.families.tiers.working_set import WorkingSet
from cvxcache.prototype.extraction import extract

COST = np.random.default_rng(0).random((2, 12))
LINEAR = {
    "floor": lambda x: 0.1 - x,
    "own ceilings": lambda x: x - 0.3 - COST / 2,
    "once": lambda x: x[0] + x[1] - 0.9,
    "own limits": lambda x: x[0] - 2 * x[1] - COST[0],
    "budget": lambda x: x[0] @ COST[0] + x[1] @ COST[1] - 2,
    "rising": lambda x: x[0, :4] - x[0, 8:],
}
BUFFER = {
    "popularity": [2, 5, 1, 2, 1],
    "sizes": [4e6, 2e6, 1e6, 3e6, 8e6],
    "storage": [6e6, 11e6],
    "bandwidth": 2e6,
    "buffer_delay": 0.2,
    "fronthaul_cost": [0.3, 0.5],
}


def limited(problem, excess, unit=1.0, **keywords):
    added = {"limit": lambda v: unit * excess(v["placement"]) <= 0}
    return cc.extend(problem, constraints=added, **keywords)


def slsqp(model, excess, *, capacity=True):
    """Return the best of a general solver's feasible answers from a few starts."""
    limits = [{"type": "ineq", "fun": lambda x: -np.ravel(excess(x.reshape(2, 12)))}]
    if capacity:
        limits.append({"type": "eq", "fun": lambda x: x.reshape(2, 12).sum(axis=1) - model.cache})
    found = (
        minimize(
            lambda x: -model.objective({"placement": x.reshape(2, 12)}),
            model.start(np.random.default_rng(seed))["placement"].ravel(),
            method="SLSQP",
            bounds=[(0, 1)] * 24,
            constraints=limits,
            options={"ftol": 1e-12, "maxiter": 300},
        )
        for seed in range(2)
    )
    return max(-answer.fun for answer in found if answer.success)


@pytest.mark.parametrize(
    ("added", "known"),
    [(lambda x: 0.01 - x, 0.3467421), (lambda x: np.ones(3) @ x - 1, 0.3488801)],
    ids=["a floor", "no file twice"],
)
def test_a_large_case_reaches_ipopts_value_with_a_proof(added, known):
    preset = cc.load("multitier")
    result = cc.solve(
        limited(replace(preset, popularity=zipf(0.55, 5000), cache=preset.cache * 10), added)
    )
    assert result.objective >= known and result.gap <= 1e-5
    assert result.engine == "closed-form" and "conic_solves" not in result.metrics


@pytest.mark.parametrize("name", LINEAR)
def test_each_kind_is_priced_on_both_engines_and_in_any_unit(small_tiers, name):
    known = slsqp(small_tiers, LINEAR[name])
    assert known < cc.solve(small_tiers).objective * (1 - 2e-3)
    for engine, unit in (("closed-form", 1e-12), ("cvxpy", 1e12)):
        result = cc.solve(limited(small_tiers, LINEAR[name], unit), engine=engine)
        assert result.objective >= known * (1 - 2e-5) and result.status == "converged"
        assert known <= result.bound <= result.objective * 1.002
        assert np.max(LINEAR[name](result.variables["placement"])) <= 1e-7


@pytest.mark.parametrize("name", ["floor", "budget"])
def test_robust_is_priced_too(small_tiers, name):
    problem = limited(cc.Robust(**small_tiers.to_data(), relative=0.3), LINEAR[name])
    result, general = cc.solve(problem), cc.solve(problem, "sca", max_iterations=20)
    assert general.objective * (1 - 1e-4) <= result.objective and general.objective <= result.bound
    assert result.gap < 3e-3


def test_the_working_set_finds_the_whole_programs_maximiser():
    model = replace(cc.load("multitier"), popularity=zipf(0.9, 60), cache=[8, 6, 4])
    added = {"odd": lambda v: cp.sum(v["placement"][:, ::2]) <= 9}
    whole = model.within(narrow(model.region, extract(added, model.start())))
    run = Run(problem=whole, engine="cvxpy")
    run.offer(point := most_popular(model, run))
    wanted = cc.subproblem(cc.extend(model, constraints=added), at=point).solve().objective
    assert WorkingSet(whole, run)(point).objective == pytest.approx(wanted, rel=1e-7)


@pytest.mark.parametrize("name", ["multitier", "game", "buffer"])
@pytest.mark.parametrize("slack", [lambda x: cp.sum(x) - 1e6, lambda x: cp.norm(x, "fro") - 1e3])
def test_a_slack_addition_costs_no_conic_solve(name, slack):
    plain, result = cc.solve(cc.load(name)), cc.solve(limited(cc.load(name), slack))
    assert (result.objective, result.bound) == pytest.approx((plain.objective, plain.bound))
    assert "conic_solves" not in result.metrics and result.notes[-1] == "added: limit"


def test_a_warm_start_is_used(small_tiers):
    problem = limited(small_tiers, LINEAR["budget"])
    first = cc.solve(problem)
    assert cc.solve(problem, start=first.variables, max_iterations=0).objective >= first.objective


def test_bounds_and_rows_are_read_in_ravelled_order_and_scaled():
    point = {"x": np.ones((2, 3)), "y": np.full(2, 1e6)}
    added = extract(
        {
            "bound": lambda v: -1e-12 * v["x"][1, 0] <= -0.5e-12,
            "fixed": lambda v: 2 * v["y"][1] == 3,
            "row": lambda v: 1e9 * v["x"][0, 1] + 2e3 * v["y"][0] <= 4e9,
            "curved": lambda v: cp.sum_squares(v["x"]) <= 1,
        },
        point,
    )
    assert added.labels == ("bound", "fixed", "row")
    assert added.lower["x"][1, 0] == pytest.approx(0.5) and np.isfinite(added.lower["x"]).sum() == 1
    assert added.lower["y"][1] == added.upper["y"][1] == 1.5
    assert added.rows["x"].toarray().tolist() == [[0, 0.5, 0, 0, 0, 0]]
    assert added.excess(point) == pytest.approx([-0.5])


def test_a_replaced_capacity_gets_a_bound_of_its_own(small_tiers):
    pooled = {"capacity": lambda v: cp.sum(v["placement"]) <= 6}
    result = cc.solve(cc.extend(small_tiers, constraints=pooled, without=["capacity"]))
    known = slsqp(small_tiers, lambda x: x.sum() - 6, capacity=False)
    assert cc.solve(small_tiers).bound < known <= result.bound
    assert result.objective >= known * (1 - 1e-5) and "no longer holds" in result.notes[-1]


def test_a_bound_that_rests_on_a_dropped_constraint_goes():
    problem = cc.Buffer(**BUFFER)
    wider = {"bandwidth": lambda v: cp.sum(v["bandwidth"]) <= 4e6}
    result = cc.solve(cc.extend(problem, constraints=wider, without=["bandwidth"]))
    assert result.objective == pytest.approx(
        cc.solve(replace(problem, bandwidth=4e6)).objective, 1e-4
    )
    assert result.bound is None and any("no bound" in note for note in result.notes)


def test_an_earlier_addition_can_be_dropped(small_tiers):
    again = cc.extend(limited(small_tiers, LINEAR["floor"]), without=["limit"])
    assert cc.solve(again).objective == pytest.approx(cc.solve(small_tiers).objective)


@pytest.mark.parametrize(
    ("without", "message"),
    [("capacity", "expected a list of labels"), (["capasity"], "did you mean 'capacity'")],
)
def test_a_wrong_label_is_named(small_tiers, without, message):
    with pytest.raises(cc.InputError, match=message):
        cc.extend(small_tiers, without=without)


@pytest.mark.parametrize(
    "excess", [lambda x: x[0] + x[1] - 0.4, lambda x: cp.sum(x) - 5, lambda x: 2 - x]
)
def test_an_impossible_addition_is_named(small_tiers, excess):
    with pytest.raises(cc.InputError, match=r"constraint 'limit'.*none exists"):
        cc.solve(limited(small_tiers, excess))


@pytest.mark.parametrize(
    ("limit", "gap"),
    [
        (lambda v: v["placement"] >= 0.2, 1e-5),
        (lambda v: 1e-12 * v["bandwidth"][0] <= 5e-7, 1e-5),
        (lambda v: v["bandwidth"][0] == 0.5 * v["bandwidth"][1], 1e-5),
        # The delay is not convex in the volumes, so a price on them leaves a duality gap.
        (lambda v: cp.sum(v["placement"] @ np.array(BUFFER["sizes"])) <= 7e6, 0.02),
    ],
    ids=["floor", "ceiling", "ratio", "volume"],
)
def test_buffer_prices_its_limits(limit, gap):
    plain = cc.Buffer(**BUFFER)
    problem = cc.extend(plain, constraints={"limit": limit})
    result, general = cc.solve(problem), cc.solve(problem, "sca")
    assert cc.solve(plain).objective * 1.001 < result.bound <= general.objective * (1 + 1e-7)
    assert result.objective <= general.objective * (1 + 1e-5) and result.gap < gap
