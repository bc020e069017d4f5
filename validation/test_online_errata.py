"""Algorithm 3 of Ye et al. in the paper's own symbols, and each departure from it."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import beta, betaincc

import cvxcache as cc

DENSITY, POWER, TAU, CACHE = np.array([[1e-6, 2e-5], [40, 1], [1, 0.5], [3, 2]])
NETWORK = cc.MultiTier(
    popularity=np.ones(6),
    density=DENSITY,
    power=POWER,
    sir_threshold=TAU,
    cache=CACHE,
    path_loss_exponent=4,
)
START = NETWORK.start()["placement"]
# (9) and (10), indexed [l, m], at α = 4.
_RATIO = np.outer(DENSITY * POWER**0.5, 1 / (DENSITY * POWER**0.5))
_WHOLE = _RATIO * TAU**0.5 * beta(0.5, 0.5) / 2
THETA, ETA = _WHOLE * (betaincc(0.5, 0.5, 1 / (1 + TAU)) - 1) + _RATIO, _WHOLE.sum(axis=0)


def lemma_3(nu, m, t, demand, memory, *, printed=False):
    """Return (33) at the multiplier `nu`, with ρ·ξ as `demand` and (1 - ρ)·f as `memory`."""
    divisor = THETA.T @ t + ETA[:, None]
    rest = divisor[m] - THETA[m, m] * t[m]
    level = nu + demand * THETA[m, 1 - m] * t[1 - m] / divisor[1 - m] ** 2 - memory[m]
    ratio = demand * rest / np.maximum(level, 1e-300)
    if printed:
        return np.clip(np.sqrt(np.maximum(ratio - rest / THETA[m, m], 0)) / THETA[m, m], 0, 1)
    return np.clip((np.sqrt(ratio) - rest) / THETA[m, m], 0, 1)


def target(*state, **form):
    def row(m):
        nu = brentq(lambda nu: lemma_3(nu, m, *state, **form).sum() - CACHE[m], -9, 9, xtol=1e-15)
        return lemma_3(nu, m, *state, **form)

    return np.array([row(0), row(1)])


def test_the_learner_is_algorithm_3_with_the_root_over_the_first_term():
    learner, t, f = cc.StochasticSca(NETWORK), START, np.zeros_like(START)
    slots = 1 + np.random.default_rng(0).poisson([9, 6, 5, 3, 2, 1], (8, 6))
    for k, counts in enumerate(slots, 1):
        rho, omega, xi = k**-0.9, k**-0.95, counts / counts.sum()
        state = t, rho * xi, (1 - rho) * f
        t = (1 - omega) * t + omega * target(*state)
        divisor = THETA.T @ t + ETA[:, None]
        f = (1 - rho) * f + rho * xi * (1 / divisor - THETA @ (t / divisor**2))
        assert learner.observe(counts=counts) == pytest.approx(t, abs=1e-8)
    first = START, slots[0] / slots[0].sum(), 0 * f
    assert np.abs(target(*first, printed=True) - target(*first)).max() > 0.05


def test_unrequested_files_share_what_is_left():
    xi = np.array([1.0, 0, 0, 0, 0, 0])
    for nu in np.linspace(-2, 2, 41):
        assert lemma_3(nu, 0, START, xi, 0 * START).sum() <= 1  # never the 3 of (16)
    placement = cc.StochasticSca(NETWORK).observe([0])
    assert placement == pytest.approx(np.array([[1, *[0.4] * 5], [1, *[0.2] * 5]]))


def test_the_step_must_be_positive():
    xi = np.array([9, 6, 5, 3, 2, 1]) / 26
    model, aim = NETWORK.with_popularity(xi), target(START, xi, 0 * START)
    printed, ours = (START + omega * (aim - START) for omega in (0, 1))
    assert cc.StochasticSca(NETWORK).observe(counts=xi) == pytest.approx(ours, abs=1e-8)
    assert model.stationarity({"placement": printed}) > 0.1  # and it would stay there


def test_an_empty_slot_takes_no_step():
    steady, paused = cc.StochasticSca(NETWORK), cc.StochasticSca(NETWORK)
    for requests in ([0, 1, 1], [2, 0], [5]):
        paused.observe([])
        assert np.array_equal(steady.observe(requests), paused.observe(requests))
    assert (steady.slots, paused.slots) == (3, 6)
