"""Rivals for `multihop`, from empty caches and equal shares of power.

Powers are shares of their budgets, and each receiver's noise is 1. IPOPT and DCCP have no integer
variables, so they solve with fractions of items, round, and solve again for the powers.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.rivals.contest import Answer, Entry
from benchmarks.rivals.loops import convex_concave, follow, product_at_most
from benchmarks.rivals.programs import Ipopt, Scip
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.multihop.model.packing import largest

_SILENT = 1e-9
"""The least share of a budget, where powers are taken in logarithms."""


class _Scaled:
    """A link's SINR is `snr` × its share / (1 + `heard` @ shares)."""

    def __init__(self, problem: Any) -> None:
        self.problem, radio, paths = problem, problem.radio, problem.paths
        self.budget, self.snr = radio.budget[radio.sender], radio.lone_snr
        self.heard = radio.gain[:, radio.sender] * self.budget / radio.noise[:, None]
        np.fill_diagonal(self.heard, 0)
        self.share = radio.equal_shares() / self.budget
        self.sinr = radio.sinr(radio.equal_shares())
        self.senders = (radio.sender == np.arange(radio.budget.size)[:, None]).astype(float)
        nodes = np.unique(paths.node)
        self.caches, self.room = (paths.node == nodes[:, None]).astype(float), paths.capacity[nodes]
        self.cover, self.empty = paths.cover, np.zeros(paths.node.size)
        self.by_radio = paths.rates[: self.snr.size]
        self.wired = problem.wire_delays @ paths.rates[self.snr.size :]

    def point(self, held: Array, share: Array) -> Point:
        """Keep each cache's largest fractions, and silence the links that this leaves idle."""
        paths, radio = self.problem.paths, self.problem.radio
        held = largest(held, paths.node, paths.capacity).astype(float)
        busy = paths.traffic(held)[: share.size] > 0
        return self.problem.usable(held, radio.within_budget(busy * share * self.budget))


def twice(
    solve: Callable[[_Scaled, Array | None, float], Answer], problem: Any, deadline: float
) -> Answer:
    """Solve the relaxation in two thirds of the time, then the powers for its rounded placement."""
    data = _Scaled(problem)
    relaxed = solve(data, None, (perf_counter() + 2 * deadline) / 3)
    if relaxed.point is None:
        return relaxed
    rounded = solve(data, problem.paths.held(relaxed.point["cached"]), deadline)
    point = min(relaxed.point, rounded.point or relaxed.point, key=problem.objective)
    return Answer(point, rounded.status if relaxed.status == "converged" else relaxed.status)


def ipopt(data: _Scaled, fixed: Array | None, deadline: float) -> Answer:
    """Use log powers, and the product of the misses along each path."""
    import casadi

    program = Ipopt()
    least, most = (data.empty, 1) if fixed is None else (fixed, fixed)
    held = program.variable(least, least, most)
    share = casadi.exp(program.variable(np.log(data.share), math.log(_SILENT), 0))
    if fixed is None:
        program.require(program.times(data.caches, held), most=data.room)
    program.require(program.times(data.senders, share), most=1)
    misses = casadi.vcat([math.prod(1 - held[k] for k in row) for row in data.cover.tolil().rows])
    sinr = share * data.snr / (1 + program.times(data.heard, share))
    by_radio = casadi.dot(program.times(data.by_radio, misses), math.log(2) / casadi.log1p(sinr))
    gain = -by_radio - program.times(data.wired, misses)
    return program.solve(gain, lambda values: data.point(values[0], np.exp(values[1])), deadline)


