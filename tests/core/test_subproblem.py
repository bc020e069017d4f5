"""Builders, the conic solve with its fallback, and errors of curvature."""

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.core import Formulation, Subproblem, conic


def test_the_user_gets_a_real_problem_with_labelled_constraints(small_tiers):
    built = cc.subproblem(small_tiers, "bsum", options={"tier": 1})
    assert isinstance(built.problem, cp.Problem) and built.problem.is_dcp(dpp=True)
    assert {"nonnegative", "at most one", "capacity"} <= set(built.constraints)
    built.problem.solve(solver="CLARABEL")
    placement = built.variables["placement"].value
    assert placement.sum(axis=1) == pytest.approx(small_tiers.cache, abs=1e-6)


def test_moving_a_parametrised_problem_equals_rebuilding_it(small_tiers):
    point = small_tiers.start(np.random.default_rng(1))
    moved = cc.subproblem(small_tiers)
    first = moved.problem
    moved.solve()
    rebuilt = cc.subproblem(small_tiers, at=point, options={"parametrised": False})
    assert moved.at(point).problem is first and not rebuilt.problem.parameters()
    assert moved.solve().objective == pytest.approx(rebuilt.solve().objective, rel=1e-8)


def test_a_stalled_clarabel_falls_back_to_scs_and_says_so(small_tiers, monkeypatch):
    monkeypatch.setitem(conic._OPTIONS, "CLARABEL", {"max_iter": 1})
    result = cc.solve(small_tiers, "bsum", engine="cvxpy")
    assert result.objective == pytest.approx(cc.solve(small_tiers, "bsum").objective, rel=1e-5)
    assert set(result.metrics["conic_solves"]) == {"SCS"}
    assert "CLARABEL rescaled ended user_limit; used SCS" in result.notes[0]


def test_when_every_solver_stalls_the_start_comes_back(small_tiers, monkeypatch):
    monkeypatch.setitem(conic._OPTIONS, "CLARABEL", {"max_iter": 1})
    monkeypatch.setitem(conic._OPTIONS, "SCS", {"max_iters": 2})
    result = cc.solve(small_tiers, "bsum", engine="cvxpy")
    assert result.status == "solver_failed" and "no solver gave" in result.notes[0]
    assert result.objective == small_tiers.objective(small_tiers.start())


def test_a_product_of_parameters_is_reported_by_its_label(small_tiers):
    class Careless(Subproblem):
        def coefficients(self, point):
            return {"a": 2.0, "b": 3.0}

        def formulate(self, c):
            x = cp.Variable()
            return Formulation(terms={"gain": c["a"] * c["b"] * x}, constraints={}, variables={})

    with pytest.raises(cc.InputError, match=r"term 'gain' is not DPP.*affine.*Hint: multiply"):
        Careless(small_tiers).at(small_tiers.start())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "bsun"}, "did you mean 'bsum'"),
        ({"engine": "cvx"}, "did you mean 'cvxpy'"),
        ({"solver": "CLARABLE"}, "did you mean 'CLARABEL'"),
        ({"solver": "SCS", "engine": "closed-form"}, "only the cvxpy engine"),
        ({"method": "uniform", "engine": "cvxpy"}, "runs only on the closed-form"),
        ({"options": {"start": 3}}, "did you mean 'starts'"),
        ({"options": {"starts": 0}}, "option starts"),
        ({"time_limit": float("nan")}, "time_limit"),
    ],
)
def test_a_wrong_setting_is_named(small_tiers, settings, message):
    with pytest.raises(cc.InputError, match=message):
        cc.solve(small_tiers, **settings)
