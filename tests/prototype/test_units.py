"""No answer and no verdict depends on the units. `benchmarks/units.py` runs 1,000 such draws."""

import numpy as np
import pytest

import cvxcache as cc
from benchmarks.restated import CASES, RIGHT, Restated, water_filling


@pytest.mark.parametrize("typed", [False, True], ids=["defined", "typed"])
@pytest.mark.parametrize("case", CASES)
def test_random_units_change_nothing(case, typed):
    rng = np.random.default_rng([CASES.index(case), typed])
    verdicts = Restated(case(), rng, typed).verdicts()
    assert verdicts.pop("error") < 1e-6 and verdicts == RIGHT


@pytest.mark.parametrize("typed", [False, True], ids=["defined", "typed"])
def test_multipliers_come_back_in_the_users_units(typed):
    case = water_filling()
    stated = Restated(case, np.random.default_rng(0), typed)
    level = case.solution[0] + 1e-13 / 9e-10
    x = next(iter(stated.problem.shapes().values()))
    per_watt = stated.rules(np.eye(*x)[0] / stated.unit)["budget"].args[0].value
    price = cc.multipliers(cc.solve(stated.problem))["budget"] * per_watt * stated.worth
    assert price == pytest.approx(1e6 / np.log(2) / level, rel=1e-4)
