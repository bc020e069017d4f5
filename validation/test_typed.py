"""Built-in problems, typed in CVXPY from their manual pages, reach the built-in answers."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.integrate import quad

import cvxcache as cc
from benchmarks.further import FURTHER
from examples.gallery import rayleigh


def agrees(typed, model, starts, within=1e-5):
    result, known = cc.solve(typed, options={"starts": starts, "bound": False}), cc.solve(model)
    assert result.status == "converged"
    assert result.objective == pytest.approx(known.objective, rel=within)
    return result


def test_multitier(small_tiers):
    m, delta = small_tiers, 2 / small_tiers.path_loss_exponent
    w = m.density * m.power**delta / np.sum(m.density * m.power**delta)
    theta = [
        quad(lambda u, t=t: u ** (1 / delta) / (t + u ** (1 / delta)), 0, 1)[0]
        for t in m.sir_threshold
    ]
    c = m.sir_threshold**delta * np.pi * delta / np.sin(np.pi * delta)
    placement = cp.Variable((2, 12), name="placement", bounds=[0, 1])
    success = sum(w[k] * placement[k] / (theta[k] * (w @ placement) + c[k]) for k in range(2))
    typed = cp.Problem(cp.Maximize(m.popularity @ success), [cp.sum(placement, axis=1) == m.cache])
    result = agrees(typed, m, starts=10)
    assert cc.check(m, result, best=False).objective == pytest.approx(result.objective, rel=1e-9)


def test_buffer():
    m = cc.Buffer(
        popularity=np.arange(1, 9) ** -0.8,
        sizes=1e7 * np.array([1, 2, 1, 3, 1, 2, 2, 1]),
        storage=[5e7, 8e7],
        bandwidth=1e7,
        buffer_delay=0.5,
        fronthaul_cost=[0.3, 0.5],
    )
    s = cp.Variable((2, 8), name="placement", bounds=[0, 1])
    w = cp.Variable(2, name="bandwidth", nonneg=True)
    cached, missed = s @ m.sizes, (1 - s) @ (m.popularity * m.sizes)
    delay = missed @ (m.cost / w + m.buffer_delay / (m.storage - cached))
    typed = cp.Problem(cp.Minimize(delay), [cached <= m.storage, cp.sum(w) <= m.bandwidth])
    result = agrees(typed, m, starts=3)
    assert cc.check(m, result, tolerance=1e-5).passed


def test_cran():
    channels = 1e-6 * rayleigh(np.random.default_rng(0), 1, 3, 2, 2)
    m = cc.Cran(
        channels=channels,
        stations=[2, 1],
        file_size=[5e8, 8e8],
        cache_budget=2e8,
        power=1.0,
        noise=1e-12,
    )
    cache = cp.Variable(3, name="cache", nonneg=True)
    beams = [cp.Variable((2, 2), name=f"beam {g}", complex=True) for g in range(2)]
    rates, files = [], np.array([5e8, 5e8, 8e8])
    for k, g in enumerate([0, 0, 1]):
        heard = [channels[0, k] @ v for v in beams]
        other = 1e-12 * np.eye(2) + heard[1 - g] @ heard[1 - g].H
        information = (cp.log_det(other + heard[g] @ heard[g].H) - cp.log_det(other)) / np.log(2)
        rates.append(information / (1 - cache[k] / files[k]))
    rules = [sum(map(cp.sum_squares, beams)) <= 1, cp.sum(cache) <= 2e8, cache <= files]
    typed = cp.Problem(cp.Maximize(cp.minimum(*rates[:2]) + rates[2]), rules)
    result = cc.solve(typed, options={"starts": 2, "bound": False})
    found = np.stack([result.variables[v.name()] for v in beams])[None]
    checked = cc.check(
        m, {"cache": result.variables["cache"], "beamformers": found}, tolerance=1e-4
    )
    assert checked.passed and checked.objective == pytest.approx(result.objective, rel=1e-9)


@pytest.mark.parametrize("make", FURTHER)
def test_further_problems_of_the_literature(make):
    typed, optimum = make()
    result = cc.solve(typed, options={"starts": 3, "bound": False})
    assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=1e-5)
