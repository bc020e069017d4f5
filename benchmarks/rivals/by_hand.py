"""The gallery's problems for IPOPT, scaled and made real by hand, as an expert would write them.

Each function returns CasADi's variables, the cost, the constraints that must not be positive,
those that must be 0, the box, and the way back to the typed variables.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from examples.gallery import rayleigh, zipf


@dataclass(frozen=True)
class Model:
    u: Any
    cost: Any
    box: tuple[Any, Any]
    back: Callable[[Any], dict[str, Any]]
    under: list[Any] = field(default_factory=list)
    equal: list[Any] = field(default_factory=list)


def times(h: Any, real: Any, imag: Any) -> tuple[Any, Any]:
    """Return the parts of a complex matrix times a variable."""
    a, b = ca.DM(h.real), ca.DM(h.imag)
    return a @ real - b @ imag, a @ imag + b @ real


def power(h: Any, real: Any, imag: Any) -> Any:
    return sum(part**2 for part in times(h, real, imag))


def sum_rate() -> Model:
    gain = np.array(
        [[4310, 2, 2605, 39], [2, 3018, 8, 54], [129, 5, 4266, 1007], [11, 31, 99, 634]]
    ).T
    u = ca.SX.sym("u", 4)
    total = 1 + ca.DM(gain) @ u
    rates = ca.log(total) - ca.log(total - np.diag(gain) * u)
    return Model(
        u,
        -ca.dot(ca.DM([1, 1, 2, 2]), rates),
        (0, [0.7, 0.8, 0.9, 1]),
        lambda x: {"power": 1e-3 * x},
    )


def energy_efficiency() -> Model:
    rng, u = np.random.default_rng(1), ca.SX.sym("u", 3)
    cross, direct = (
        200 * rng.exponential(size=(3, 3)) * (1 - np.eye(3)),
        2e4 * rng.exponential(size=3),
    )
    rates = ca.log(1 + direct * u / (1 + ca.DM(cross) @ u))
    return Model(u, -ca.sum1(rates / (8 * u + 1)), (0, 1), lambda x: {"power": 0.2 * x})


def multicast_beam() -> Model:
    h, u = rayleigh(np.random.default_rng(2), 8, 4), ca.SX.sym("u", 8)
    under = [1 - power(h, u[:4], u[4:])]
    return Model(u, ca.sumsqr(u), (-3, 3), lambda x: {"beam": 0.1 * (x[:4] + 1j * x[4:])}, under)


def broadcast() -> Model:
    h, u = 10 * rayleigh(np.random.default_rng(3), 3, 4), ca.SX.sym("u", 24)
    heard = power(h, ca.reshape(u[:12], 4, 3), ca.reshape(u[12:], 4, 3))
    total = 1 + ca.sum2(heard)
    cost = ca.sum1(ca.log(total - ca.diag(heard)) - ca.log(total))
    return Model(
        u,
        cost,
        (-1, 1),
        lambda x: {"beams": 10**0.5 * (x[:12] + 1j * x[12:]).reshape(3, 4).T},
        [ca.sumsqr(u) - 1],
    )


def reflecting_surface() -> Model:
    rng, u = np.random.default_rng(4), ca.SX.sym("u", 22)
    direct, cascade = rayleigh(rng, 1, 3), 0.2 * rayleigh(rng, 16, 3)
    (a, b), (c, d), angle = times(direct, u[:3], u[3:6]), times(cascade, u[:3], u[3:6]), u[6:]
    real = a + ca.sum1(c * ca.cos(angle) - d * ca.sin(angle))
    imag = b + ca.sum1(c * ca.sin(angle) + d * ca.cos(angle))
    limit = np.repeat([1, 2 * np.pi], [6, 16])
    return Model(
        u,
        -(real**2 + imag**2),
        (-limit, limit),
        lambda x: {"beam": x[:3] + 1j * x[3:6], "phase": np.exp(1j * x[6:])},
        [ca.sumsqr(u[:6]) - 1],
    )


def femtocaching() -> Model:
    """The relaxation, rounded to each helper's two largest entries."""
    rng, u = np.random.default_rng(5), ca.SX.sym("u", 50)
    x, misses = ca.reshape(u, 10, 5), 0
    for _ in range(12):
        miss = 1
        for helper in rng.choice(5, size=rng.integers(1, 4), replace=False):
            miss = miss * (1 - x[:, int(helper)])
        misses += ca.dot(ca.DM(zipf(10, 0.7)), miss)
    return Model(
        u,
        misses,
        (0, 1),
        lambda x: {"cached": (x.reshape(5, 10).argsort().argsort() >= 8) + 0.0},
        [ca.sum1(x).T - 2],
    )


