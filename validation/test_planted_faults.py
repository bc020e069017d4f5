"""Solvers written apart from the package, each with faults that can be switched on.

Each passes without its faults, so a failure with one is the fault's doing.
"""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import cvxcache as cc


def bisect(shares, total, low, high, steps=100, blend=True):
    """Return the shares at the level where they sum to `total`. They fall as it rises."""
    for _ in range(steps):
        level = (low + high) / 2
        low, high = (level, high) if shares(level).sum() >= total else (low, level)
    over, under = shares(low), shares(high)
    jump = over.sum() - under.sum()
    return under + (over - under) * (total - under.sum()) / jump if blend and jump > 0 else over


def water_filling(fault, gain, slope, offset, cost, total):
    """Ye (17)."""

    def shares(level):
        price = level + cost
        ratio = gain * offset / np.where(price > 0, price, 1)
        top = np.sqrt(ratio) - offset
        if fault == "root over both terms":
            top = np.sqrt(np.maximum(ratio - offset, 0))
        return np.where(price > 0, np.clip(top / slope, 0, 1), 1.0)

    low = 0.0 if fault == "level never negative" else -cost.max() - 1
    steps = 6 if fault == "bisection cut short" else 100
    return bisect(shares, total, low, np.max(gain / offset - cost) + 1, steps, fault != "ties")


def projection(fault, target, total):
    most = np.inf if fault == "no cap" else 1
    low, high = target.min() - total - 1, target.max()
    return bisect(lambda level: np.clip(target - level, 0, most), total, low, high)


def bandwidth(fault, popularity, sizes, placement, fronthaul_cost, bandwidth, **_):
    """Yang (19)."""
    loads = np.sqrt(fronthaul_cost * ((1 - placement) @ (popularity * sizes)))
    whole = np.sqrt(bandwidth) if fault == "W under the root" else bandwidth
    return whole * loads / (loads.sum() or 1)


def fill(popularity, sizes, volume, ordered=True):
    order = np.argsort(-popularity) if ordered else np.arange(sizes.size)
    row = np.zeros(sizes.size)
    row[order] = np.clip((volume - np.cumsum(sizes[order])) / sizes[order] + 1, 0, 1)
    return row


def placement(fault, popularity, sizes, cached, **_):
    """Yang, Theorem 1."""
    return [
        fill(popularity, sizes, volume, fault != "popularity taken as sorted") for volume in cached
    ]


def one_pico(fault, popularity, sizes, storage, buffer_delay, fronthaul_cost, others, **rest):
    """Yang, Theorem 5, by the roots of (F.3), in units where the sizes sum to 1."""
    unit, b = sizes.sum(), fronthaul_cost[0]
    sizes, room, width = sizes / unit, storage[0] / unit, rest["bandwidth"] / unit
    traffic = popularity * sizes
    u = np.sqrt(fronthaul_cost[1:] * ((1 - others) @ traffic)).sum()
    volumes, before, tail = [0.0, room * (1 - 1e-11)], 0.0, traffic.sum()
    for f in np.argsort(-popularity)[: np.count_nonzero(popularity)]:
        q = popularity[f]
        a = tail - q * (room - before)
        z = [1, u, -2 * b * a, -2 * b * u * a, b * a * (b * a - q * buffer_delay * width)]
        z.append(u * (b * a) ** 2 / (b * traffic[f] if fault == "factor of z0" else 1))
        z[2] *= -1 if fault == "sign of z3" else 1
        inside = before + (tail - np.roots(z).real ** 2 / b) / q
        volumes += [*inside[(before < inside) & (inside < before + sizes[f])], before + sizes[f]]
        before, tail = before + sizes[f], tail - traffic[f]

    def delay(row):
        missed = (1 - row) @ traffic
        buffering = buffer_delay * missed / (room - row @ sizes) if missed else 0
        return (u + np.sqrt(b * missed)) ** 2 / width + buffering

    rows = [fill(popularity, sizes, t) for t in volumes if t <= volumes[1]]
    rows += [np.ones(sizes.size)] * int(room >= 1) + [1.0 * (popularity > 0)] * int(room >= before)
    chosen = np.vstack([(max if fault == "highest objective" else min)(rows, key=delay), others])
    shares = bandwidth(None, popularity, sizes, chosen, fronthaul_cost, rest["bandwidth"])
    return {"placement": chosen, "bandwidth": shares}


