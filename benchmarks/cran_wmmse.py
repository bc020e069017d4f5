"""A plain NumPy weighted-MMSE loop for `cran`: the yardstick for `best`.

It alternates batched weighted-MMSE beamformer updates, multiplicative weights on each cluster's
minimum, and projected gradient steps on the caches. Its two step sizes are the best of a grid.
"""

from collections.abc import Iterator

import numpy as np

from cvxcache.blocks.projection import project_capped_simplex
from cvxcache.blocks.rate_surrogate import adjoint
from cvxcache.core.problem import Point
from cvxcache.families.cran.model import Cran


def weighted_mmse(
    problem: Cran, start: Point, weight_step: float = 0.9, cache_step: float = 100.0
) -> Iterator[float]:
    """Yield the mean sum rate of each iterate, in bit/s/Hz."""
    links, member, sizes = problem.links, problem.membership, problem.capacity
    samples, stations, receive, transmit = links.shape
    stacked = links.reshape(samples, -1, transmit)
    beams = start["beamformers"].swapaxes(1, 2).reshape(samples, transmit, -1) / problem.power**0.5
    streams = beams.shape[2] // member.shape[1]
    own = problem.cluster_of[:, None, None] * streams + np.arange(streams)
    placed = np.repeat(member, streams, axis=1)[:, None]
    cache, shares = start["cache"], np.ones((samples, stations)) / (member @ problem.stations)
    while True:
        heard = (stacked @ beams).reshape(samples, stations, receive, -1)
        wanted = np.take_along_axis(heard, own[None], axis=3)
        receiver = np.linalg.solve(heard @ adjoint(heard) + np.eye(receive), wanted)
        weight = np.linalg.inv(np.eye(streams) - adjoint(receiver) @ wanted)
        boost = sizes / (sizes - cache)
        rates = boost * np.linalg.slogdet(weight)[1]
        least = np.minimum.reduceat(rates, np.cumsum(problem.stations) - problem.stations, axis=1)
        yield float(least.sum(axis=1).mean() / np.log(2))

        shares = np.maximum(shares * np.exp(-weight_step * (rates - least @ member.T)), 1e-9)
        shares /= shares @ member @ member.T
        gain = (shares * boost)[..., None, None] * receiver @ weight
        filters = (adjoint(receiver) @ links).reshape(samples, -1, transmit)
        pulls = adjoint(gain) @ links
        price = np.sum(gain * receiver.conj(), axis=(1, 2, 3)).real
        matrix = adjoint(pulls.reshape(filters.shape)) @ filters
        matrix += price[:, None, None] * np.eye(transmit)
        right = adjoint(pulls.reshape(filters.shape)) @ (
            np.tile(np.eye(streams), member.shape[1]) * placed
        ).reshape(stations * streams, -1)
        beams = np.linalg.solve(matrix, right)
        beams /= np.linalg.norm(beams, axis=(1, 2), keepdims=True)
        slope = np.mean(shares * rates, axis=0) / (sizes - cache)
        cache = project_capped_simplex(
            cache + cache_step * slope, problem.cache_budget, 0.99 * sizes
        )
