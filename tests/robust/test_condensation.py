import cvxpy as cp
import numpy as np
import pytest
from scipy.special import logsumexp

import cvxcache as cc
from cvxcache.blocks import condensation_weights, log_monomial_bound, monomial_bound


@pytest.mark.parametrize("shape", [(1,), (4,), (3, 5)])
def test_the_monomial_touches_the_posynomial_from_below_in_both_forms(shape):
    rng = np.random.default_rng(0)
    here, x = rng.lognormal(size=shape), cp.Variable(shape, pos=True)
    monomial, logarithm = monomial_bound(x, here), log_monomial_bound(cp.log(x), here)
    assert monomial.is_log_log_affine()
    assert log_monomial_bound(cp.Variable(shape), here).is_affine()
    x.value = here * (1 + 1e-6 * rng.normal(size=shape))  # only a tangent agrees to 1e-11 here
    assert monomial.value == pytest.approx(x.value.sum(axis=0), rel=1e-11)
    for _ in range(20):
        x.value = rng.lognormal(sigma=3, size=shape)
        assert np.all(monomial.value <= x.value.sum(axis=0) * (1 + 1e-12))
        assert logarithm.value == pytest.approx(np.log(monomial.value), abs=1e-12)


def test_a_zero_term_is_dropped():
    assert condensation_weights([1, 0, 3]) == pytest.approx([0.25, 0, 0.75])
    logs = cp.Constant([0.0, 50.0, np.log(3)])
    assert log_monomial_bound(logs, [1, 0, 3]).value == pytest.approx(logsumexp(logs.value[::2]))
    assert monomial_bound(cp.exp(logs), [1, 0, 3]).value == pytest.approx(4)


def test_repeated_condensation_solves_a_complementary_gp():
    # The least x² + 2y² with x + y ≥ 3 is at (2, 1).
    x, here = cp.Variable(2, pos=True), np.array([3.0, 3.0])
    for _ in range(12):
        cost = cp.Minimize(x[0] ** 2 + 2 * x[1] ** 2)
        cp.Problem(cost, [monomial_bound(x, here) >= 3]).solve(gp=True)
        here = x.value
        assert here.sum() >= 3 - 1e-6
    assert here == pytest.approx([2, 1], abs=2e-3)


@pytest.mark.parametrize("bound", [monomial_bound, log_monomial_bound])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([0, 0], "needs a positive term"),
        ([1, -1], "terms0"),
        ([1, np.nan], "terms0"),
        ([1, 2, 3], "expected shape"),
    ],
)
def test_bad_values_are_named(bound, values, message):
    with pytest.raises(cc.InputError, match=message):
        bound(cp.Variable(2, pos=True), values)


def test_a_list_of_terms_is_refused_with_the_remedy():
    with pytest.raises(cc.InputError, match="hstack"):
        monomial_bound([cp.Variable(pos=True)], [1])