def subgradient(fault, cover, weights, node, capacity):
    """Malak, Algorithm 2, on the placement alone. It promises 5%."""

    def project(target):
        found = np.clip(target, 0, 1)
        for v in np.flatnonzero(np.bincount(node, found) > capacity):
            part = target[node == v]
            shares = lambda level, part=part: np.clip(part - level, 0, 1)  # noqa: E731
            found[node == v] = bisect(shares, capacity[v], 0, part.max(), steps=8)
        return found

    held = best = np.zeros(node.size)
    delays = [weights.sum()]
    for t in range(1, 120):
        slope = (1 if fault == "subgradient is +1" else -1) * (weights * (cover @ held < 1)) @ cover
        aim = project(held - slope / (np.linalg.norm(slope) or 1) / t**0.6)
        held = held + 0.8 * ((held if fault == "S - S in (27)" else aim) - held)
        delays.append(weights @ np.maximum(1 - cover @ held, 0))
        best = held if delays[-1] <= min(delays) else best
        change = delays[-1] - delays[-2]
        if not (change if fault == "no absolute value" else abs(change)) > 1e-12:
            break
    return best


def powers(fault, gain, sender, noise, budget, traffic):
    """Malak's power step, by SLSQP in log powers."""
    busy = np.flatnonzero(traffic)
    gain, most = gain[np.ix_(busy, sender[busy])], budget[sender[busy]]
    sends = sender[busy] == np.unique(sender[busy])[:, None]

    def delay(logs):
        heard = gain * most * np.exp(logs)
        signal = np.diag(heard)
        sinr = signal / (noise[busy] + (heard - np.diag(signal)).sum(axis=1))
        rate = np.log(np.maximum(sinr, 1.001)) if fault == "high-SINR rate" else np.log1p(sinr)
        return np.log(traffic[busy] @ (1 / rate))

    found = np.zeros(traffic.size)
    if busy.size:
        logs = minimize(
            delay,
            np.full(busy.size, -2.0),
            method="SLSQP",
            bounds=[(-40, 0)] * busy.size,
            constraints={"type": "ineq", "fun": lambda logs: 1 - sends @ np.exp(logs)},
            tol=1e-12,
        ).x
        found[busy] = most * np.exp(logs) / (np.maximum(sends @ np.exp(logs), 1) @ sends)
    return found


