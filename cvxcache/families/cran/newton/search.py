"""The search of `best`: race starts for the caches, then for the streams, then polish."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.loop import iterate
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.families.cran.model import Cran
from cvxcache.families.cran.newton.ascent import Ascent, Each, threads

RACE = 25
"""Iterations after which starts are compared."""
HEAT = 5
"""Iterations after which a pattern of streams that is far behind in every case is dropped."""
FAINT = 1e-3
"""The amplitude left to a dropped stream, from which it can grow back."""


def search(problem: Cran, run: Run, start: Point, *, free: bool, restarts: bool) -> Point:
    """Return the best point found from `start`. The caches move only if they are `free`."""
    with threads(problem) as each:
        climb = partial(_climb, problem, run, each)
        if not restarts:
            return climb(start, "ascent", free=free, barrier=0.1)
        point = climb(start, "first start", free=free, barrier=0.1, limit=RACE)
        beamformers = problem.start()["beamformers"]
        for cache in _concentrated(problem) if free else ():
            rival = {"cache": cache, "beamformers": beamformers}
            point = climb(rival, "cache starts", free=True, barrier=0.1, limit=RACE)
        for pattern in _patterns(problem):
            rival = {"cache": point["cache"], "beamformers": beamformers * pattern[:, None]}
            point = _merge(problem, run, each, point, rival)
        return climb(point, "polish", free=free, barrier=0.003)


def _climb(
    problem: Cran,
    run: Run,
    each: Each,
    start: Point,
    phase: str,
    *,
    free: bool,
    barrier: float,
    limit: int = 1000,
) -> Point:
    ascent = Ascent(problem, start, free=free, barrier=barrier, each=each)
    return iterate(
        run,
        ascent,
        start,
        max_iterations=limit,
        tolerance=2e-6,
        patience=5,
        monotone=True,
        phase=phase,
    )


def _merge(problem: Cran, run: Run, each: Each, point: Point, rival: Point) -> Point:
    """Return `point`, with the beamformers that `rival` leads to in the cases where they win."""
    ascent = Ascent(problem, rival, free=False, barrier=0.1, each=each)
    held = problem.rates(point).sum(axis=1)
    for k in range(1, min(RACE, run.max_iterations or RACE) + 1):
        run.check_time()
        rival = ascent(rival, k).point
        if k == HEAT and np.all(problem.rates(rival).sum(axis=1) < 0.85 * held):
            break
    wins = (problem.rates(rival).sum(axis=1) > held)[:, None, None, None]
    merged = {**point, "beamformers": np.where(wins, rival["beamformers"], point["beamformers"])}
    run.offer(merged, "stream starts")
    return merged


def _concentrated(problem: Cran) -> Iterator[Array]:
    """Yield, for each cluster, the whole budget spent on its most valuable file.

    A rate is convex in its cluster's share of the budget, so these lie in different basins.
    """
    if problem.cache_budget == 0 or problem.demand.size == 1:
        return
    worth = problem.demand / problem.file_size.reshape(problem.demand.shape)
    for members, file in zip(problem.membership.T, worth.argmax(axis=1), strict=True):
        cache = np.zeros((members.size, worth.shape[1]))
        cache[members, file] = problem.cache_budget / members.sum()
        yield cache.reshape(problem.capacity.shape)


def _patterns(problem: Cran) -> Iterator[Array]:
    """Yield amplitudes by (cluster, stream): one stream fewer, one cluster alone, one each."""
    _, clusters, _, streams = problem.shapes()["beamformers"]
    if clusters == 1 or len(problem.groups) > 1:
        return
    cluster, stream = np.indices((clusters, streams))
    dropped = [(cluster == g) & (stream == streams - 1) for g in range(clusters)]
    dropped += [cluster != g for g in range(clusters)] + [stream > 0] * (streams > 1)
    for mask in {mask.tobytes(): mask for mask in dropped}.values():
        yield np.where(mask, FAINT, 1.0)
