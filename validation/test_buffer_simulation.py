"""`buffer`: the coefficients and delays against simulation and against adaptive quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import cvxcache as cc
from cvxcache.families.buffer.rates import faded_efficiency, interfered_efficiency
from cvxcache.families.buffer.simulate import simulate


def simulated(model, samples, seed=0, confidence=0.999):
    point = cc.solve(model).variables
    return simulate(model, point, samples, np.random.default_rng(seed), confidence)


def test_the_preset_agrees_with_simulation_to_a_percent():
    estimates = simulated(cc.load("buffer"), 600_000)
    assert len(estimates) == 5 + 3 + 4
    assert [e.name for e in estimates if not e.agrees or e.high - e.mean > 0.01 * e.mean] == []


def test_a_crowded_noisy_network_agrees_with_simulation():
    rng = np.random.default_rng(1)
    grid = np.linspace(-480, 520, 5)
    cells = cc.BufferGeometry(
        positions=[(x, y) for x in grid for y in grid],
        radii=rng.uniform(40, 125, 25),
        powers=rng.uniform(0.2, 5, 25),
        macro_radius=900,
        macro_power=20,
        path_loss_exponent=3,
        noise=1e-7,
        user_density=1e-4,
    )
    model = cc.Buffer(
        popularity=rng.random(40),
        sizes=rng.uniform(1e6, 9e6, 40),
        storage=rng.uniform(1e6, 3e8, 25),
        bandwidth=1e7,
        buffer_delay=1,
        geometry=cells,
    )
    assert [e.name for e in simulated(model, 40_000) if not e.agrees] == []


def test_simulation_catches_a_wrong_coefficient():
    model = cc.load("buffer")
    object.__setattr__(model, "cost", model.cost * [1, 1.02, 1])
    failed = {e.name for e in simulated(model, 20_000) if not e.agrees}
    assert "fronthaul cost, pico 2" in failed
    assert "fronthaul cost, pico 1" not in failed


def test_the_intervals_hold_together_as_often_as_they_say():
    model = cc.load("buffer")
    held = [all(e.agrees for e in simulated(model, 1000, seed, 0.9)) for seed in range(150)]
    assert 0.84 <= np.mean(held) < 1


def test_given_coefficients_simulate_the_requests_alone():
    preset = cc.load("buffer")
    model = replace(preset, geometry=None, fronthaul_cost=preset.cost)
    assert [e.agrees for e in simulated(model, 50_000)] == [True] * 4


@pytest.mark.parametrize("snr", [1e-9, 1e-3, 0.0199, 0.0201, 1, 1e4, 1e12])
def test_both_rate_formulas_match_quadrature_without_overflow(snr):
    def nats(log_gain):
        return np.log1p(snr * np.exp(log_gain)) * np.exp(log_gain - np.exp(log_gain))

    expected = quad(nats, -50, 5, epsabs=0, epsrel=1e-12, limit=200)[0] / np.log(2)
    assert faded_efficiency(np.array([snr]))[0] == pytest.approx(expected, rel=1e-10, abs=0)
    alone = interfered_efficiency(np.array([snr]), np.zeros((1, 1)))
    assert alone[0] == pytest.approx(expected, rel=1e-4, abs=0)


def test_many_interferers_match_the_integral_of_the_coverage():
    powers = 50 * np.arange(1, 101) ** -1.5

    def coverage(nats):
        threshold = np.expm1(nats) / 200
        return np.exp(-threshold) / np.prod(1 + threshold * powers)

    expected = quad(coverage, 0, 9)[0] / np.log(2)
    assert interfered_efficiency(np.array([200.0]), powers[None])[0] == pytest.approx(
        expected, rel=1e-4
    )
