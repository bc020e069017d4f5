"""Proposition 1 as a block: tight, a bound, and with the right gradient."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvxcache as cc
from cvxcache.blocks.rate_surrogate import log_det_rate, rate_surrogate


def true_rate(channel, signal, interference, noise):
    wanted, unwanted = channel @ signal, channel @ interference
    clutter = noise * np.eye(len(channel)) + unwanted @ unwanted.conj().T
    return np.linalg.slogdet(clutter + wanted @ wanted.conj().T)[1] - np.linalg.slogdet(clutter)[1]


@given(
    seed=st.integers(0, 10**6),
    sizes=st.tuples(*[st.integers(1, 4)] * 4),
    noise=st.sampled_from([1e-2, 1.0, 30.0]),
)
def test_it_is_tight_a_bound_and_matches_the_gradient(gaussian, seed, sizes, noise):
    receive, transmit, streams, others = sizes
    channel = gaussian(seed, receive, transmit)
    here, away = (gaussian(seed + n, transmit, streams + others) for n in (1, 2))
    bound = rate_surrogate(channel, *np.hsplit(here, [streams]), noise=noise)

    def both(step):
        parts = np.hsplit(here + step * away, [streams])
        return np.array([bound.value(*parts), true_rate(channel, *parts, noise)])

    assert both(0) == pytest.approx([bound.rate] * 2, abs=1e-10)
    assert all(np.diff(both(step)) >= -1e-10 for step in (-3, -0.1, 0.01, 1, 10))
    ours, true = (both(1e-6) - both(-1e-6)) / 2e-6
    assert ours == pytest.approx(true, rel=1e-4, abs=1e-5)


def test_links_stack_and_broadcast(gaussian):
    channels, signal, other = gaussian(0, 5, 2, 3), gaussian(1, 3, 2), gaussian(2, 3, 1)
    expected = [true_rate(channel, signal, other, 1) for channel in channels]
    bound = rate_surrogate(channels, signal, other)
    assert bound.value(signal, other) == pytest.approx(expected)
    with pytest.raises(cc.InputError, match="one link"):
        bound.expression(cp.Variable((3, 2)))


def test_the_rate_keeps_its_digits_at_any_snr():
    for amplitude in (1e-9, 1.0, 1e7):
        received = amplitude * np.array([[0.6, 0.0], [0.8j, 0.0]])
        assert log_det_rate(received) == pytest.approx(np.log1p(amplitude**2), rel=1e-9, abs=0)


@pytest.mark.parametrize("is_complex", [False, True])
def test_on_a_users_variable_it_reaches_the_water_filling_capacity(is_complex):
    channel, beams = np.diag([2.0, 1.0]), np.eye(2) / np.sqrt(2)
    variable = cp.Variable((2, 2), complex=is_complex)
    for _ in range(12):
        goal = cp.Maximize(rate_surrogate(channel, beams).expression(variable))
        cp.Problem(goal, [cp.norm(variable, "fro") <= 1]).solve(cp.CLARABEL)
        beams = variable.value
    assert goal.value == pytest.approx(np.log(1 + 4 * 0.875) + np.log(1 + 0.125), abs=1e-3)


def test_the_expression_is_the_value_with_interference(gaussian):
    bound = rate_surrogate(gaussian(0, 2, 3), gaussian(1, 3, 2), gaussian(2, 3, 4), noise=0.1)
    signal, other = cp.Variable((3, 2), complex=True), cp.Variable((3, 4), complex=True)
    signal.value, other.value = gaussian(3, 3, 2), gaussian(4, 3, 4)
    expression = bound.expression(signal, other)
    assert expression.is_concave()
    assert expression.value == pytest.approx(bound.value(signal.value, other.value))
    with pytest.raises(cc.InputError, match=r"signal: expected shape \(3, 2\)"):
        bound.expression(other)
    with pytest.raises(cc.InputError, match=r"signal0: expected shape \(3, any\)"):
        rate_surrogate(np.ones((2, 3)), np.ones((2, 2)))
