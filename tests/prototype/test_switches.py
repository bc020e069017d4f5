"""Booleans that switch a variable through a large constant, as in x ≤ M·b. Optima are by hand."""

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc

SWITCHES = {
    "on at 1": (lambda x, b: x <= 1e9 * b, 0),
    "on at 0": (lambda x, b: x <= 1e9 * (1 - b), 1),
    "in a product": (lambda x, b: x <= 1e9 * b * (1 + x), 0),
}


def pair():
    return cp.Variable(name="x", nonneg=True), cp.Variable(name="b", boolean=True)


@pytest.mark.parametrize("name", SWITCHES)
@pytest.mark.parametrize("leak", [0, 3e-9])
def test_nothing_passes_a_switch_that_is_off(name, leak):
    (x, b), (rule, off) = pair(), SWITCHES[name]
    typed = cp.Problem(cp.Maximize(x), [rule(x, b), x <= 3])

    def feasible(x, b):
        return cc.check(typed, {"x": x, "b": abs(b - leak)}, best=False).feasible

    assert not feasible(3, off) and feasible(0, off) and feasible(3, 1 - off)


@pytest.mark.parametrize("method", ["best", "global"])
@pytest.mark.parametrize("price", [20, 30])
def test_a_link_that_is_off_has_no_rate(method, price):
    x, b = pair()
    typed = cp.Problem(cp.Maximize(1 + cp.log(1 + 1e12 * x) - price * b), [x <= b, x <= 1e-2])
    result = cc.solve(typed, method)
    assert result.objective == pytest.approx(1 + max(np.log1p(1e10) - price, 0), rel=1e-6)
    assert result.status == "converged"


@pytest.mark.parametrize("large", [1e3, 1e10])
def test_an_integer_program_is_called_global_only_at_its_optimum(large):
    z, b = cp.Variable(3, name="z", nonneg=True), cp.Variable(3, name="b", boolean=True)
    cost = [1, 2, 3] @ z + [50, 20, 1] @ b
    result = cc.solve(cp.Problem(cp.Minimize(cost), [z <= large * b, cp.sum(z) >= 10]))
    called = any("is global" in note for note in result.notes)
    assert result.bound <= 31 <= result.objective + 1e-6
    assert result.objective == pytest.approx(31) if called else large > 1e3


def test_a_defined_problem_has_the_same_switch():
    x, b = pair()
    problem = cc.define(
        "switch",
        sense="max",
        objective=lambda v: v["x"] - 5 * v["b"],
        surrogate=lambda v, at: v["x"] - 5 * v["b"],
        constraints={"switch": lambda v: v["x"] <= 1e9 * v["b"], "cap": lambda v: v["x"] <= 3},
        variables={"x": x, "b": b},
        start={"x": 1.0, "b": 1.0},
    )
    assert not cc.check(problem, {"x": 3, "b": 0}, best=False).feasible
    assert cc.solve(problem).objective == pytest.approx(0, abs=1e-6)
