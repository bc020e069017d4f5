"""The baselines of Table I and Fig. 6. Each is optimised by the same search as `best`."""

import math
from functools import partial

import numpy as np

from cvxcache.blocks.rate_surrogate import log_det_rate
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.registry import Method
from cvxcache.core.run import Run
from cvxcache.families.cran.allocation import Cache, Fresh, allocate
from cvxcache.families.cran.methods import best
from cvxcache.families.cran.model import Cran
from cvxcache.families.cran.newton.search import search


def uniform(
    problem: Cran, run: Run, *, integer: bool = False, fresh: Fresh = 0, restarts: bool = True
) -> Point:
    """Share the budget equally, and optimise only the beamformers."""
    cache = problem.start()["cache"].tolist()
    return best(problem, run, cache=cache, integer=integer, fresh=fresh, restarts=restarts)


def time_division(
    problem: Cran, run: Run, *, cache: Cache = None, integer: bool = False, fresh: Fresh = 0
) -> Point:
    """Serve one cluster at a time with all the power, taking turns over the samples.

    The metric `time_shared_rates` is each sample's rate if the clusters share that sample instead.
    """
    return allocate(problem, run, partial(_alone, turns=True), cache, integer, fresh)


def no_interference(
    problem: Cran, run: Run, *, cache: Cache = None, integer: bool = False, fresh: Fresh = 0
) -> Point:
    """Design for each cluster as if it were alone, then serve all at once with equal power."""
    return allocate(problem, run, partial(_alone, turns=False), cache, integer, fresh)


class _Isolated(Cran):
    """Clusters that do not hear one another and each have `power`, but share the cache budget."""

    @property
    def groups(self) -> list[slice]:
        return [slice(g, g + 1) for g in range(self.stations.size)]

    def information(self, beamformers: Array) -> Array:
        return log_det_rate(self.links @ beamformers[:, self.cluster_of] / math.sqrt(self.power))

    def violations(self, point: Point) -> dict[str, float]:
        return self.cache_violations(point["cache"])  # the search keeps each cluster's power


def _alone(problem: Cran, run: Run, start: Point, *, free: bool, turns: bool) -> Point:
    """Optimise the isolated clusters, and return the design as a point of the true problem."""
    clusters = problem.stations.size
    power = problem.power if turns else problem.power / clusters
    isolated = _Isolated.from_data(problem.to_data() | {"power": power, "min_cluster_rate": None})
    start = {**isolated.start(), "cache": start["cache"]}
    inner = run.inner(isolated)
    inner.max_iterations, inner.tolerance, inner.callback = (
        run.max_iterations,
        run.tolerance,
        run.callback,
    )
    try:
        search(isolated, inner, start, free=free, restarts=free)
    finally:  # an early stop returns the design so far
        design = point = start if inner.best is None else inner.best[1]
        if turns:
            served = problem.cases.sample[:, None] % clusters == np.arange(clusters)
            point = {**design, "beamformers": design["beamformers"] * served[..., None, None]}
            run.metrics["time_shared_rates"] = isolated.sample_rates(design) / clusters
        run.offer(point, force=True)
        run.status, run.iterations = inner.status, run.iterations + inner.iterations
    return point


BASELINES = {
    "uniform": Method(uniform, baseline=True),
    "time-division": Method(time_division, baseline=True),
    "no-interference": Method(no_interference, baseline=True),
}
