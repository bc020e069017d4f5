"""What every method does around its own optimisation: fixed or whole caches, and fresh channels."""

from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import Field

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.problem import FEASIBILITY, Point
from cvxcache.core.run import Run
from cvxcache.families.cran.evaluation import fresh_problem
from cvxcache.families.cran.model import Cran

Cache = list[float] | list[list[float]] | None
Fresh = Annotated[int, Field(ge=0)]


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
    if integer:
        try:
            if cache is None:
                optimise(problem, run, start, free=True)
        finally:  # an early stop must return whole caches too
            start = start if run.best is None else run.best[1]
            start = {**start, "cache": whole(problem, start["cache"])}
            run.offer(start, "rounding", force=True)
    point = optimise(problem, run, start, free=cache is None and not integer)
    if unseen is not None:
        held = {**unseen.start(), "cache": point["cache"]}
        inner = run.inner(unseen)
        inner.tolerance, inner.callback = run.tolerance, run.callback
        delivered = optimise(unseen, inner, held, free=False)
        rates = unseen.sample_rates(delivered)
        run.metrics |= {
            "fresh_rate": float(rates.mean()),
            "fresh_standard_error": float(rates.std(ddof=1) / fresh**0.5) if fresh > 1 else None,
            "fresh_sample_rates": rates,
        }
    return point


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
