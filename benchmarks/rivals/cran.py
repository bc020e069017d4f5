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
from cvxcache.families.cran.model import BITS
from cvxcache.families.cran.starts import unit_power

OPTIONS = {"hessian_approximation": "limited-memory"}


def ipopt(problem: Any, deadline: float) -> Answer:
    """Solve the epigraph form, with L-BFGS: the exact Hessian has a dense block for each sample.

    Each sample has its own copy of the caches, tied to the next, so that CasADi can colour the
    Jacobian by samples.
    """
    import casadi

    program, start = Ipopt("MX", **OPTIONS), problem.start()
    samples, stations = problem.links.shape[:2]
    parts = (start["beamformers"] / problem.power**0.5).copy().view(float)
    beams = program.variable(parts.ravel(), -np.inf, np.inf)
    cached = program.variable(np.tile(start["cache"] / problem.capacity, samples), 0, 1)
    rates = program.variable(problem.rates(start).ravel() / BITS, 0, np.inf)
    columns = [casadi.reshape(x, -1, samples) for x in (beams, cached, rates)]
    links = problem.links.copy().view(float).reshape(samples, -1).T
    program.require(casadi.vec(_slack(problem).map(samples)(links, *columns)), least=0)
    program.require(cached[stations:] - cached[:-stations], 0, 0)
    program.require(program.times(problem.capacity, cached[:stations]), most=problem.cache_budget)

    def read(values: Sequence[Array]) -> Point:
        beamformers = unit_power(values[0].reshape(parts.shape).view(complex)) * problem.power**0.5
        cache = values[1].reshape(samples, -1).mean(axis=0) * problem.capacity
        return {"cache": problem.nearest_cache(cache), "beamformers": beamformers}

    return program.solve(casadi.sum1(rates), read, deadline)


def plain_loop(problem: Any, deadline: float) -> Answer:
    """Solve the paper's convex subproblem again and again, as the toolkit states it."""

    def steps() -> Iterator[Point]:
        point = problem.start()
        while True:
            yield point
            point = cc.subproblem(problem, at=point).solve().point

    return follow(problem, steps(), deadline)


def _slack(problem: Any) -> Any:
    """Return a function of one sample: its unspent power, and each station's unused information."""
    import casadi

    _, stations, receive, transmit = problem.links.shape
    _, clusters, _, streams = problem.shapes()["beamformers"]
    sizes = 2 * stations * receive * transmit, 2 * clusters * transmit * streams, stations, clusters
    links, beams, cached, rates = (casadi.SX.sym("x", size) for size in sizes)

    def matrix(flat: Any, columns: int) -> tuple[Any, Any]:
        real, imag = (casadi.reshape(flat[part::2], columns, -1).T for part in (0, 1))
        return real, imag

    def log_det(real: Any, imag: Any) -> Any:
        """Return log det(I + Y Yᴴ), by the real form of that matrix."""
        same, cross = casadi.SX.eye(receive) + real @ real.T + imag @ imag.T, imag @ real.T
        gram = casadi.blockcat(same, cross.T - cross, cross - cross.T, same)
        return casadi.sum1(casadi.log(casadi.ldl(gram, False)[0])) / 2

    h_real, h_imag = matrix(links, transmit)
    v_real, v_imag = (casadi.hcat(casadi.vertsplit(v, transmit)) for v in matrix(beams, streams))
    heard = h_real @ v_real - h_imag @ v_imag, h_real @ v_imag + h_imag @ v_real
    slack = [1 - casadi.sumsqr(beams)]
    for k, cluster in enumerate(problem.cluster_of.tolist()):
        mine = [part[k * receive : (k + 1) * receive, :] for part in heard]
        foreign = [n for n in range(clusters * streams) if n // streams != cluster]
        information = log_det(*mine) - log_det(*(part[:, foreign] for part in mine))
        slack.append(information - rates[cluster] * (1 - cached[k]))
    return casadi.Function("slack", [links, beams, cached, rates], [casadi.vcat(slack)])


RIVALS: dict[str, dict[str, Entry]] = {
    "cran": {
        "IPOPT": ipopt,
        "SCIP": "it has no complex variables and no log det",
        "DCCP": "the rate is no difference of CVXPY atoms in the beamformers",
        "CVXPY loop": plain_loop,
    }
}
