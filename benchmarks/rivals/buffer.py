"""Rivals for `buffer`, from the usual start.

A pico's delay is its misses times the cost of a miss. Both are in units of their values at the
start, and its bandwidth and buffer are shares, so that no solver meets bits or hertz.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.rivals.contest import Answer, Entry
from benchmarks.rivals.loops import convex_concave, follow, product_at_most
from benchmarks.rivals.programs import Ipopt, Program, Scip
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point


class _Scaled:
    """The delay as Σ `delay` × misses × (`link` / share + `wait` / buffer)."""

    def __init__(self, problem: Any) -> None:
        self.problem, start = problem, problem.start()
        self.placement, self.share = start["placement"], start["bandwidth"] / problem.bandwidth
        self.volume = problem.sizes / problem.storage[:, None]
        self.buffer = 1 - np.sum(self.volume * self.placement, axis=1)
        missed = problem.missed(self.placement)
        self.traffic = problem.popularity * problem.sizes / missed[:, None]
        self.delay = np.sum(problem.delays(start), axis=0)
        self.link = problem.cost / problem.bandwidth * missed / self.delay
        self.wait = problem.buffer_delay / problem.storage * missed / self.delay

    def point(self, placement: Array, share: Array) -> Point:
        """Clip solver noise."""
        bandwidth = self.problem.bandwidth * share / share.sum()
        return {"placement": np.clip(placement, 0, 1), "bandwidth": bandwidth}

    def convex_parts(self) -> tuple[Any, Any, Any, Any, list[Any]]:
        """Return placement, shares, misses, the cost of a miss and constraints, in CVXPY."""
        import cvxpy as cp

        placement = cp.Variable(self.placement.shape, value=self.placement)
        share = cp.Variable(self.share.size, value=self.share)
        misses = cp.Variable(share.size, value=np.ones(share.size))
        cost = cp.Variable(share.size, value=np.ones(share.size))
        buffer = 1 - cp.sum(cp.multiply(self.volume, placement), axis=1)
        constraints = [
            placement >= 0,
            placement <= 1,
            cp.sum(share) == 1,
            misses == cp.sum(cp.multiply(self.traffic, 1 - placement), axis=1),
            cost >= cp.inv_pos(share / self.link) + cp.inv_pos(buffer / self.wait),
        ]
        return placement, share, misses, cost, constraints


def nonlinear(kind: type[Program], problem: Any, deadline: float) -> Answer:
    """Keep the files in linear constraints, so that a pico has three nonlinear variables."""
    program, data, one = kind(), _Scaled(problem), np.ones(1)
    picos, total = data.share.size, data.delay.sum()
    rows = [program.variable(row, 0, 1) for row in data.placement]
    # No pico's delay can pass the start's total, and it misses at least what a full cache does.
    least = problem.catalogue.missed(problem.storage) / problem.missed(data.placement)
    floor = least * data.delay / total
    share = program.variable(data.share, floor * data.link, 1)
    buffer = program.variable(data.buffer, floor * data.wait, 1)
    delay = program.variable(np.ones(picos), 0, total / data.delay)
    program.require(program.times(np.ones(picos), share), 1, 1)
    for m, row in enumerate(rows):
        whole = data.traffic[m].sum()
        misses = program.variable(one, least[m], whole)
        program.require(misses + program.times(data.traffic[m], row), whole, whole)
        program.require(buffer[m : m + 1] + program.times(data.volume[m], row), 1, 1)
        cost = share[m : m + 1] ** -1 * data.link[m] + buffer[m : m + 1] ** -1 * data.wait[m]
        program.require(misses * cost - delay[m : m + 1], most=0)

    def read(values: Sequence[Array]) -> Point:
        return data.point(np.array(values[:picos]), values[picos])

    scale = -float(problem.sizes.size) / total
    return program.solve(program.times(scale * data.delay, delay), read, deadline, scale)


def dccp(problem: Any, deadline: float) -> Answer:
    """Write each pico's product as a difference of squares."""
    import cvxpy as cp

    data = _Scaled(problem)
    placement, share, misses, cost, constraints = data.convex_parts()
    delay = cp.Variable(share.size, value=np.ones(share.size))
    constraints.append(product_at_most(misses, cost, delay))
    program = cp.Problem(cp.Minimize(data.delay / data.delay.mean() @ delay), constraints)
    return convex_concave(program, lambda: data.point(placement.value, share.value), deadline)


def plain_loop(problem: Any, deadline: float) -> Answer:
    """Bound each product by xy ≤ (c x² + y²/c) / 2, which touches at c = y/x, and repeat."""
    import cvxpy as cp

    def steps() -> Iterator[Point]:
        data = _Scaled(problem)
        placement, share, misses, cost, constraints = data.convex_parts()
        while True:
            c = cost.value / misses.value
            bound = (data.delay * c) @ misses**2 + (data.delay / c) @ cost**2
            cp.Problem(cp.Minimize(bound), constraints).solve(solver="CLARABEL")
            yield data.point(placement.value, share.value)

    return follow(problem, steps(), deadline)


RIVALS: dict[str, dict[str, Entry]] = {
    "buffer": {
        "IPOPT": partial(nonlinear, Ipopt),
        "SCIP": partial(nonlinear, Scip),
        "DCCP": dccp,
        "CVXPY loop": plain_loop,
    }
}
