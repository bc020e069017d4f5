"""The placements that the papers compare against."""

import numpy as np
from scipy.optimize import brentq

from cvxcache.blocks.water_filling import water_fill
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.registry import Method
from cvxcache.core.run import Run
from cvxcache.families.tiers.model import TierProblem


def most_popular(problem: TierProblem, run: Run) -> Point:
    """Every station stores the most popular files; of equals, the earlier."""
    rank = np.argsort(np.argsort(-problem.popularity, kind="stable"))
    return {"placement": (rank < problem.stored[:, None]).astype(float)}


def iid(problem: TierProblem, run: Run) -> Point:
    """Stations draw files independently by popularity, for as long as fills a cache on average."""
    return problem.nearest(np.array([_drawn(problem.popularity, k) for k in problem.stored]))


def uniform(problem: TierProblem, run: Run) -> Point:
    """Every file is equally likely to be stored."""
    return problem.start()


def per_tier(problem: TierProblem, run: Run) -> Point:
    """Each tier optimises as if it were alone (a stand-in for Ye et al.'s Baseline 3)."""
    tiers = zip(problem.success.slope, problem.success.offset, problem.stored, strict=True)
    rows = [water_fill(problem.popularity, theta, c, 0.0, k) for theta, c, k in tiers]
    return {"placement": np.array(rows)}


def _drawn(popularity: Array, count: int) -> Array:
    """Return 1 - exp(-a·t), the chance of having been drawn by the time `count` files have."""
    wanted = popularity > 0
    if count == 0 or count >= wanted.sum():
        return wanted * float(count > 0)
    logs = np.log(popularity, where=wanted, out=np.full(popularity.size, -np.inf))

    def chance(log_time: float) -> Array:
        return -np.expm1(-np.exp(np.minimum(logs + log_time, 5.0)))

    return chance(brentq(lambda t: chance(t).sum() - count, -1.0, 5.0 - logs[wanted].min()))


BASELINES = {
    "most-popular": Method(most_popular, baseline=True),
    "iid": Method(iid, baseline=True),
    "uniform": Method(uniform, baseline=True),
    "per-tier": Method(per_tier, baseline=True),
}
