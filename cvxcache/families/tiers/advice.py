"""Notes on an answer: where capacity holds only on average, and what empty slots would gain."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np

from cvxcache.core.problem import Point
from cvxcache.core.run import OutOfTime, Run
from cvxcache.families.tiers.model import TierProblem
from cvxcache.prototype.narrowing import CLOSED_GAP


def advised(function: Callable[..., Point], **quick: int) -> Callable[..., Point]:
    """Return a method that also writes these notes. It tries empty slots with `quick` options."""

    @wraps(function)
    def method(problem: TierProblem, run: Run, **options: Any) -> Point:
        point = function(problem, run, **options)
        if problem.sizes is not None:
            _note_average(problem, run, point)
        if (
            problem.fill
            and not problem.region.narrowed
            and _has_negative_price(problem, run, point)
        ):
            _note_empty_slots(problem, run, point, partial(function, **quick))
        return point

    return method


def _note_average(problem: TierProblem, run: Run, point: Point) -> None:
    run.note("a cache measured in bits holds its capacity on average over the stations")
    too_large = problem.region.weight_table > problem.stored[:, None]
    count = np.count_nonzero(np.any(too_large & (point["placement"] > 1e-6), axis=0))
    if count and not problem.region.narrowed:
        run.note(f"{count:,} of the stored files would not fit such a cache even alone")


def _has_negative_price(problem: TierProblem, run: Run, point: Point) -> bool:
    """Where a tier has no one price, the least slope among its stored files stands for it."""
    slopes = np.where(point["placement"] > 0, problem.gradient(point["placement"]), 0).min(axis=1)
    prices = run.metrics.get("cache_prices", [None] * slopes.size)
    return any((slope if p is None else p) < 0 for p, slope in zip(prices, slopes, strict=True))


def _note_empty_slots(
    problem: TierProblem, run: Run, point: Point, function: Callable[..., Point]
) -> None:
    loose = problem.within(replace(problem.region, exact=False))
    inner = run.inner(loose)
    inner.engine, inner.notes, inner.max_iterations = "closed-form", [], run.max_iterations
    with suppress(OutOfTime):
        function(loose, inner)
    value = problem.objective(point)
    if inner.best is not None and inner.best[0] > value * (1 + CLOSED_GAP) > 0:
        run.note(
            f"a full cache does harm here: with fill = false, the {problem.quantity} would reach "
            f"{inner.best[0]:.6g}, a gain of {100 * (inner.best[0] / value - 1):.3g}%"
        )
