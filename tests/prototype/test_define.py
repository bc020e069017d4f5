"""New problems from the public surrogate blocks, each with a known answer, and their audits."""

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.blocks import monomial_bound, product_bound, proximal, ratio_bound, tangent
from cvxcache.core.registry import definition


def wells(weight=30.0, slope_error=0.0, shift=0.0, **settings):
    """Minimise 2 + (x² - 1)² + x/4 on [-1.5, 1.5], whose curvature is at most 23."""

    def objective(point):
        return float(2 + (point["x"][0] ** 2 - 1) ** 2 + point["x"][0] / 4)

    def surrogate(v, at):
        slope = 4 * at["x"] * (at["x"] ** 2 - 1) + 1 / 4 + slope_error
        line = tangent(v["x"], at["x"], objective(at) + shift, slope)
        return line + proximal(v["x"], at["x"], weight)

    return cc.define(
        "wells",
        sense="min",
        objective=objective,
        surrogate=surrogate,
        constraints={"box": lambda v: cp.abs(v["x"]) <= 1.5},
        start={"x": [1.2]},
        random_start=lambda rng: {"x": rng.uniform(-1.5, 1.5, 1)},
        **settings,
    )


def test_multistart_finds_the_deeper_well():
    deep, _, shallow = np.sort(np.roots([4, 0, -4, 1 / 4]))
    assert cc.solve(wells()).variables["x"] == pytest.approx(shallow, abs=1e-3)
    result = cc.solve(wells(), options={"starts": 4})
    assert result.variables["x"] == pytest.approx(deep, abs=1e-3)
    assert len(set(result.history.phase)) == 4 and len(cc.plot(result).axes) == 2
    assert cc.check(result.model, result.variables, best=False).stationarity < 1e-6


def test_a_mere_tangent_is_searched():
    problem = wells(weight=1.0, kind="tangent")
    assert cc.audit(problem).passed
    assert np.all(np.diff(cc.solve(problem).history) <= 0)


@pytest.mark.parametrize(
    ("fault", "test"),
    [({"shift": 0.01}, "tightness"), ({"weight": 1.0}, "side"), ({"slope_error": 0.3}, "gradient")],
)
def test_the_audit_finds_each_kind_of_flaw(fault, test):
    assert test in [flaw.test for flaw in cc.audit(wells(**fault)).flaws]


def test_the_audit_returns_a_point_that_breaks_the_bound():
    problem = wells(weight=1.0)
    (flaw,) = cc.audit(problem).flaws
    x0, x = flaw.iterate["x"][0], flaw.point["x"][0]
    line = problem.objective(flaw.iterate) + (4 * x0**3 - 4 * x0 + 1 / 4) * (x - x0)
    assert line + (x - x0) ** 2 / 2 < problem.objective(flaw.point)


def test_a_product_bound_from_an_infeasible_start():
    """The most of x + y with xy ≤ 1 and both in [0.1, 2] is 2.5."""
    problem = cc.define(
        "product",
        sense="max",
        objective=lambda p: p["x"] + p["y"],
        surrogate=lambda v, at: {
            "sum": v["x"] + v["y"],
            "area": product_bound(v["x"], v["y"], at["x"], at["y"]) <= 1,
        },
        constraints={
            "area": lambda v: v["x"] * v["y"] <= 1,
            "box": lambda v: cp.abs(cp.hstack([v["x"], v["y"]]) - 1.05) <= 0.95,
        },
        start={"x": 1.9, "y": 1.5},
    )
    result = cc.solve(problem)
    assert result.history.phase[0] == "penalty" and not result.history.feasible[0]
    assert result.objective == pytest.approx(2.5, rel=1e-6)
    assert cc.audit(problem, at=result.variables).passed


def test_a_ratio_bound_finds_the_most_efficient_power():
    """log(1 + p) / (1 + p) peaks at p = e - 1."""
    problem = cc.define(
        "efficiency",
        sense="max",
        objective=lambda x: np.log1p(x["p"]) / (1 + x["p"]),
        surrogate=lambda v, at: ratio_bound(
            cp.log1p(v["p"]), 1 + v["p"], np.log1p(at["p"]), 1 + at["p"]
        ),
        constraints={"least": lambda v: v["p"] >= 0.01, "most": lambda v: v["p"] <= 10},
        start={"p": 5.0},
    )
    assert cc.solve(problem).objective == pytest.approx(1 / np.e, rel=1e-7)
    assert cc.audit(problem).passed


def test_a_complementary_gp_from_an_infeasible_start():
    """The least x² + y² with x + 2y ≥ 5 is 5, at (1, 2)."""
    weights = np.array([1.0, 2.0])
    problem = cc.define(
        "nearest",
        sense="min",
        objective=lambda p: np.sum(p["x"] ** 2),
        surrogate=lambda v, at: {
            "size": cp.sum(v["x"] ** 2),
            "reach": monomial_bound(cp.multiply(weights, v["x"]), weights * at["x"]) >= 5,
        },
        constraints={"reach": lambda v: weights @ v["x"] >= 5},
        start={"x": [1.0, 0.2]},
        gp=True,
    )
    assert cc.solve(problem).variables["x"] == pytest.approx([1, 2], rel=1e-3)


def test_a_term_that_is_not_dgp_is_named():
    with pytest.raises(cc.InputError, match=r"term 'gap' is not DGP.*unknown.*Hint"):
        cc.define(
            "difference",
            sense="min",
            objective=lambda p: p["x"] - 1,
            surrogate=lambda v, at: {"gap": v["x"] - 1},
            start={"x": 2.0},
            gp=True,
        )


@pytest.mark.parametrize("name", ["multitier", "robust", "multicast", "buffer", "multihop"])
def test_the_built_in_surrogates_pass_their_audit(name):
    rng = np.random.default_rng(5)
    problem = cc.load(name) if name == "multihop" else definition(name).draw(rng, 8)
    assert cc.audit(problem, iterates=2, directions=2).passed
