"""The search of `best`: race starts for the caches, then for the streams, then polish."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.loop import Step, iterate
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.families.cran.backhaul import BITS, Backhaul
from cvxcache.families.cran.newton.ascent import BARRIER_DECAY, Ascent
from cvxcache.families.cran.newton.workers import workers

Entry = tuple[Array, Array]
"""Each case's rates by cluster, and its beamformers."""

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


def search(problem: Backhaul, run: Run, start: Point, *, free: bool, restarts: bool) -> Point:
    """Return the best point found from `start`. The caches move only if they are `free`.

    Where the floors are out of reach, it is the one that comes nearest.
    """
    with workers(problem, run.check_time) as each:
        begin = partial(Ascent, problem, free=free, each=each)
        if not restarts:
            return _finish(run, begin(start, barrier=0.1), "ascent")
        first = _thinned(problem, start) if run.start is None and run.best is None else start
        leaders = [begin(first, barrier=0.03)]
        _climb(run, leaders[0], "first start", CACHE_START_ITERATIONS)
        beamformers = problem.start()["beamformers"]
        for g, cache in enumerate(_concentrated(problem) if free else (), 1):
            rival = _thinned(problem, {"cache": cache, "beamformers": beamformers})
            leaders.append(begin(rival, barrier=0.1))
            _climb(run, leaders[-1], f"caches in cluster {g}", CACHE_START_ITERATIONS)
            leaders = sorted(leaders, key=lambda ascent: ascent.promise)[-STARTS_KEPT:]
        if len(leaders) > 1:  # after one round, like clusters can still be in the wrong order
            for place, leader in enumerate(reversed(leaders), 1):
                _climb(run, leader, f"leader {place}", CACHE_START_ITERATIONS)
        leader = max(leaders, key=lambda ascent: ascent.promise)
        point = leader.point
        for _ in range(2 if leader.steered else 1):  # new patterns change what the floors cost
            leader = begin(point, barrier=0.01, weights=leader.floors.weights)
            _climb(run, leader, "best start", CACHE_START_ITERATIONS * (1 + leader.steered))
            point = _race_streams(run, leader, beamformers)
        return _finish(run, begin(point, barrier=0.003, weights=leader.floors.weights), "polish")


def reach_floors(problem: Backhaul, run: Run, start: Point, *, free: bool) -> Point:
    """Ascend until the floors are met, or else as near to them as one ascent comes."""
    with workers(problem, run.check_time) as each:
        ascent = Ascent(problem, start, free=free, barrier=0.1, each=each)

        def update(point: Point, k: int) -> Step:
            step = ascent(point, k)
            return step if problem.floor_share(BITS * ascent.rates) < 1 else Step(step.point, 0.0)

        return iterate(run, update, start, max_iterations=1000, tolerance=2e-6, phase="floors")


def _finish(run: Run, ascent: Ascent, phase: str) -> Point:
    """Climb to the end. With floors, that can lie below a point on the way, which is unsettled."""
    point = _climb(run, ascent, phase, 1000)
    if ascent.steered and ascent.problem.objective(point) > BITS * ascent.rates.sum() * (1 + 1e-4):
        run.status = "iteration_limit"
    return point


def _climb(run: Run, ascent: Ascent, phase: str, limit: int) -> Point:
    """Go on from where the ascent stands, and return the best point of the whole run."""
    return iterate(
        run,
        ascent,
        ascent.point,
        max_iterations=limit,
        tolerance=2e-6,
        patience=5,
        monotone=not ascent.steered,
        phase=phase,
    )


def _race_streams(run: Run, winner: Ascent, beamformers: Array) -> Point:
    """Return the winner's point, with a pattern's beamformers in the cases where those win."""
    problem, point, floors = winner.problem, winner.point, winner.floors

    def entry(beams: Array, barrier: float, limit: int) -> Entry:
        rival = {"cache": point["cache"], "beamformers": beams}
        ascent = Ascent(
            problem,
            rival,
            free=False,
            barrier=barrier,
            each=winner.each,
            weights=floors.weights,
            steered=False,
        )
        for k in range(1, min(limit, run.max_iterations or limit) + 1):
            ascent(ascent.point, k)
        return ascent.case_rates, ascent.point["beamformers"]

    leaders: list[Entry] = []
    for pattern in _patterns(problem):
        beaten = entry(beamformers * pattern[:, None], 0.1, PATTERN_ITERATIONS)
        for place, leader in enumerate(leaders):
            wins = (beaten[0] - leader[0]) @ floors.weights > 0
            leaders[place], beaten = _mixed(leader, beaten, wins), _mixed(beaten, leader, wins)
        leaders = [*leaders, beaten][:STARTS_KEPT]
    held = winner.case_rates, point["beamformers"]
    for _, beams in leaders:
        rival = entry(beams, 0.1 * BARRIER_DECAY**PATTERN_ITERATIONS, LEADING_PATTERN_ITERATIONS)
        held = _mixed(held, rival, winner.gaining(held[0], rival[0]))
        point = {**point, "beamformers": held[1]}
        run.offer(point, "stream starts")
    return point


def _mixed(first: Entry, second: Entry, cases: Array) -> Entry:
    """Return the first entry, with the second in the marked cases."""
    return (
        np.where(cases[:, None], second[0], first[0]),
        np.where(cases[:, None, None, None], second[1], first[1]),
    )


def _thinned(problem: Backhaul, point: Point) -> Point:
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


def _contested(problem: Backhaul) -> bool:
    return len(problem.groups) < problem.stations.size


def _concentrated(problem: Backhaul) -> Iterator[Array]:
    """Yield, for each cluster, the whole budget spent on its most valuable file.

    A rate is convex in its cluster's share of the budget, so these lie in different basins.
    """
    if problem.cache_budget == 0 or problem.demand.size == 1:
        return
    worth = problem.demand / problem.file_size.reshape(problem.demand.shape)
    for members, file in zip(problem.membership.T, worth.argmax(axis=1), strict=True):
        cache = np.zeros((members.size, worth.shape[1]))
        cache[members, file] = problem.cache_budget / members.sum()
        yield problem.nearest_cache(cache.reshape(problem.capacity.shape))


def _patterns(problem: Backhaul) -> Iterator[Array]:
    """Yield amplitudes by (cluster, stream): all, one fewer, one cluster alone, one each."""
    _, clusters, _, streams = problem.shapes()["beamformers"]
    if not _contested(problem):
        return
    cluster, stream = np.indices((clusters, streams))
    dropped = [stream < 0] + [(cluster == g) & (stream == streams - 1) for g in range(clusters)]
    dropped += [cluster != g for g in range(clusters)] + [stream > 0] * (streams > 1)
    for mask in {mask.tobytes(): mask for mask in dropped}.values():
        yield np.where(mask, DROPPED_AMPLITUDE, 1.0)
