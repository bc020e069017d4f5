"""The methods that prove how near the global optimum they are."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.families.multihop import enumeration
from cvxcache.families.multihop.bound import Floor, traffic_range
from cvxcache.families.multihop.closed_form.caching import (
    best_responses,
    relaxed_caching,
    whole_caching,
)
from cvxcache.families.multihop.closed_form.powers import best_powers
from cvxcache.families.multihop.model import Multihop
from cvxcache.families.multihop.steps import Steps

_MOST_BINARIES = 5000
_CLOSED = 1e-8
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
    steps.descend(paths.held(start["cached"]), start["powers"], "greedy")
    if enumerate_small and enumeration.is_listable(paths):
        enumeration.search(problem, run, steps.incumbent, max_iterations=500)
    least, most = traffic_range(problem)
    if _is_open(run):
        _bound_and_round(steps, least, least, most)
    coupled = not np.array_equal(least, most)
    if coupled and _is_open(run):
        point = steps.incumbent
        steps.descend(
            steps.rounded(steps.relaxed(point), steps.weights(point)), point["powers"], "relaxation"
        )
    for _ in range(starts if coupled else 0):
        if _is_open(run):
            point = steps.incumbent
            prices = problem.link_prices(point)
            prices[: least.size] *= run.rng.lognormal(sigma=1.5, size=least.size)
            held = best_responses(
                paths, paths.weights(prices), paths.held(point["cached"]), run.check_time
            )
            steps.descend(held, steps.powered(held, point["powers"])["powers"], "perturbed")
    if coupled and _is_open(run):
        _bound_and_round(steps, problem.load(steps.incumbent)[0] * (least > 0), least, most)
    return steps.incumbent


def exact(problem: Multihop, run: Run) -> Point:
    """The global optimum of a small case, by enumeration or by the integer program."""
    steps, paths = Steps(problem, run), problem.paths
    listable = enumeration.is_listable(paths)
    coupled = paths.rates[: len(problem.wireless), 1:].nnz > 0
    if not listable and (coupled or paths.node.size > _MOST_BINARIES):
        digits = enumeration.log_placements(paths)
        count = f"about 10^{math.floor(digits)}" if digits > 12 else f"{10**digits:,.0f}"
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
    _bound_and_round(steps, least, least, most, nodes=None)
    if _is_open(run):
        run.check_time()
    return steps.incumbent


def _is_open(run: Run) -> bool:
    return run.bound is None or run.best is None or run.bound < (1 - _CLOSED) * run.best[0]


def _bound_and_round(
    steps: Steps, anchor: Array, least: Array, most: Array, nodes: int | None = 100
) -> None:
    """Prove the bound whose prices are taken at the traffic `anchor`, and try its placement."""
    problem, run, paths = steps.problem, steps.run, steps.paths
    point = steps.incumbent
    ceiling = problem.objective(point)
    run.prove(0.0)
    if not ceiling:
        return
    powers = best_powers(problem.radio, anchor, point["powers"], run.check_time)
    constant, prices = Floor(problem, anchor, powers, ceiling).chords(least, most)
    run.prove(min(constant + prices @ least, ceiling))
    weights = paths.weights(np.append(prices, problem.wire_delays))
    caching = relaxed_caching(paths, weights, lambda: run.remaining, gap=1e-4)
    held = steps.rounded(caching.held, weights)
    run.prove(min(constant + caching.bound, ceiling))
    run.offer(problem.usable(held, point["powers"]), "bound")
    loss = weights @ paths.misses(held) - caching.bound
    if loss > _CLOSED * ceiling / 10 and paths.node.size <= _MOST_BINARIES:
        caching = whole_caching(paths, weights, run.remaining, nodes)
        held = min(caching.held, held, key=lambda slots: float(weights @ paths.misses(slots)))
        run.prove(min(constant + caching.bound, ceiling))
        run.offer(problem.usable(held, point["powers"]), "bound")
    steps.descend(held, steps.powered(held, point["powers"])["powers"], "bound")
