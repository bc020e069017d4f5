"""The rounding blocks, on costs that have nothing to do with a network."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cvxcache import InputError
from cvxcache.blocks.rounding import pipage_round, randomised_round

seeds = st.integers(0, 10**6)


def fractional(rng):
    placement = rng.random((rng.integers(1, 5), rng.integers(1, 8)))
    return np.where(rng.random(placement.shape) < 0.3, placement.round(), placement)


@given(seeds, st.booleans())
def test_pipage_never_raises_the_cost_of_independent_caches(seed, linear):
    rng = np.random.default_rng(seed)
    placement = fractional(rng)
    reach = rng.random((6, len(placement), 1)) < 0.6
    demand = rng.random((6, placement.shape[1]))

    def cost(x):
        return np.sum(demand * np.prod(1 - reach * x, axis=1))

    def gradient(x, row):
        others = np.prod(np.delete(1 - reach * x, row, axis=1), axis=1)
        return -np.sum(demand * reach[:, row] * others, axis=0)

    rounded = pipage_round(placement, gradient, linear=linear)
    assert set(rounded.ravel()) <= {0, 1}
    assert cost(rounded) <= cost(placement) + 1e-12
    assert np.all(rounded.sum(axis=1) <= np.ceil(placement.sum(axis=1)))
    assert np.array_equal(rounded[placement % 1 == 0], placement[placement % 1 == 0])


@given(seeds)
def test_pipage_never_raises_a_concave_cost(seed):
    rng = np.random.default_rng(seed)
    placement = fractional(rng)
    mix, tilt = rng.normal(size=(2, *placement.shape))

    def cost(x):
        return np.sum(tilt * x) - np.sum(mix * x) ** 2

    rounded = pipage_round(placement, lambda x, row: (tilt - 2 * np.sum(mix * x) * mix)[row])
    assert cost(rounded) <= cost(placement) + 1e-12


def test_randomised_rounding_keeps_the_marginals_and_rows_are_independent():
    placement = np.array([[0.5, 0.25, 1.0, 0.25, 0.0], [0.3, 0.9, 0.2, 0.0, 0.0]])
    rng = np.random.default_rng(0)
    draws = np.array([randomised_round(placement, rng) for _ in range(3000)])
    assert draws.mean(axis=0) == pytest.approx(placement, abs=0.03)
    assert set(draws[:, 0].sum(axis=1)) == {2}
    assert set(draws[:, 1].sum(axis=1)) == {1, 2}
    assert np.mean(draws[:, 0, 0] * draws[:, 1, 0]) == pytest.approx(0.5 * 0.3, abs=0.03)


def test_solver_noise_does_not_overfill_a_cache():
    noisy = [[0.5 + 1e-8, 0.5, 1 + 1e-9, 1e-9, -1e-9], [1, 1e-9, 0, 0, 0]]
    assert pipage_round(noisy, lambda x, row: -np.ones(5)).sum(axis=1).tolist() == [2, 1]
    assert randomised_round(noisy, np.random.default_rng(0)).sum(axis=1).tolist() == [2, 1]


@pytest.mark.parametrize("bad", [[[1.5]], [[np.nan]], [0.5, 0.5]])
def test_a_bad_placement_is_refused(bad):
    with pytest.raises(InputError, match="placement"):
        randomised_round(bad, np.random.default_rng(0))
