"""A user's own problems and solvers in a sweep."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from cvxcache.core import sending
from cvxcache.sweeps.fingerprint import digest

CACHES = {"tiers[0].cache": [2, 4]}


def popular(problem):
    return np.arange(problem.popularity.size) < problem.cache[:, None]


def lucky(problem, seed):
    """Caches everything on odd seeds."""
    return np.ones((2, 12)) if seed % 2 else problem.start()


def carriers(budget=3.0, seed=0):
    p = cp.Variable(3, name="power", nonneg=True)
    floor = cp.Parameter(3, name="floor", pos=True, value=np.arange(1.0, 4) + seed)
    return cp.Problem(cp.Maximize(cp.sum(cp.log(floor + p))), [cp.sum(p) <= budget])


def test_the_usual_figure_is_one_call_and_no_infeasible_answer_is_in_it(scenario):
    methods = {"ours": popular, "lucky": lucky, "full": lambda p: np.ones((2, 12)), "best": "best"}
    with pytest.warns(UserWarning, match="6 of 16 answers are infeasible"):
        table = cc.sweep(scenario, CACHES, methods=methods, seeds=2, workers=0)
    ours, best = table.where(method="ours"), table.where(method="best")
    theirs = cc.sweep(scenario, CACHES, methods="most-popular", seeds=2, workers=0)
    assert ours["objective"] == pytest.approx(theirs["objective"])
    assert set(ours["status"]) == {"feasible"} and list(ours["bound"]) == list(best["bound"])
    assert ours["gap"] == pytest.approx(best["bound"] / ours["objective"] - 1)
    for row in table.where(status="infeasible"):
        assert row["objective"] is row["gap"] is None and "'capacity'" in row["error"]
    (ax,) = table.plot("figure.png").axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "ours", "lucky (2 infeasible of 4)", "best", "full (4 infeasible of 4)", "proven bound",
    ]  # fmt: skip
    assert ax.lines[-1].get_ydata() == pytest.approx(best.where(seed=0)["bound"])


def test_a_bound_is_not_lent_to_another_problem(scenario):
    methods = {"ours": {"method": popular, "tiers[0].cache": 9}, "best": {}}
    table = cc.sweep(scenario, methods=methods, workers=0)
    assert table.rows[0]["bound"] is None
    with pytest.raises(cc.InputError, match="none to draw"):
        table.plot(bound=True)


def test_a_solver_gets_what_it_names_and_cannot_change_what_judges_it(scenario):
    def spy(problem, cache, seed, rng, step=1, *, unused=None):
        Path("seen").write_text(
            repr((cache, seed, step, rng.random() != np.random.default_rng(seed).random()))
        )
        object.__setattr__(problem, "cache", np.array([12, 12]))
        return np.ones((2, 12))

    def build(cache=4):
        return cc.load(scenario)

    with pytest.warns(UserWarning, match="infeasible"):
        cc.sweep(build, fixed={"options.step": 5}, methods=spy, seeds=[7], workers=0)
    assert Path("seen").read_text() == "(4, 7, 5, True)"
    with pytest.raises(cc.InputError, match="argument 'cache', which nothing sets"):
        cc.sweep(scenario, methods=[spy], workers=0)


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (lambda problem: None, "got None"),
        (lambda problem: np.ones(3), "expected"),
        (lambda problem: np.full((2, 12), np.nan), "finite"),
        (lambda problem: 1 / 0, "test_sweep_own.py, line"),
    ],
)
def test_a_solver_that_gives_no_answer_fails_only_its_rows(scenario, solver, words):
    with pytest.warns(UserWarning, match="1 of 2 points failed"):
        first, second = cc.sweep(scenario, methods=[solver, "iid"], workers=0)
    assert words in first["error"] and second["status"] == "converged"


def test_a_solver_is_run_again_only_when_it_changes(scenario):
    def mixed(problem, share):
        return share * popular(problem) + (1 - share) * problem.start()["placement"]

    def reused(share):
        methods = ["iid", partial(mixed, share=share)]
        return cc.sweep(scenario, methods=methods, store="s.jsonl", workers=0).reused

    assert [reused(0.5), reused(0.5), reused(0.6)] == [0, 2, 1]


def test_a_cvxpy_solver_may_leave_its_answer_in_the_variables():
    def first(problem, budget):
        problem.var_dict["power"].value = np.array([budget, 0, 0])

    methods = {"cvxpy": lambda problem: problem.solve(), "first": first, "sca": "sca"}
    table = cc.sweep(carriers, {"budget": [3]}, methods=methods, workers=0)
    assert table["objective"] == pytest.approx(np.log([27, 24, 27]), rel=1e-6)


def test_a_solved_cvxpy_problem_is_swept_over_its_parameters_and_left_as_it_was():
    problem = carriers()
    problem.solve()
    table = cc.sweep(problem, {"floor": [[1, 1, 1], [1, 9, 9]]}, methods="sca", workers=1)
    assert table["objective"] == pytest.approx(np.log([8, 4 * 81]), rel=1e-6)
    assert list(problem.param_dict["floor"].value) == [1, 2, 3]


def test_a_cvxpy_problem_counts_by_what_it_states():
    def stated(goal=cp.Maximize, power=0.5, index=0, nonneg=True, twin=False, limit=1.0):
        x, y = cp.Variable(2, nonneg=nonneg), cp.Variable(2, nonneg=nonneg)
        return cp.Problem(goal(cp.sum(x**power) + y[index]), [(x if twin else y) <= limit])

    asked = stated()
    asked.is_dcp()
    assert digest(asked) == digest(stated())
    changes = {
        "goal": cp.Minimize,
        "power": 0.25,
        "index": 1,
        "nonneg": False,
        "twin": True,
        "limit": 2,
    }
    others = [digest(stated(**{key: value})) for key, value in changes.items()]
    assert len({digest(asked), *others}) == 7


def test_a_class_that_is_sent_whole_counts_the_same_each_time():
    def make(factor):
        class Solver:
            def __call__(self, problem):
                return factor

        return Solver()

    assert digest(make(1)) == digest(make(1)) != digest(make(2))


def test_a_workers_new_variables_are_not_taken_for_those_that_it_was_sent():
    x = cp.Variable()
    program = """
import sys, cvxpy as cp
from cvxcache.core.sending import unpack
sent = unpack(sys.stdin.buffer.read())
assert cp.Variable().id > sent.id
"""
    subprocess.run([sys.executable, "-c", program], input=sending.pack("x", x), check=True)
