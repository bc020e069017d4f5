"""`check` and `check_solver` on problems typed in CVXPY, one at a time and drawn."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.checking.subjects import whole


def corners(weights, unit=1.0):
    """The greatest weighted square on a simplex. Every corner is a local optimum."""
    x = cp.Variable(weights.size, name="x", nonneg=True)
    return cp.Problem(cp.Maximize(weights @ cp.square(x)), [cp.sum(x) <= unit])


def draw(rng, size):
    weights = 1e-9 * rng.uniform(1, 1.5, size)
    return corners(weights), {"weights": weights}


def heaviest(weights):
    return np.eye(len(weights))[weights.argmax()]


def first(weights):
    return np.eye(len(weights))[0]


def test_a_right_solver_is_told_that_it_is_globally_optimal():
    report = cc.check_solver(heaviest, draw, instances=4)
    assert report.proven == report.to_dict()["proven"] == 4
    assert "within 0.01% of the global optimum on 4 instances" in repr(report)


def test_a_local_solver_is_shown_the_smallest_instance_that_it_misses():
    report = cc.check_solver(first, draw, instances=4, size=5, tolerance=1e-4, raises=False)
    case = report.failure.instance
    assert (report.failure.reason, case["size"]) == ("suboptimal", 2)
    assert case["weights"][1] > case["weights"][0] and "subject=draw" in repr(report)
    assert cc.replay(heaviest, report.saved, subject=draw).proven == 1
    again = cc.check(draw, [1.0, 0.0], size=2, seed=case["seed"], tolerance=1e-4)
    assert not again and again.behind == pytest.approx(report.failure.behind, rel=1e-5)


def test_the_solver_may_take_the_problem_and_set_its_variables():
    def with_parameter(rng, size):
        return corners(cp.Parameter(size, "weights", value=rng.uniform(1, 2, size), nonneg=True))

    def in_place(problem):
        problem.var_dict["x"].value = heaviest(problem.param_dict["weights"].value)

    def cheat(problem):
        problem.param_dict["weights"].value = np.ones(problem.var_dict["x"].size)
        in_place(problem)

    assert cc.check_solver(in_place, with_parameter, instances=2).proven == 2
    report = cc.check_solver(cheat, with_parameter, instances=1, size=1, raises=False, save=None)
    assert report.failure.reason == "mutated"


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda rng: None, "a generator and a size"),
        (lambda rng, size: rng.random(size), "expected a cvxpy.Problem"),
        (lambda rng, size: draw(np.random.default_rng(), size), "other data for the same seed"),
    ],
)
def test_a_bad_draw_is_named(bad, message):
    with pytest.raises(cc.InputError, match=message):
        cc.check_solver(heaviest, bad, instances=1)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_verdicts_in_any_unit(unit):
    typed = corners(np.array([1.0, 1.2]), unit)
    found = cc.check(typed, [0, unit], tolerance=1e-4)
    assert found and "within 0.01% of the global optimum" in repr(found)
    assert cc.check(typed, [unit, 0], tolerance=1e-4).behind == pytest.approx(1 / 6, rel=1e-5)
    assert cc.check_solver(lambda _: [unit, 0], typed).count("local") == 1
    assert not cc.check_solver(lambda _: [0.99 * unit, 0], typed, raises=False)


def test_parameters_are_read_as_they_stand():
    weights = cp.Parameter(2, value=[1, 2], nonneg=True)
    problem = cc.from_cvxpy(corners(weights))
    weights.value = np.array([3, 2])
    assert cc.check(problem, [1, 0], best=False).objective == 3


def test_a_point_that_beats_our_best_is_the_headline(monkeypatch):
    problem = cc.from_cvxpy(corners(np.array([1.0, 1.2])))
    local = cc.solve(problem, "sca", start={"x": [1, 0]})
    found = cc.check(problem, [0, 1], best=local)
    assert found.beats_best and "beats our best by 20%" in repr(found).splitlines()[0]
    monkeypatch.setattr(whole, "solve", lambda *_, **__: local)
    report = cc.check_solver(lambda _: [0, 1], problem, method="sca")
    assert report.count("better") == 1 and "beats our best" in repr(report).splitlines()[1]


@pytest.mark.parametrize("status", ["stalled", "iteration_limit"])
def test_an_unfinished_solve_is_no_reference(status, monkeypatch):
    problem = cc.from_cvxpy(corners(np.array([1.0, 1.2])))
    ours = replace(cc.solve(problem, "sca", start={"x": [1, 0]}), status=status)
    assert cc.check(problem, [1, 0], best=ours, tolerance=1e-3).verdict == "inconclusive"
    monkeypatch.setattr(whole, "solve", lambda *_, **__: ours)
    report = cc.check_solver(lambda _: [1, 0], problem, method="sca", tolerance=1e-3, raises=False)
    assert report.verdict == "inconclusive"
