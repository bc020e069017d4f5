"""The outer loop: its statuses, step sizes, and the point that it returns."""

import time

import numpy as np
import pytest

import cvxcache as cc
from cvxcache.core import Step, iterate, line_search, power_law


def visits(*values, then=None, **settings):
    """Return a method that proposes these values of x in turn, and then raises or repeats."""

    def update(point, k):
        if k > len(values) and then is not None:
            raise then
        return {"x": np.array([float(values[min(k, len(values)) - 1])])}

    return lambda problem, run: iterate(run, update, **settings)


def test_it_converges_once_the_objective_stops_changing(bowl):
    result = cc.solve(bowl(visits(1, 2)))
    assert (result.status, result.iterations, result.objective) == ("converged", 3, 2)
    assert list(result.history) == [10, 5, 2, 2]


def test_the_callers_iteration_limit_replaces_the_methods(bowl):
    result = cc.solve(bowl(visits(0.5, 1, 2)), max_iterations=2)
    assert (result.status, result.objective) == ("iteration_limit", 5)


def test_the_best_feasible_iterate_is_kept_and_not_the_last(bowl):
    result = cc.solve(bowl(visits(1.5, 3, 1)))
    assert result.variables["x"] == 1.5 and result.history.feasible[2] is False
    assert cc.solve(bowl(visits(1.5, 3, 1, keep="last"))).variables["x"] == 1


@pytest.mark.parametrize(
    ("stop", "status"), [(KeyboardInterrupt, "interrupted"), (cc.SolverError("x"), "solver_failed")]
)
def test_an_early_stop_returns_the_best_point_so_far(bowl, stop, status):
    result = cc.solve(bowl(visits(1.5, 1, then=stop)))
    assert (result.status, result.objective) == (status, 3.25)


def test_the_time_limit_returns_the_best_point_so_far(bowl):
    result = cc.solve(bowl(visits(1, 2)), time_limit=0.3, callback=lambda it: time.sleep(0.4))
    assert (result.status, result.objective) == ("time_limit", 5)


def test_a_monotone_method_that_gets_worse_is_reported(bowl):
    with pytest.warns(cc.MethodWarning, match="from 2 to 5 at iteration 2"):
        result = cc.solve(bowl(visits(2, 1, monotone=True)))
    assert "should be monotone" in result.notes[0]


def test_diminishing_steps_average_the_proposals(bowl):
    seen = []
    method = visits(2, 0, 1, step_size=power_law(1), max_iterations=3, patience=3)
    cc.solve(bowl(method), callback=lambda it: seen.append(it.point["x"][0]))
    assert seen == pytest.approx([2, 1, 1])


def test_the_line_search_shortens_a_step_that_overshoots(bowl):
    seen = []
    cc.solve(bowl(visits(12, step_size=line_search)), callback=lambda it: seen.append(it.objective))
    assert seen[0] == 1  # a quarter of the way


def test_a_residual_overrides_a_still_objective(bowl):
    result = cc.solve(bowl(lambda p, run: iterate(run, lambda x, k: Step(x, 10.0**-k))))
    assert (result.status, result.iterations) == ("converged", 9)


def test_a_bound_that_excludes_a_feasible_point_is_withheld(bowl):
    def method(problem, run):
        run.prove(2.5)
        return {"x": np.array([2.0])}

    with pytest.warns(cc.MethodWarning, match="withheld"):
        assert cc.solve(bowl(method)).bound is None


def test_an_infeasible_answer_is_never_returned(bowl):
    result = cc.solve(bowl(lambda problem, run: {"x": np.array([3.0])}))
    assert (result.status, result.variables["x"]) == ("solver_failed", 0)


def test_an_infeasible_start_names_its_constraint(bowl):
    with pytest.raises(cc.InputError, match="'ceiling' by 1"):
        cc.solve(bowl(visits(1)), start={"x": [3]})


def test_an_overflow_ends_the_solve_with_a_note(bowl):
    result = cc.solve(bowl(lambda problem, run: {"x": np.array([10.0**400])}))
    assert result.status == "solver_failed" and "check the units" in result.notes[0]
