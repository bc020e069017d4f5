"""The methods that prove how near the global optimum they are."""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.run import OutOfTime, Run
from cvxcache.families.multihop.bound import Floor, least_traffic, traffic_range
from cvxcache.families.multihop.closed_form.caching import (
    Caching,
    dived,
    made_whole,
    relaxed_caching,
    whole_bound,
)
from cvxcache.families.multihop.closed_form.powers import best_powers
from cvxcache.families.multihop.closed_form.program import Program, tightened
from cvxcache.families.multihop.methods import enumeration
from cvxcache.families.multihop.methods.relaxed import alternating
from cvxcache.families.multihop.methods.steps import Steps
from cvxcache.families.multihop.model import Multihop

_MOST_BINARIES = 5000
_MOST_ENTRIES = 200_000
"""Slots, summed over the stretches, beyond which `best` does not branch."""
_RELAXED_GAP = 1e-4
_CLOSED_GAP = 1e-8
"""The relative gap at which `best` has nothing left to find."""


def best(
    problem: Multihop,
    run: Run,
    *,
    starts: Annotated[int, Field(ge=0)] = 8,
    enumerate_small: bool = True,
) -> Point:
    """Local search from the relaxation and from `starts` perturbed prices, with a proven bound.

    Where the placements are few enough to list, the search of `exact` follows.
    """
    steps, paths = Steps(problem, run), problem.paths
    start = run.initial()
    steps.offer_popular(start)
    if run.start is not None:
        run.offer(start, "start")
    if run.best is None:  # added constraints rule those out
        weights = steps.weights(start)
        held = relaxed_caching(paths, weights, lambda: run.remaining, gap=1e-2).held
        run.offer(problem.usable(steps.rounded(held, weights), start["powers"]), "rounding")
    steps.descend(paths.held(steps.incumbent["cached"]), start["powers"], "local search")
    if enumerate_small and enumeration.is_listable(paths):
        enumeration.search(problem, run, steps.incumbent, max_iterations=500)
    least, most = traffic_range(problem)
    if _is_open(run):
        _bound_and_round(steps, least, most)
    if np.array_equal(least, most) or not _is_open(run):
        return steps.incumbent
    inner = run.inner(problem)
    run.offer(alternating(problem, inner), "alternating")
    run.iterations += inner.iterations
    steps.descend(paths.held(steps.incumbent["cached"]), steps.incumbent["powers"], "local search")
    raised = least_traffic(problem, least, problem.load(steps.incumbent)[0], lambda: run.remaining)
    if not np.array_equal(raised, least):
        _bound_and_round(steps, raised, most)
    for _ in range(starts):
        if _is_open(run):
            _perturb(steps)
    return steps.incumbent


def exact(problem: Multihop, run: Run) -> Point:
    """The global optimum of a small case, by enumeration or by the integer program."""
    steps, paths = Steps(problem, run), problem.paths
    listable = enumeration.is_listable(paths)
    coupled = paths.rates[: len(problem.wireless), 1:].nnz > 0
    if not listable and (coupled or paths.node.size > _MOST_BINARIES):
        digits = enumeration.log_placements(paths)
        count = f"about 10^{math.floor(digits)}" if digits > 12 else f"{10**digits:,.0f}"
        count = "too many" if paths.sized.size else count
        size = (
            f"{count} placements, and it lists at most {enumeration.most_placements(paths):,}"
            if coupled
            else f"{paths.node.size:,} binary variables, and it takes at most {_MOST_BINARIES:,}"
        )
        raise InputError(
            f"exact: this case is too large, with {size}; use the method best, which reports a "
            "proven gap at any size"
        )
    start = run.initial()
    run.offer(start)
    steps.offer_popular(start)
    if listable:
        return enumeration.search(problem, run, steps.incumbent, enumeration.MOST_PLACEMENTS)
    least, most = traffic_range(problem)
    _bound_and_round(steps, least, most, nodes=None)
    if _is_open(run):
        run.check_time()
    return steps.incumbent


def _is_open(run: Run) -> bool:
    return run.bound is None or run.best is None or run.bound < (1 - _CLOSED_GAP) * run.best[0]


def _perturb(steps: Steps) -> None:
    """Descend from the placement that suits randomly scaled prices of the wireless links."""
    point, paths, run = steps.incumbent, steps.paths, steps.run
    prices, count = steps.problem.link_prices(point), point["powers"].size
    prices[:count] *= run.rng.lognormal(sigma=run.rng.uniform(0.3, 2), size=count)
    weights = paths.weights(prices)
    held = relaxed_caching(paths, weights, lambda: run.remaining, gap=1e-2).held
    held = made_whole(paths, weights, held, lambda: run.remaining)
    steps.descend(held, point["powers"], "perturbed")


def _bound_and_round(steps: Steps, least: Array, most: Array, nodes: int | None = 100) -> None:
    """Prove the bound for traffic within these limits, and try the placement that attains it."""
    problem, run, paths = steps.problem, steps.run, steps.paths
    point = steps.incumbent
    ceiling = problem.objective(point)
    run.prove(0.0)
    if not ceiling:
        return
    powers = best_powers(problem.radio, least, point["powers"], run.check_time)
    constant, prices = Floor(problem, least, powers, ceiling).chords(least, most)

    def proved(priced: float) -> None:
        run.prove(min(constant + priced, ceiling))

    proved(float(prices @ least))
    weights = paths.weights(np.append(prices, problem.wire_delays))
    held, bound = _relax_and_round(steps, weights, point, proved)

    def keep(found: Array | None, priced: float) -> None:
        nonlocal held
        proved(priced)
        if found is not None and paths.allows(found):
            held = min(found, held, key=lambda slots: float(weights @ paths.misses(slots)))
        if not problem.wireless:  # the search below may be long, and no power step is due first
            run.offer(problem.usable(held, point["powers"]), "bound")

    keep(None, bound)
    small = paths.node.size <= _MOST_BINARIES and (
        nodes is None or paths.depth.sum() <= _MOST_ENTRIES
    )
    if small and weights @ paths.misses(held) - bound > _CLOSED_GAP * ceiling / 10:
        Program(paths, weights).whole(run.remaining, nodes, keep)
    steps.descend(held, point["powers"], "bound")


def _relax_and_round(
    steps: Steps, weights: Array, point: Point, proved: Callable[[float], None]
) -> tuple[Array, float]:
    """Return the best of some roundings of the linear program at these weights, and its bound."""
    paths, run = steps.paths, steps.run
    latest: list[Array] = []

    def remaining() -> float:
        return run.remaining

    def report(caching: Caching) -> None:
        proved(caching.bound)
        latest[:] = [caching.held]

    try:
        start = paths.held(point["cached"])
        caching = relaxed_caching(tightened(paths), weights, remaining, _RELAXED_GAP, report, start)
        bound = whole_bound(caching, remaining)
        proved(bound)
        latest.append(held := made_whole(paths, weights, caching.held, remaining))
        if weights @ paths.misses(held) > bound * (1 + _CLOSED_GAP):
            other = made_whole(paths, weights, dived(caching, remaining), remaining)
            held = min(held, other, key=lambda slots: float(weights @ paths.misses(slots)))
    except (OutOfTime, KeyboardInterrupt):
        for slots in latest[-1:]:
            steps.offer_nearest(slots, point["powers"])
        raise
    return held, bound
