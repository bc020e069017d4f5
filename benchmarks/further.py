"""Six more typed problems from the literature, each with an optimum found another way."""

from itertools import product

import cvxpy as cp
import numpy as np
from scipy.linalg import eigh
from scipy.special import lambertw

from examples.gallery import LN2, rayleigh

Known = tuple[cp.Problem, float]


def noma(users: int = 4) -> Known:
    """Downlink NOMA with a least rate. Each weaker user gets just that, and the rest goes up."""
    gain, noise, budget, least = 10 ** np.linspace(-12, -9.5, users), 1e-13, 10.0, 1.0
    p = cp.Variable(users, name="power", nonneg=True)
    stronger = np.triu(np.ones((users, users)), 1) @ p
    rates = cp.log(1 + cp.multiply(gain, p) / (noise + cp.multiply(gain, stronger))) / LN2
    left = budget
    for g in gain[:-1]:
        left = (left + noise / g) / 2**least - noise / g
    optimum = (users - 1) * least + np.log2(1 + gain[-1] * left / noise)
    return cp.Problem(cp.Maximize(cp.sum(rates)), [rates >= least, cp.sum(p) <= budget]), optimum


def secrecy(antennas: int = 4, spies: int = 3, seed: int = 1) -> Known:
    """The secrecy rate of one beam: a generalised eigenvalue (Khisti and Wornell)."""
    rng = np.random.default_rng(seed)
    user, spy = 1e-6 * rayleigh(rng, 1, antennas), 1e-6 * rayleigh(rng, spies, antennas)
    w = cp.Variable(antennas, name="beam", complex=True)
    heard, leaked = (cp.log(1 + cp.sum_squares(h @ w) / 1e-13) / LN2 for h in (user, spy))
    pair = (np.eye(antennas) + 2 * h.conj().T @ h / 1e-13 for h in (user, spy))
    return cp.Problem(cp.Maximize(heard - leaked), [cp.sum_squares(w) <= 2]), max(
        0, np.log2(eigh(*pair)[0][-1])
    )


def power_splitting(antennas: int = 4) -> Known:
    """The least power for an SNR and a harvest, as in Shi, Liu, Xu and Zhang, for one user."""
    h = 1e-2 * rayleigh(np.random.default_rng(2), antennas)
    w, split = (
        cp.Variable(antennas, name="beam", complex=True),
        cp.Variable(name="split", bounds=[0, 1]),
    )
    heard = cp.abs(h @ w) ** 2
    rules = [
        split * heard / (split * 1e-10 + 1e-8) >= 100,
        0.5 * (1 - split) * (heard + 1e-10) >= 1e-5,
    ]
    shares = np.linspace(1e-4, 1 - 1e-4, 4_000_001)
    needed = np.maximum(100 * (1e-10 + 1e-8 / shares), 2e-5 / (1 - shares) - 1e-10).min()
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), rules), needed / np.linalg.norm(h) ** 2


def harvest_then_transmit(users: int = 5) -> Known:
    """Time shares in a wireless powered network, whose optimum Ju and Zhang give."""
    snr = 10 ** np.random.default_rng(3).uniform(0, 2, users)
    charge, share = (
        cp.Variable(name="charge", nonneg=True),
        cp.Variable(users, name="share", nonneg=True),
    )
    rate = share @ cp.log(1 + snr * charge / share) / LN2
    total = snr.sum()
    z = (total - 1) / lambertw((total - 1) / np.e).real
    optimum = total / (total + z - 1) * np.log2(z)
    return cp.Problem(cp.Maximize(rate), [charge + cp.sum(share) <= 1]), optimum


def balanced_sinr(links: int = 6) -> Known:
    """The highest least SINR under a sum of powers: the inverse of a Perron root."""
    rng = np.random.default_rng(4)
    direct = 10 ** rng.uniform(-11, -7, links)
    cross = 10 ** rng.uniform(-14, -11, (links, links)) * (1 - np.eye(links))
    p = cp.Variable(links, name="power", nonneg=True)
    sinr = cp.multiply(direct, p) / (1e-13 + cross @ p)
    root = np.abs(np.linalg.eigvals((cross + 1e-13 / 0.5) / direct[:, None])).max()
    return cp.Problem(cp.Maximize(cp.min(sinr)), [cp.sum(p) <= 0.5]), 1 / root


def association(stations: int = 3, users: int = 8) -> Known:
    """Each user's station, for the most log-utility of shared rates (Ye et al.), by enumeration."""
    peak = 1e7 * np.random.default_rng(5).lognormal(0, 1, (stations, users))
    x = cp.Variable((stations, users), name="served", boolean=True)
    shared = peak / (1 + cp.sum(x, axis=1, keepdims=True) - x)
    typed = cp.Problem(
        cp.Maximize(cp.sum(cp.multiply(x, cp.log(shared / 1e6)))), [cp.sum(x, axis=0) == 1]
    )
    choices = map(np.array, product(range(stations), repeat=users))
    return typed, max(
        np.log(peak[k, range(users)] / np.bincount(k)[k] / 1e6).sum() for k in choices
    )


FURTHER = noma, secrecy, power_splitting, harvest_then_transmit, balanced_sinr, association