def cran_step(fault, channels, stations, file_size, cache_budget, cache0, beamformers0, proximal):
    """Li (15) for one sample, in CVXPY."""
    cluster = np.repeat(np.arange(stations.size), stations)
    size, old = file_size[cluster], beamformers0[0]
    beams = [cp.Variable(v.shape, complex=True) for v in old]
    rates, shift = cp.Variable(stations.size), cp.Variable(size.size)
    information, bounds = [], []
    for h, g in zip(channels[0], cluster, strict=True):
        heard = np.hstack(list(h @ old))
        receiver = np.linalg.solve(heard @ heard.conj().T + np.eye(len(h)), h @ old[g]).conj().T
        identity = np.eye(len(receiver))
        root = np.linalg.inv(np.linalg.cholesky(identity - receiver @ h @ old[g]))
        errors = (root @ (receiver @ h @ v - identity * (j == g)) for j, v in enumerate(beams))
        mse = sum(map(cp.sum_squares, errors)) + np.sum(abs(root @ receiver) ** 2)
        information.append(2 * np.log(np.diag(root).real).sum())
        bounds.append(information[-1] + len(identity) - mse)
    missing = 1 - cache0 / size
    before = np.minimum.reduceat(
        information / np.maximum(missing, 1e-12), np.cumsum(stations) - stations
    )
    r = before.mean()
    need = cp.multiply(missing, rates[cluster]) - cp.multiply(before[cluster], shift)
    need += cp.square(rates - before)[cluster] / (2 * r)
    need += 0 if fault == "C not squared in (7)" else r * cp.square(shift) / 2
    cache = cache0 + cp.multiply(size, shift)
    pull = proximal[0] / (2 * r) * cp.sum_squares(rates - before)
    pull += proximal[1] * r * sum(cp.sum_squares(v - v0) for v, v0 in zip(beams, old, strict=True))
    pull += proximal[2] * r / 2 * cp.sum_squares(shift)
    constraints = [cache >= 0, cache <= size, cp.sum(cache) <= cache_budget]
    constraints += [sum(map(cp.sum_squares, beams)) <= 1]
    constraints += [need <= cp.hstack(bounds) / (np.log(2) if fault == "bound in bits" else 1)]
    cp.Problem(cp.Maximize(cp.sum(rates) - pull), constraints).solve(solver="CLARABEL")
    return {"cache": cache.value, "beamformers": [v.value for v in beams], "rates": rates.value}


def greedy_tiers(fault, model):
    """A whole-problem solver, which with its fault forgets that the tiers interfere."""
    return cc.solve(model, "per-tier" if fault else "bsum")


SOLVERS = {
    water_filling: ("multitier/water-filling", {"instances": 40}),
    projection: ("multitier/projection", {"instances": 20}),
    bandwidth: ("buffer/bandwidth", {"instances": 20}),
    placement: ("buffer/placement", {"instances": 20}),
    one_pico: ("buffer/one-pico", {"instances": 30, "size": 8}),
    subgradient: ("multihop/caching", {"instances": 10, "size": 8, "tolerance": 0.05}),
    powers: ("multihop/powers", {"instances": 8, "size": 8}),
    cran_step: ("cran/dual", {"instances": 5, "size": 8}),
    greedy_tiers: ("multitier", {"instances": 8, "size": 8}),
}

FAULTS = [
    (water_filling, "root over both terms", "suboptimal"),
    (water_filling, "level never negative", "infeasible"),
    (water_filling, "ties", "infeasible"),
    (water_filling, "bisection cut short", "suboptimal"),
    (projection, "no cap", "infeasible"),
    (bandwidth, "W under the root", "suboptimal"),
    (placement, "popularity taken as sorted", "suboptimal"),
    (one_pico, "highest objective", "suboptimal"),
    (one_pico, "sign of z3", "suboptimal"),
    (one_pico, "factor of z0", "suboptimal"),
    (subgradient, "subgradient is +1", "suboptimal"),
    (subgradient, "S - S in (27)", "suboptimal"),
    (subgradient, "no absolute value", "suboptimal"),
    (powers, "high-SINR rate", "suboptimal"),
    (cran_step, "C not squared in (7)", "infeasible"),
    (cran_step, "bound in bits", "infeasible"),
    (greedy_tiers, "tiers taken as alone", "suboptimal"),
]


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver.__name__)
def test_the_solver_passes_without_its_faults(solver):
    subject, settings = SOLVERS[solver]
    assert cc.check_solver(partial(solver, None), subject, save=None, **settings)


@pytest.mark.parametrize(("solver", "fault", "reason"), FAULTS, ids=[row[1] for row in FAULTS])
def test_the_fault_is_caught_on_a_case_that_passes_without_it(solver, fault, reason, tmp_path):
    subject, settings = SOLVERS[solver]
    found = cc.check_solver(
        partial(solver, fault), subject, save=tmp_path, raises=False, **settings
    )
    assert found.verdict == "failed"
    assert found.failure.reason == reason, str(found)
    assert cc.replay(partial(solver, None), found.saved, tolerance=settings.get("tolerance"))
