"""The search of `best`: race starts for the caches, then for the streams, then polish."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.loop import iterate
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.families.cran.model import Cran
from cvxcache.families.cran.newton.ascent import BARRIER_DECAY, Ascent, Each, threads

Entry = tuple[Array, Array]
"""Each case's sum rate, and its beamformers."""

CACHE_START_ITERATIONS = 12
"""In each round between the starts for the caches: all, the leaders, the winner."""
PATTERN_ITERATIONS = 6
"""For every pattern of streams."""
LEADING_PATTERN_ITERATIONS = 19
"""Further ones, for each case's leading patterns."""
STARTS_KEPT = 3
"""The leaders that go on to a second round, among caches and among patterns."""
DROPPED_AMPLITUDE = 1e-3
"""What is left to a dropped stream, so that it can grow back."""


def search(problem: Cran, run: Run, start: Point, *, free: bool, restarts: bool) -> Point:
    """Return the best point found from `start`. The caches move only if they are `free`."""
    with threads(problem) as each:
        begin = partial(Ascent, problem, free=free, each=each)
        if not restarts:
            return _climb(run, begin(start, barrier=0.1), "ascent")
        first = _thinned(problem, start) if run.start is None and run.best is None else start
        leaders = [begin(first, barrier=0.03)]
        point = _climb(run, leaders[0], "first start", CACHE_START_ITERATIONS)
        beamformers = problem.start()["beamformers"]
        for g, cache in enumerate(_concentrated(problem) if free else (), 1):
            rival = _thinned(problem, {"cache": cache, "beamformers": beamformers})
            leaders.append(begin(rival, barrier=0.1))
            _climb(run, leaders[-1], f"caches in cluster {g}", CACHE_START_ITERATIONS)
            leaders = sorted(leaders, key=lambda ascent: ascent.value)[-STARTS_KEPT:]
        if len(leaders) > 1:  # after one round, like clusters can still be in the wrong order
            for place, leader in enumerate(reversed(leaders), 1):
                point = _climb(run, leader, f"leader {place}", CACHE_START_ITERATIONS)
        point = _climb(run, begin(point, barrier=0.01), "best start", CACHE_START_ITERATIONS)
        point = _race_streams(problem, run, each, point, beamformers)
        return _climb(run, begin(point, barrier=0.003), "polish")


def _climb(run: Run, ascent: Ascent, phase: str, limit: int = 1000) -> Point:
    """Go on from where the ascent stands, and return the best point of the whole run."""
    return iterate(
        run,
        ascent,
        ascent.point,
        max_iterations=limit,
        tolerance=2e-6,
        patience=5,
        monotone=True,
        phase=phase,
    )


def _race_streams(problem: Cran, run: Run, each: Each, point: Point, beamformers: Array) -> Point:
    """Return `point`, with the beamformers that a pattern leads to in the cases where they win."""

    def scored(rival: Point) -> Entry:
        return problem.rates(rival).sum(axis=1), rival["beamformers"]

    def entry(beams: Array, barrier: float, limit: int) -> Entry:
        rival: Point = {"cache": point["cache"], "beamformers": beams}
        ascent = Ascent(problem, rival, free=False, barrier=barrier, each=each)
        for k in range(1, min(limit, run.max_iterations or limit) + 1):
            run.check_time()
            rival = ascent(rival, k).point
        return scored(rival)

    leaders: list[Entry] = []
    for pattern in _patterns(problem):
        beaten = entry(beamformers * pattern[:, None], 0.1, PATTERN_ITERATIONS)
        for place, leader in enumerate(leaders):
            leaders[place], beaten = _ranked(leader, beaten)
        leaders = [*leaders, beaten][:STARTS_KEPT]
    held = scored(point)
    for _, beams in leaders:
        held, _ = _ranked(
            held, entry(beams, 0.1 * BARRIER_DECAY**PATTERN_ITERATIONS, LEADING_PATTERN_ITERATIONS)
        )
        point = {**point, "beamformers": held[1]}
        run.offer(point, "stream starts")
    return point


def _ranked(first: Entry, second: Entry) -> tuple[Entry, Entry]:
    """Return the better and the worse of two entries, case by case."""
    swap = (second[0] > first[0])[:, None, None, None]
    return (
        (np.maximum(first[0], second[0]), np.where(swap, second[1], first[1])),
        (np.minimum(first[0], second[0]), np.where(swap, first[1], second[1])),
    )


def _thinned(problem: Cran, point: Point) -> Point:
    """Return a point with one stream fewer for the weakest cluster, if the array is crowded.

    With fewer antennas than the stations have together, every stream costs the others dearly.
    A cluster that holds the whole budget is spared.
    """
    _, stations, receive, transmit = problem.links.shape
    if not _contested(problem) or min(receive, transmit) == 1 or transmit >= stations * receive:
        return point
    beamformers = point["beamformers"].copy()
    strength = np.log(np.sum(abs(problem.links) ** 2, axis=(0, 2, 3)))
    held = point["cache"].reshape(stations, -1).sum(axis=1) @ problem.membership
    favoured = held > 0.99 * held.sum()
    weakest = np.lexsort((strength @ problem.membership / problem.stations, favoured))[0]
    beamformers[:, weakest, :, -1] *= DROPPED_AMPLITUDE
    return {**point, "beamformers": beamformers}


def _contested(problem: Cran) -> bool:
    return len(problem.groups) < problem.stations.size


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
    """Yield amplitudes by (cluster, stream): all, one fewer, one cluster alone, one each."""
    _, clusters, _, streams = problem.shapes()["beamformers"]
    if not _contested(problem):
        return
    cluster, stream = np.indices((clusters, streams))
    dropped = [stream < 0] + [(cluster == g) & (stream == streams - 1) for g in range(clusters)]
    dropped += [cluster != g for g in range(clusters)] + [stream > 0] * (streams > 1)
    for mask in {mask.tobytes(): mask for mask in dropped}.values():
        yield np.where(mask, DROPPED_AMPLITUDE, 1.0)
