"""Each departure from Yang et al., demonstrated against the formula as printed."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import cvxcache as cc
from cvxcache.families.buffer import closed_form
from cvxcache.families.buffer.comparisons import draw_buffer

MODEL = cc.Buffer(
    popularity=[0.5, 0.3, 0.2],
    sizes=[2.0, 4.0, 3.0],
    storage=[6.0, 5.0],
    bandwidth=4.0,
    buffer_delay=0.2,
    fronthaul_cost=[0.8, 0.5],
)


def test_the_mean_reciprocal_rate_diverges():
    snr = 100.0

    def printed(cutoff):
        """Return (11) from `cutoff` up, in the logarithm of the gain."""
        return quad(lambda z: np.exp(z - np.exp(z)) / np.log1p(snr * np.exp(z)), np.log(cutoff), 5)[
            0
        ] * np.log(2)

    # Every further ten decades add the same amount, without end.
    growth = np.diff([printed(cutoff) for cutoff in (1e-10, 1e-20, 1e-30, 1e-40)])
    assert growth == pytest.approx([np.log(2) * np.log(1e10) / snr] * 3, rel=1e-6)


def test_the_bandwidth_belongs_outside_the_root():
    missed = MODEL.missed(MODEL.start()["placement"])
    printed = np.sqrt(MODEL.cost * missed * MODEL.bandwidth) / np.sqrt(MODEL.cost * missed).sum()
    optimal = cc.subproblem(MODEL, "bandwidth").solve().point["bandwidth"]
    assert closed_form.allocate_bandwidth(MODEL, missed) == pytest.approx(optimal, rel=1e-4)
    assert printed.sum() == pytest.approx(np.sqrt(optimal.sum()))


def test_the_lowest_candidate_is_the_optimum():
    bandwidth = np.array([2.0, 2.0])

    def delay(cached):
        return MODEL.objective({"placement": MODEL.catalogue.fill(cached), "bandwidth": bandwidth})

    candidates = [delay(share * MODEL.storage) for share in np.linspace(0, 0.99, 100)]
    assert delay(closed_form.cache_at_bandwidth(MODEL, bandwidth)) <= min(candidates)
    assert max(candidates) > delay(np.zeros(2))  # the highest is worse than no cache at all


def test_the_optimum_solves_the_corrected_quintic_only():
    u, b, q, size, before, tail = 0.7, 0.8, 0.3, 4.0, 2.0, 0.3 * 4 + 0.2 * 3
    cached = closed_form.cache_of_pico(MODEL, 0, u)
    assert before < cached < before + size
    x = np.sqrt(b * (tail - q * (cached - before)))
    a, product = tail - q * (6.0 - before), MODEL.buffer_delay * MODEL.bandwidth
    assert (u + x) * (x**2 - b * a) ** 2 == pytest.approx(a * product * b * q * x, rel=1e-12)

    k = b * q * size
    ours = k * np.array(
        [1, u, -2 * b * a, -2 * b * u * a, b * a * (b * a - q * product), b**2 * u * a**2]
    )
    assert abs(np.polyval(ours, x)) < 1e-12
    for index, printed in [(2, 2 * b * k * a), (5, b**2 * u * a**2)]:
        wrong = ours.copy()
        wrong[index] = printed
        assert abs(np.polyval(wrong, x)) > 1e-3


def test_annealing_refuses_rises_when_cold():
    # The printed exp(+ΔU/T) exceeds 1, so it would take every rise at any temperature.
    def rises(temperature):
        options = {"temperature": temperature, "step": 0.1}
        history = cc.solve(MODEL, "annealing", start=MODEL.start(), options=options).history
        return np.sum(np.diff(history.objective) > 1e-12)

    assert rises(1e-15) == 0
    assert rises(1e3) > 100


def test_icp_reaches_the_global_optimum_from_any_start():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        model = draw_buffer(rng, 1 + seed % 30)
        found = cc.solve(model, "icp", start=model.start(rng))
        assert found.objective == pytest.approx(cc.solve(model).bound, rel=1e-8), seed


def test_the_papers_assumptions_on_the_data_are_not_needed():
    model = replace(
        MODEL,
        popularity=[1, 0, 2, 2],
        sizes=[3, 9, 1, 2],
        storage=[0.5, 4, 99],
        fronthaul_cost=[0.8, 0.5, 1],
    )
    result = cc.solve(model)
    assert result.objective == pytest.approx(cc.solve(model, "sca").objective, rel=1e-6)
    assert result.variables["bandwidth"][2] == 0
