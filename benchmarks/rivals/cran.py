"""Rivals for `cran`, from the usual start, in units in which the power and the noise are 1."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import cvxcache as cc
from benchmarks.rivals.contest import Answer, Entry
from benchmarks.rivals.loops import follow
from benchmarks.rivals.programs import Ipopt
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.cran.starts import unit_power

SHARPNESS = 5.0
"""Of the soft minimum over a cluster's stations, per nat."""

BEAM_UNITS, CACHE_UNITS = 100.0, 10.0
"""IPOPT's variables at full power and at a whole file. All three are the best of a few tried."""


def ipopt(problem: Any, deadline: float) -> Answer:
    """Maximise a soft minimum of the rates by L-BFGS, with the power normalised inside it.

    IPOPT leaves the feasible set of the exact epigraph form, and ends far below its start.
    """
    import casadi

    program, start = Ipopt(hessian_approximation="limited-memory"), problem.start()
    samples = len(problem.links)
    parts = (start["beamformers"] / problem.power**0.5).copy().view(float)
    beams = program.variable(BEAM_UNITS * parts.ravel(), -np.inf, np.inf)
    fractions = start["cache"] / problem.capacity
    cached = program.variable(CACHE_UNITS * fractions, 0, 0.99 * CACHE_UNITS) / CACHE_UNITS
    program.require(program.times(problem.capacity / problem.cache_budget, cached), 1, 1)
    links = problem.links.copy().view(float).reshape(samples, -1).T
    rates = _sum_rate(problem).map(samples)(links, casadi.reshape(beams, -1, samples), cached)

    def read(values: Sequence[Array]) -> Point:
        beamformers = unit_power(values[0].reshape(parts.shape).view(complex)) * problem.power**0.5
        cache = problem.nearest_cache(values[1] / CACHE_UNITS * problem.capacity)
        return {"cache": cache, "beamformers": beamformers}

    return program.solve(casadi.sum2(rates), read, deadline)


def plain_loop(problem: Any, deadline: float) -> Answer:
    """Solve the paper's convex subproblem again and again, as the toolkit states it."""

    def steps() -> Iterator[Point]:
        point = problem.start()
        while True:
            yield point
            point = cc.subproblem(problem, at=point).solve().point

    return follow(problem, steps(), deadline)


def _sum_rate(problem: Any) -> Any:
    """Return one sample's smoothed sum rate, a function of its channels, beams and caches."""
    import casadi

    _, stations, receive, transmit = problem.links.shape
    _, clusters, _, streams = problem.shapes()["beamformers"]
    sizes = 2 * stations * receive * transmit, 2 * clusters * transmit * streams, stations
    links, beams, cached = (casadi.SX.sym("x", size) for size in sizes)

    def matrix(flat: Any, columns: int) -> tuple[Any, Any]:
        real, imag = (casadi.reshape(flat[part::2], columns, -1).T for part in (0, 1))
        return real, imag

    def log_det(real: Any, imag: Any) -> Any:
        """Return log det(I + Y Yᴴ), by the real form of that matrix."""
        same, cross = casadi.SX.eye(receive) + real @ real.T + imag @ imag.T, imag @ real.T
        gram = casadi.blockcat(same, cross.T - cross, cross - cross.T, same)
        return casadi.sum1(casadi.log(casadi.ldl(gram, False)[0])) / 2

    h_real, h_imag = matrix(links, transmit)
    unit = matrix(beams / casadi.norm_2(beams), streams)
    v_real, v_imag = (casadi.hcat(casadi.vertsplit(v, transmit)) for v in unit)
    heard = h_real @ v_real - h_imag @ v_imag, h_real @ v_imag + h_imag @ v_real
    rates: list[list[Any]] = [[] for _ in range(clusters)]
    for k, cluster in enumerate(problem.cluster_of.tolist()):
        mine = [part[k * receive : (k + 1) * receive, :] for part in heard]
        foreign = [n for n in range(clusters * streams) if n // streams != cluster]
        information = log_det(*mine) - log_det(*(part[:, foreign] for part in mine))
        rates[cluster].append(information / (1 - cached[k]))
    total = -sum(casadi.logsumexp(-SHARPNESS * casadi.vcat(own)) for own in rates) / SHARPNESS
    return casadi.Function("sum_rate", [links, beams, cached], [total])


RIVALS: dict[str, dict[str, Entry]] = {
    "cran": {
        "IPOPT": ipopt,
        "SCIP": "it has no complex variables and no log det",
        "DCCP": "the rate is no difference of CVXPY atoms in the beamformers",
        "CVXPY loop": plain_loop,
    }
}