def scip(problem: Any, deadline: float) -> Answer:
    """State the mixed-integer program, in which a link with no traffic may have no power."""
    from pyscipopt import log

    program, data = Scip(), _Scaled(problem)
    ceiling, traffic = problem.objective(problem.start()), data.by_radio.sum(axis=1)
    held = program.variable(data.empty, 0, 1, kind="B")
    share = program.variable(data.share, 0, 1)
    misses = program.variable(np.ones(data.wired.size), 0, 1, kind="B")
    noise = program.variable(1 + data.heard @ data.share, 1, 1 + data.heard.sum(axis=1))
    sinr = program.variable(data.sinr, 0, data.snr)
    rate = program.variable(np.log1p(data.sinr), 0, np.log1p(data.snr))
    delay = program.variable(math.log(2) * traffic / np.log1p(data.sinr), 0, ceiling)
    program.require(program.times(data.caches, held), most=data.room)
    program.require(program.times(data.senders, share), most=1)
    program.require(misses + program.times(data.cover, held), least=1)
    program.require(noise - program.times(data.heard, share), 1, 1)
    program.require(sinr * noise - share * data.snr, most=0)
    program.require(rate - np.frompyfunc(log, 1, 1)(sinr + 1), most=0)
    program.require(delay * rate - program.times(data.by_radio, misses) * math.log(2), least=0)
    total = program.times(np.ones(delay.size), delay) + program.times(data.wired, misses)

    def read(values: Sequence[Array]) -> Point:
        return data.point(values[0], np.maximum(values[1], 0))

    return program.solve(-total, read, deadline, scale=-1)


def dccp(data: _Scaled, fixed: Array | None, deadline: float) -> Answer:
    """Use log powers, a difference of squares for traffic × delay, and a concave log(1 + SINR)."""
    import cvxpy as cp

    start, unit = data.empty if fixed is None else fixed, 1 / np.log2(1 + data.sinr)
    held = cp.Variable(start.size, value=start)
    misses = cp.Variable(data.wired.size, value=np.maximum(1 - data.cover @ start, 0))
    power = cp.Variable(unit.size, value=np.log(data.share))
    level = cp.Variable(unit.size, value=np.log(data.sinr))
    delay = cp.Variable(unit.size, value=np.ones(unit.size))
    cost = cp.Variable(unit.size, value=data.by_radio @ misses.value)
    constraints = [
        *([held >= 0, held <= 1, data.caches @ held <= data.room] if fixed is None else []),
        *([] if fixed is None else [held == fixed]),
        misses >= cp.pos(1 - data.cover @ held),
        *_power_limits(data, power),
        level <= _log_sinr(data, power),
        cp.inv_pos(delay) * math.log(2) <= cp.multiply(unit, cp.logistic(level)),
        product_at_most(data.by_radio @ misses, delay, cost),
    ]
    program = cp.Problem(cp.Minimize((unit @ cost + data.wired @ misses) / unit.max()), constraints)
    return convex_concave(program, lambda: data.point(held.value, np.exp(power.value)), deadline)


def plain_loop(problem: Any, deadline: float) -> Answer:
    """Alternate the integer caching program with a power step on the tangent of each rate."""
    import cvxpy as cp

    def steps() -> Iterator[Point]:
        data, point = _Scaled(problem), problem.start()
        while True:
            held = cp.Variable(data.empty.size, boolean=True)
            weights = problem.paths.weights(problem.link_prices(point))
            missed = cp.Minimize(weights @ cp.pos(1 - data.cover @ held))
            cp.Problem(missed, [data.caches @ held <= data.room]).solve(solver="HIGHS")
            point = data.point(held.value, point["powers"] / data.budget)
            traffic = problem.load(point)[0]
            busy, power = traffic > 0, cp.Variable(traffic.size)
            sinr = problem.radio.sinr(point["powers"])[busy]
            change = _log_sinr(data, power)[busy] - np.log(sinr)
            relative = 1 + cp.multiply(sinr / (1 + sinr) / np.log1p(sinr), change)
            delay = cp.Minimize(traffic[busy] / np.log2(1 + sinr) @ cp.inv_pos(relative))
            cp.Problem(delay, _power_limits(data, power)).solve(solver="CLARABEL")
            point = data.point(held.value, np.exp(power.value))
            yield point

    return follow(problem, steps(), deadline)


def _power_limits(data: _Scaled, power: Any) -> list[Any]:
    import cvxpy as cp

    return [data.senders @ cp.exp(power) <= 1, power >= math.log(_SILENT)]


def _log_sinr(data: _Scaled, power: Any) -> Any:
    import cvxpy as cp

    noise = [
        cp.log_sum_exp(cp.hstack([np.zeros(1), power[row > 0] + np.log(row[row > 0])]))
        for row in data.heard
    ]
    return np.log(data.snr) + power - cp.hstack(noise)


RIVALS: dict[str, dict[str, Entry]] = {
    "multihop": {
        "IPOPT": partial(twice, ipopt),
        "SCIP": scip,
        "DCCP": partial(twice, dccp),
        "CVXPY loop": plain_loop,
    }
}
