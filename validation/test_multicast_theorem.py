"""Theorem 1 against reference values and the paper's formulas, written out as printed."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, special

import cvxcache as cc
from cvxcache.families.tiers.multicast.general import noise_factor

FIGURE_2 = cc.Multicast(
    popularity=1 / np.arange(1, 11),
    density=[5e-7, 3e-6],
    power=[10**1.5, 1],
    cache=[3, 2],
    path_loss_exponent=4,
    bandwidth=20e6,
    rate=35e4,
)


def printed_thetas(model, j, k):
    """(11) to (13)."""
    delta, bits = 2 / model.path_loss_exponent, k * model.rate / model.bandwidth
    whole = special.beta(delta, 1 - delta)
    rest = whole * special.betaincc(delta, 1 - delta, 2**-bits)
    ratio = model.density[1 - j] / model.density[j] * (model.power[1 - j] / model.power[j]) ** delta
    front = delta * (2**bits - 1) ** delta
    first = front * (rest - whole) + 1
    return first, ratio * first, (1 + ratio) * front * whole


def printed_f(model, j, k, x, y):
    """(10), with the distance in kilometres."""
    area = math.pi * model.density[j] * np.dot(printed_thetas(model, j, k), [x, y, 1]) * 1e6
    noise = (2 ** (k * model.rate / model.bandwidth) - 1) * model.noise / model.power[j]
    alpha = model.path_loss_exponent
    value, _ = integrate.quad(
        lambda d: d * math.exp(-area * d * d - noise * (1e3 * d) ** alpha), 0, np.inf, epsabs=1e-13
    )
    return 2 * math.pi * model.density[j] * value * 1e6


def printed_success(model, placement, j, law):
    """(15), subset by subset."""
    own, other, a = placement[j], placement[1 - j], model.popularity
    sigma = (model.power[1 - j] / model.power[j]) ** (2 / model.path_loss_exponent)
    total = 0.0
    for cache, p in law.items():
        spread = {
            m: model.density[j] * own[m] + model.density[1 - j] * other[m] * sigma for m in cache
        }
        b = {m: (1 + a[m] * model.user_density / spread[m] / 3.5) ** -3.5 for m in cache}
        for n in cache:
            rest = set(cache) - {n}
            for k in range(1, len(cache) + 1):
                chance = sum(
                    math.prod(1 - b[m] if m in asked else b[m] for m in rest)
                    for asked in combinations(rest, k - 1)
                )
                total += a[n] * p * chance * printed_f(model, j, k, own[n], other[n])
    return total


def test_reference_values(reference):
    expected, point = reference["multicast-general"], FIGURE_2.start()
    every = {"tier 1": list(combinations(range(10), 3)), "tier 2": list(combinations(range(10), 2))}
    assert FIGURE_2.objective(point) == pytest.approx(expected["limit"], abs=1e-8)
    for snr, users, value in expected["points"]:
        model = replace(FIGURE_2, noise=10 ** (-snr / 10), user_density=users)
        found = model.general(point["placement"], combinations=every)
        assert found.success == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize(("seed", "exponent"), [(0, 2.5), (1, 3), (2, 4), (3, 5)])
def test_the_convolution_equals_the_sum_over_subsets(seed, exponent):
    rng = np.random.default_rng(seed)
    model = replace(
        FIGURE_2,
        popularity=rng.random(7) * (np.arange(7) != 2),
        cache=[5, 2 + seed % 3],
        path_loss_exponent=exponent,
        user_density=10 ** rng.uniform(-6, -4),
        noise=10 ** (-2.5 * exponent),
    )
    placement = model.start(rng)["placement"]
    laws = model.combinations(placement).values()
    expected = [printed_success(model, placement, j, law) for j, law in enumerate(laws)]
    assert model.general(placement).success_by_tier == pytest.approx(expected, rel=1e-8)


def test_the_dense_quiet_limit_is_the_objective_at_full_size():
    model = cc.load("multicast")
    result = cc.solve(model)
    dense = replace(model, user_density=1e3, noise=1e-30).general(result.variables["placement"])
    assert dense.success == pytest.approx(result.objective, rel=1e-10)
    assert dense.mean_load == pytest.approx([55, 35], rel=1e-10)


def test_the_noise_integral_against_the_error_function():
    noisiness = np.geomspace(1e-8, 1e8, 33)
    exact = np.sqrt(np.pi) / (2 * noisiness) * special.erfcx(1 / (2 * noisiness))
    assert noise_factor(noisiness, 4) == pytest.approx(exact, rel=1e-10)


def test_theta_is_positive_where_the_printed_form_is_not():
    model = replace(FIGURE_2, rate=FIGURE_2.bandwidth * 20)
    threshold = 2.0**60 - 1
    assert printed_thetas(model, 0, 3)[0] != pytest.approx(1 / (3 * threshold), rel=0.5, abs=0)
    assert model.success.slope[0] == pytest.approx(1 / (3 * threshold), rel=1e-9, abs=0)


def test_condition_29_as_printed():
    game = cc.Game(**replace(FIGURE_2, rate=1e3).to_data())
    thetas = [printed_thetas(game, j, k) for j, k in enumerate(game.cache)]
    expected = math.prod(max(1, abs(1 - first / third)) for first, _, third in thetas)
    assert expected > 4
    assert game.condition == pytest.approx(expected, rel=1e-9)
