"""The placements that the papers compare against."""

import numpy as np
from scipy.optimize import brentq

from cvxcache.blocks.projection import weighed
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.registry import Method
from cvxcache.core.run import Run
from cvxcache.families.tiers.model import TierProblem


def most_popular(problem: TierProblem, run: Run) -> Point:
    """Every station stores the most popular files; of equals, the earlier."""
    order = np.argsort(-problem.popularity, kind="stable")
    placement = np.empty(problem.shapes()["placement"])
    for row, weights, total in zip(
        placement, problem.region.weight_table, problem.stored, strict=True
    ):
        row[order] = np.clip((total - np.cumsum(weights[order])) / weights[order] + 1, 0, 1)
    return {"placement": placement}


def iid(problem: TierProblem, run: Run) -> Point:
    """Stations draw files independently by popularity, for as long as fills a cache on average."""
    tiers = zip(problem.region.weights, problem.stored, strict=True)
    return problem.nearest(np.array([_drawn(problem.popularity, *tier) for tier in tiers]))


def uniform(problem: TierProblem, run: Run) -> Point:
    """Every file is equally likely to be stored."""
    return problem.start()


def per_tier(problem: TierProblem, run: Run) -> Point:
    """Each tier optimises as if it were alone (a stand-in for Ye et al.'s Baseline 3)."""
    curves = enumerate(zip(problem.success.slope, problem.success.offset, strict=True))
    start = problem.start()["placement"]
    rows = [problem.region.fill(start, m, problem.popularity, *curve, 0.0) for m, curve in curves]
    return {"placement": np.array(rows)}


def _drawn(popularity: Array, weights: float | Array, count: float) -> Array:
    """Return 1 - exp(-a·t), the chance of having been drawn by the time `count` files have."""
    wanted = popularity > 0
    if count == 0 or count >= (1 - 1e-12) * weighed(wanted, weights):
        return wanted * float(count > 0)
    logs = np.log(popularity, where=wanted, out=np.full(popularity.size, -np.inf))

    def chance(log_time: float) -> Array:
        return -np.expm1(-np.exp(np.minimum(logs + log_time, 5.0)))

    ends = np.log(count / weighed(popularity, weights)) - 1, 5.0 - logs[wanted].min()
    return chance(brentq(lambda t: weighed(chance(t), weights) - count, *ends))


BASELINES = {
    "most-popular": Method(most_popular, baseline=True),
    "iid": Method(iid, baseline=True),
    "uniform": Method(uniform, baseline=True),
    "per-tier": Method(per_tier, baseline=True),
}
