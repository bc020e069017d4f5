"""The robust methods, and the baseline that trusts the estimate."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from cvxcache.core.fields import Array
from cvxcache.core.loop import MONOTONE_SLACK, Step, iterate
from cvxcache.core.problem import Point, improvement, is_feasible
from cvxcache.core.registry import BOTH, Method
from cvxcache.core.run import Run
from cvxcache.families.tiers.advice import advised
from cvxcache.families.tiers.baselines import BASELINES, most_popular
from cvxcache.families.tiers.bound import reported_prices
from cvxcache.families.tiers.methods import LOOSE_GAP, bsum, gap, priced
from cvxcache.families.tiers.robust import bound
from cvxcache.families.tiers.robust.model import Robust
from cvxcache.families.tiers.robust.polish import Polish
from cvxcache.prototype.narrowing import CLOSED_GAP

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem

WIDE_GAP = 5e-3
"""Above this relative gap, `best` also splits on how many files a tier stores."""


def best(
    problem: Robust,
    run: Run,
    *,
    starts: Annotated[int, Field(ge=1)] = 3,
    splits: Annotated[int, Field(ge=0, le=1000)] = 20,
) -> Point:
    """Price the cache space for a proven bound, then polish by the threshold method.

    The first prices are those of the flattest popularity in the set. If a gap remains, the range
    of thresholds is halved up to `splits` times. Each stage polishes up to `starts` placements.
    """
    run.offer(most_popular(problem, run), "most-popular")
    climb, region, status = Polish(problem, run), problem.region, run.status

    def left() -> float:
        return 1.0 if run.best is None else gap(run, run.best[1])

    def climb_from(candidates: Iterable[Point], phase: str) -> None:
        nonlocal status
        for start in candidates:
            before = -1.0 if run.best is None else run.best[0]
            if problem.objective(climb(start, phase)) > before * (1 + 1e-6) or run.iterations <= 1:
                status = run.status
            if left() <= CLOSED_GAP:
                return

    def leading(placements: Iterator[Array]) -> list[Point]:
        points = map(problem.nearest, islice(placements, 8 * starts))
        distinct = {(is_feasible(problem, p), round(problem.objective(p), 9)): p for p in points}
        return [distinct[key] for key in sorted(distinct, reverse=True)[:starts]]

    if run.start is not None:
        climb_from([run.start], "given start")
    flattest = problem.with_popularity(problem.limits.flattest(region.weights[0]))
    if dual := priced(flattest if region.alike else problem, run):
        run.metrics["cache_prices"] = reported_prices(problem, dual.prices)
        climb_from(leading(dual.placements(run.rng)), "flattest popularity")
    coverable = region.alike and not region.has_rows and problem.cache.size <= bound.MOST_TIERS
    cover = (
        bound.Cover(problem, run.check_time)
        if left() > LOOSE_GAP and splits and coverable
        else None
    )

    def refine(cover: bound.Cover, wanted: float, *, by_count: bool) -> None:
        for _ in range(splits):
            if run.best is None or left() <= wanted:
                break
            if not cover.refine(run.best[0] * (1 + wanted), by_count=by_count):
                break
            run.prove(cover.highest.bound)
        if left() > LOOSE_GAP / 3:
            climb_from(leading(cover.highest.placements(run.rng)), "covered thresholds")

    if cover:
        refine(cover, LOOSE_GAP, by_count=False)
    if left() > LOOSE_GAP / 3:
        others = [problem.start(), *(problem.start(run.rng) for _ in range(starts))]
        climb_from(others, "other starts")
    if cover and left() > WIDE_GAP:
        refine(cover, WIDE_GAP, by_count=True)
    run.status = "converged" if left() <= CLOSED_GAP else status
    return problem.start() if run.best is None else run.best[1]


def polish(problem: Robust, run: Run, start: Point) -> Point:
    """Climb from one start."""
    return Polish(problem, run)(start, "all tiers")


def cgp(problem: Robust, run: Run, *, form: Literal["log", "gp"] = "log") -> Point:
    """Solve a sequence of condensed geometric programs: Algorithm 2 of Ye et al.

    `form` is "gp" for the program as printed, in CVXPY's `gp=True` mode, or "log" for the same
    program vectorised in logarithms.
    """
    from cvxcache.families.tiers.robust.geometric import GeometricForm, LogForm

    if not problem.stored.any():
        return problem.start()
    program = (GeometricForm if form == "gp" else LogForm)(problem)
    lifted = program.lift(run.initial())
    values = run.metrics["gp_objective"] = [float(lifted["value"])]

    def update(point: Point, k: int) -> Step:
        nonlocal lifted
        lifted = run.solve(program, lifted).point
        values.append(float(lifted["value"]))
        gain = improvement("max", values[-1], values[-2])
        if gain < -10 * MONOTONE_SLACK:
            run.warn("the GP objective fell, which only the solver's error can explain")
        return Step({"placement": lifted["placement"]}, gain)

    point = iterate(run, update, max_iterations=30, tolerance=1e-6)
    if problem.fill and improvement("max", values[-1], problem.objective(point)) > 1e-4:
        run.note(
            "the GP leaves cache space unused, as (27) allows, and filling it lowers the worst "
            "case; the method best keeps the caches full throughout"
        )
    return point


def nominal(problem: Robust, run: Run) -> Point:
    """Trust the estimate: BSUM for that popularity alone."""
    trusting = problem.with_popularity(problem.popularity)
    inner = run.inner(trusting)
    inner.start, inner.max_iterations, inner.tolerance = (
        run.start,
        run.max_iterations,
        run.tolerance,
    )
    point = bsum(trusting, inner)
    run.status, run.iterations = inner.status, inner.iterations
    return point


METHODS = {
    "best": Method(advised(best, starts=1, splits=0), BOTH, ("block",)),
    "cgp": Method(cgp, ("cvxpy",), ("log-form", "gp-form")),
    "nominal": Method(nominal, BOTH, baseline=True),
} | BASELINES


def builders() -> dict[str, Callable[..., "Subproblem[Any]"]]:
    """Return the builders that `METHODS` name, and the joint one."""
    from cvxcache.families.tiers.robust.convex import WorstCase
    from cvxcache.families.tiers.robust.geometric import GeometricForm, LogForm

    block = partial(WorstCase, tier=0)
    return {"surrogate": WorstCase, "block": block, "log-form": LogForm, "gp-form": GeometricForm}
