"""Every registered closed form against its reference, and every problem's default method."""

import pytest

import cvxcache as cc
from cvxcache.checking.subjects import comparisons
from cvxcache.core.registry import problem_names

INSTANCES = 40
SLOW = 14  # for iterative solvers on either side
NAMES = list(comparisons())


def instances(name):
    return SLOW if name.startswith(("cran", "robust", "multihop/powers")) else INSTANCES


@pytest.mark.parametrize("name", NAMES)
def test_the_engines_agree(name):
    validation = cc.validate(name, instances=instances(name), seed=1)
    assert validation.passed, str(validation)
    first = validation.reports[0]
    assert first.count("passed") >= 0.9 * instances(name), str(first)
    assert [r.reference for r in validation.reports] in (["CLARABEL", "SCS"], ["search"])


def test_the_suite_judges_a_thousand_answers_and_covers_every_family():
    rows = {name: 2 if found.conic else 1 for name, found in comparisons().items()}
    assert sum(count * instances(name) for name, count in rows.items()) >= 1000
    families = {"multitier", "robust", "multicast", "game", "buffer", "multihop", "cran"}
    assert families <= {name.split("/")[0] for name in NAMES} <= set(problem_names())


@pytest.mark.parametrize("problem", problem_names())
def test_the_default_method_passes_as_an_outside_solver(problem):
    report = cc.check_solver(cc.solve, problem, instances=4, size=6, tolerance=1e-3, save=None)
    assert report.count("passed") == 4


@pytest.mark.parametrize(("problem", "method"), [("multitier", "bsum"), ("buffer", "icp")])
def test_a_local_method_raises_no_false_alarm(problem, method):
    report = cc.check_solver(lambda model: cc.solve(model, method), problem, save=None)
    assert report.count("passed") == 20
