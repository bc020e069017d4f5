"""What every method does around its own optimisation: fixed or whole caches, and fresh channels."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import Field

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.problem import FEASIBILITY, Point, is_feasible
from cvxcache.core.run import OutOfTime, Run
from cvxcache.families.cran.evaluation import fresh_problem
from cvxcache.families.cran.model import Cran
from cvxcache.families.cran.newton.residual import stationarity

Cache = list[float] | list[list[float]] | None
Fresh = Annotated[int, Field(ge=0)]

_CLOSING_EVALUATIONS = 5
"""What recording the last iterate and reporting the result cost, in evaluations of the rates."""
_GRACE = 0.25
"""The seconds after an early stop in which the stationarity may still be measured."""


class Optimiser(Protocol):
    """Improves `start`, moving its caches only if they are `free`."""

    def __call__(self, problem: Cran, run: Run, start: Point, *, free: bool) -> Point: ...


def allocate(
    problem: Cran, run: Run, optimise: Optimiser, cache: Any, integer: bool, fresh: int
) -> Point:
    """Optimise, at `cache` if it is given, then round and evaluate as asked."""
    unseen = fresh_problem(problem, fresh) if fresh else None  # refuse before the work
    start = run.initial()
    if cache is not None:
        start = {**start, "cache": _checked(problem, cache)}
    with _reporting(problem, run, start):
        if integer:
            try:
                if cache is None:
                    start = _floored(problem, run, optimise(problem, run, start, free=True))
            finally:  # an early stop must return whole caches too
                start = start if run.best is None else run.best[1]
                start, run.best = {**start, "cache": whole(problem, start["cache"])}, None
                run.offer(start, "rounding")
        point = optimise(problem, run, start, free=cache is None and not integer)
        point = _floored(problem, run, point)
        if unseen is not None:
            _deliver(unseen, run, optimise, point["cache"])
    return point


@contextmanager
def _reporting(problem: Cran, run: Run, start: Point) -> Iterator[None]:
    """Keep back time for the result's metrics, and measure the stationarity if time allows."""
    if math.isfinite(run.time_limit):
        began = run.seconds
        problem.objective(start)
        run.time_limit -= _CLOSING_EVALUATIONS * (run.seconds - began)
    deadline = run.time_limit

    def tick() -> None:
        if run.seconds > deadline + _GRACE:
            raise OutOfTime

    try:
        yield
    except (OutOfTime, KeyboardInterrupt):
        deadline = min(deadline, run.seconds)
        if run.best is None:
            run.offer(start, "start")
        raise
    finally:
        run.metrics["stationarity"] = None
        try:
            if run.best is not None:
                run.metrics["stationarity"] = stationarity(problem, run.best[1], tick)
        except OutOfTime:
            run.note("no time was left to measure the stationarity; `check` measures it")


def _floored(problem: Cran, run: Run, point: Point) -> Point:
    """Return a method's point, or refuse the floors that it fell short of."""
    floors = problem.min_cluster_rate
    if (
        floors is None
        or (share := problem.floor_share(problem.cluster_rates(point))) >= 1 - FEASIBILITY
    ):
        return point
    shown = floors[:1] if np.ptp(floors) == 0 else floors
    asked, found = (
        ", ".join(f"{x:g}" for x in xs) for xs in (shown, map(_rounded_down, share * shown))
    )
    remedy = "lower it to that or less"
    if run.status == "iteration_limit":
        remedy += ", or allow more iterations"
    raise InputError(
        f"min_cluster_rate: found no design that gives the clusters {asked} bit/s/Hz; the highest "
        f"that this method found is {found}; {remedy}"
    )


def _rounded_down(rate: float) -> float:
    """Return three significant digits that do not overstate a rate."""
    unit = 10.0 ** (math.floor(math.log10(rate)) - 2) if rate > 0 else 1.0
    return math.floor(rate / unit) * unit


def _deliver(unseen: Cran, run: Run, optimise: Optimiser, cache: Array) -> None:
    """Report the rates that these caches give on fresh channels."""
    inner = run.inner(unseen)
    inner.tolerance, inner.callback = run.tolerance, run.callback
    delivered = optimise(unseen, inner, {**unseen.start(), "cache": cache}, free=False)
    rates = unseen.sample_rates(delivered)
    error = float(rates.std(ddof=1) / rates.size**0.5) if rates.size > 1 else None
    run.metrics |= {
        "fresh_rate": float(rates.mean()),
        "fresh_standard_error": error,
        "fresh_sample_rates": rates,
        "fresh_cluster_rates": unseen.cluster_rates(delivered),
    }
    if not is_feasible(unseen, delivered):
        run.note("on the fresh channels these caches fall short of min_cluster_rate")


def whole(problem: Cran, cache: Array) -> Array:
    """Round down, then give the units that this frees to the largest remainders.

    Rounding each to the nearest, as Remark 3 suggests, can exceed the budget.
    """
    most = np.floor(problem.capacity)
    rounded = np.clip(np.floor(cache + 1e-9), 0, most)
    remainder = np.where(rounded < most, cache - rounded, 0).ravel()
    spare = int(min(np.floor(problem.cache_budget), np.round(cache.sum())) - rounded.sum())
    chosen = np.argsort(-remainder, kind="stable")[: max(min(spare, np.sum(remainder > 0)), 0)]
    rounded.flat[chosen] += 1
    return np.asarray(rounded)


def _checked(problem: Cran, value: Any) -> Array:
    cache = fields.array("cache", value, problem.capacity.shape)
    for label, violation in problem.cache_violations(cache).items():
        if violation > FEASIBILITY:
            raise InputError(
                f"cache: violates the constraint {label!r}; each entry lies between 0 and its "
                f"file's size, and together they may use {problem.cache_budget:g}, "
                f"where these use {cache.sum():.9g}"
            )
    return cache
