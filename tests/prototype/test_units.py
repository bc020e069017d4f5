"""No answer and no verdict depends on the units. `benchmarks/units.py` runs 1,000 such draws."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import cvxcache as cc
from benchmarks.restated import CASES, RIGHT, Restated, box, capacity, water_filling


@pytest.mark.parametrize("typed", [False, True], ids=["defined", "typed"])
@pytest.mark.parametrize("case", CASES)
def test_random_units_change_nothing(case, typed):
    rng = np.random.default_rng([CASES.index(case), typed])
    verdicts = Restated(case(), rng, typed).verdicts()
    assert verdicts.pop("error") < 1e-6 and verdicts == RIGHT


@pytest.mark.parametrize(
    ("case", "seed", "typed"),
    [(capacity, 60, False), (capacity, 786, False), (box, 107, True)],
    ids=["the objective loses digits", "the surrogate loses more", "the solver ends outside"],
)
def test_an_audit_takes_no_rounding_for_a_flaw(case, seed, typed):
    problem = Restated(case(), np.random.default_rng(seed), typed).problem
    assert cc.audit(problem, iterates=2, directions=2).passed


def test_an_audit_finds_a_flaw_beside_that_rounding():
    case = capacity()
    wrong = replace(case, expression=lambda x: 1.001 * case.expression(x))
    problem = Restated(wrong, np.random.default_rng(60), typed=False).problem
    assert "tightness" in {flaw.test for flaw in cc.audit(problem, iterates=2, directions=2).flaws}


@pytest.mark.parametrize("typed", [False, True], ids=["defined", "typed"])
def test_multipliers_come_back_in_the_users_units(typed):
    case = water_filling()
    stated = Restated(case, np.random.default_rng(0), typed)
    level = case.solution[0] + 1e-13 / 9e-10
    x = next(iter(stated.problem.shapes().values()))
    per_watt = stated.rules(np.eye(*x)[0] / stated.unit)["budget"].args[0].value
    price = cc.multipliers(cc.solve(stated.problem))["budget"] * per_watt * stated.worth
    assert price == pytest.approx(1e6 / np.log(2) / level, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_terms_that_differ_by_many_decades_in_any_units(seed):
    """No choice of units brings these to one size. The optima follow from Cauchy-Schwarz."""
    (cost, price), x = 10 ** np.random.default_rng(seed).uniform(-7, 7, (2, 6)), cp.Variable(6)
    for goal, rule, optimum in (
        (cost @ cp.inv_pos(x), price @ x <= 1, np.sqrt(cost * price).sum() ** 2),
        (cost @ cp.square(x), price @ x >= 1, 1 / np.sum(price**2 / cost)),
    ):
        result = cc.solve(cp.Problem(cp.Minimize(goal), [rule]), "sca")
        assert result.status == "converged" and abs(result.objective / optimum - 1) < 1e-6
