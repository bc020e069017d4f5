"""The departures from Sections IV and VI and Appendix A of Ye et al., each demonstrated."""

from dataclasses import replace

import numpy as np
import pytest

import cvxcache as cc

MODEL = cc.Robust(
    popularity=[5, 3, 2],
    density=[1e-6, 1e-6],
    power=[1, 1],
    sir_threshold=[0.5, 1],
    cache=[1, 2],
    path_loss_exponent=4,
    relative=0.3,
)


def test_the_capacity_can_be_slack():
    # The second tier is heard as well as the first and seldom decodes, so it is best left empty.
    model = replace(MODEL, sir_threshold=[0.01, 100], cache=[2, 2])
    bound = cc.solve(model, options={"splits": 0, "starts": 1}).bound
    assert cc.solve(replace(model, cache=[2, 0])).objective > 1.2 * bound
    result = cc.solve(model, "cgp", max_iterations=8)
    assert result.metrics["gp_objective"][-1] > bound >= result.objective
    assert "leaves cache space unused" in result.notes[-1]


def test_a_lower_limit_of_zero_drops_its_factor():
    zero, tiny = (replace(MODEL, relative=[0.3, 0.3, error]) for error in (1, 1 - 1e-9))
    credit = zero.limits.lower * 0.1
    with np.errstate(invalid="ignore"):
        assert np.isnan(credit / (credit / (credit.sum() + 0.1)))[2]  # the base in (28)
    ours, limit = (
        cc.solve(model, "cgp", max_iterations=2).metrics["gp_objective"] for model in (zero, tiny)
    )
    assert ours == pytest.approx(limit, rel=1e-4)


def test_the_nominal_optimum_is_not_the_robust_one():
    nominal = cc.solve(MODEL.with_popularity(MODEL.popularity))
    assert nominal.gap < 1e-4
    assert cc.solve(MODEL).objective > 1.005 * MODEL.objective(nominal.variables)


def test_the_curvature_includes_the_other_tiers():
    success, step = MODEL.success, 1e-4
    placement = np.array([[0.4 - step, 0.4, 0.4 + step], [0.8] * 3])
    measured = np.diff(success.by_tier(placement)[0], 2).item() / step**2
    theta, eta = (
        success.slope[0] * success.share / success.share[0],
        success.offset[0] / success.share[0],
    )
    factor = -2 * theta[0] / (theta @ placement[:, 1] + eta) ** 3
    assert measured == pytest.approx(factor * (theta[1] * 0.8 + eta), rel=1e-5)
    assert measured < 1.1 * factor * eta