def offloading() -> Model:
    rng, u = np.random.default_rng(6), ca.SX.sym("u", 12)
    bits, cycles, gain = (
        rng.uniform(0.2, 0.8, 4),
        rng.uniform(0.05, 0.2, 4),
        10 ** rng.uniform(-12, -10, 4),
    )
    band, p, clock = u[:4], u[4:8], u[8:]
    rate = band * ca.log(1 + (gain * 0.2 / 4e-14) * p / band) / np.log(2)
    return Model(
        u,
        ca.sum1(bits / rate * (1 + 4 * p) + cycles / clock),
        (np.repeat([1e-3, 5e-3, 1e-2], 4), 1),
        lambda x: {"bandwidth": 1e7 * x[:4], "power": 0.2 * x[4:8], "clock": 1e10 * x[8:]},
        [ca.sum1(band) - 1, ca.sum1(clock) - 1],
    )


def drone_path() -> Model:
    ground, u = np.random.default_rng(7).uniform(-5, 5, (3, 2)), ca.SX.sym("u", 101)
    q, share, least = ca.reshape(u[:40], 2, 20), ca.reshape(u[40:100], 3, 20), u[100]
    under = [ca.sum1(share).T - 1, ca.sum1((q[:, 1:] - q[:, :-1]) ** 2).T - 1]
    for k, place in enumerate(ground):
        rates = ca.log(1 + 1e3 / (1 + ca.sum1((q - ca.repmat(ca.DM(place), 1, 20)) ** 2)))
        under.append(least - ca.sum2(share[k, :] * rates) / 20)
    box = np.repeat([-6, 0, 0], [40, 60, 1]), np.repeat([6, 1, 7], [40, 60, 1])
    return Model(
        u,
        -least,
        box,
        lambda x: {"path": 100 * x[:40].reshape(20, 2), "share": x[40:100].reshape(20, 3)},
        under,
        [q[:, 0] - q[:, -1]],
    )


def mimo_interference() -> Model:
    """Each covariance is V Vᴴ."""
    h, u = 10**0.5 * rayleigh(np.random.default_rng(8), 2, 2, 2, 2), ca.SX.sym("u", 16)
    v, cost = [ca.reshape(u[4 * k : 4 * k + 4], 2, 2) for k in range(4)], 0
    for k in range(2):
        heard = []
        for j in range(2):
            a, b = times(h[k, j], v[2 * j], v[2 * j + 1])
            real = ca.blockcat(a, -b, b, a)
            heard.append(real @ real.T)
        others = ca.DM.eye(4) + heard[1 - k]
        cost += ca.log(ca.det(others)) - ca.log(ca.det(others + heard[k]))

    def back(x: Any) -> dict[str, Any]:
        factors = (x[8 * k : 8 * k + 4] + 1j * x[8 * k + 4 : 8 * k + 8] for k in range(2))
        return {f"q{k}": f.reshape(2, 2).T @ f.reshape(2, 2).conj() for k, f in enumerate(factors)}

    return Model(u, cost, (-1, 1), back, [ca.sumsqr(u[:8]) - 1, ca.sumsqr(u[8:]) - 1])
