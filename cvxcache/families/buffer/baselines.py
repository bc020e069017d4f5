"""The two baselines of Yang et al., each of which gives up one of the trade-offs."""

import numpy as np

from cvxcache.core.problem import Point
from cvxcache.core.registry import BOTH, Method
from cvxcache.core.run import Run
from cvxcache.families.buffer import closed_form
from cvxcache.families.buffer.model import Buffer


def equal_bandwidth(problem: Buffer, run: Run) -> Point:
    """Share the bandwidth equally, and place the files optimally for that: the paper's OCEB."""
    bandwidth = np.full(problem.cost.size, problem.bandwidth / problem.cost.size)
    cached = closed_form.cache_at_bandwidth(problem, bandwidth)
    return {"placement": problem.catalogue.fill(cached), "bandwidth": bandwidth}


def half_buffer(problem: Buffer, run: Run) -> Point:
    """Keep half of each store as buffer, and optimise the rest: the paper's OCFBOB."""
    if run.engine == "closed-form":
        return closed_form.with_bandwidth(problem, problem.catalogue.fill(problem.storage / 2))
    from cvxcache.families.buffer.convex import BandwidthAllocation, PlacementProgram

    point = {**problem.start(), "placement": problem.spread(problem.storage / 2)}
    for builder in (PlacementProgram, BandwidthAllocation):
        point = dict(run.solve(builder(problem), point).point)
    return point


BASELINES = {
    "equal-bandwidth": Method(equal_bandwidth, baseline=True),
    "half-buffer": Method(half_buffer, BOTH, ("placement", "bandwidth"), baseline=True),
}
