"""The robust methods, and the baseline that trusts the estimate."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from cvxcache.core.fields import Array
from cvxcache.core.loop import MONOTONE_SLACK, Step, iterate
from cvxcache.core.problem import Point, improvement
from cvxcache.core.registry import BOTH, Method
from cvxcache.core.run import Run
from cvxcache.families.tiers.baselines import BASELINES, most_popular
from cvxcache.families.tiers.bound import MOST_TIERS, Dual, reported_prices
from cvxcache.families.tiers.methods import GOOD_GAP, bsum
from cvxcache.families.tiers.robust import bound
from cvxcache.families.tiers.robust.closed_form import maximise_block
from cvxcache.families.tiers.robust.model import Robust

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem

LOOSE_GAP = 3e-4
"""Above this relative gap, `best` goes on to cover every threshold."""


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
    point = most_popular(problem, run)
    run.offer(point, "most-popular")
    sweep = _block_sweep(problem, run)

    def gap(at: Point) -> float:
        return 1.0 if run.bound is None else improvement("max", run.bound, problem.objective(at))

    def update(before: Point, k: int) -> Point | Step:
        after = sweep(before, k)
        # Within the bound's reach, there is no need to wait for the objective to settle.
        return Step(after, gap(after) / 10) if gap(after) <= 1e-6 else after

    def polish(candidates: Iterable[Point], phase: str) -> None:
        nonlocal point
        for start in candidates:
            point = iterate(
                run, update, start, max_iterations=100, tolerance=1e-7, monotone=True, phase=phase
            )
            if gap(point) <= GOOD_GAP:
                return

    def leading(placements: Iterator[Array]) -> list[Point]:
        points = map(problem.nearest, islice(placements, problem.cache.size + starts + 2))
        return sorted(points, key=problem.objective, reverse=True)[:starts]

    if run.start is not None:
        polish([run.start], "given start")
    if problem.cache.size > MOST_TIERS:
        run.note(f"there is no bound for more than {MOST_TIERS} tiers")
    else:
        dual = Dual(problem.with_popularity(problem.limits.flattest()), run.check_time)
        run.prove(dual.bound)
        run.metrics["cache_prices"] = reported_prices(problem, dual.prices)
        polish(leading(dual.placements(run.rng)), "flattest popularity")
    if gap(point) > LOOSE_GAP and splits and problem.cache.size <= bound.MOST_TIERS:
        cover = bound.Cover(problem, run.check_time)
        for _ in range(splits):
            cover.refine()
            run.prove(cover.highest.bound)
            if gap(point) <= LOOSE_GAP:
                break
        polish(leading(cover.highest.placements(run.rng)), "covered thresholds")
    if gap(point) > LOOSE_GAP:
        polish([problem.start(), *(problem.start(run.rng) for _ in range(starts))], "other starts")
    return point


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
    if improvement("max", values[-1], problem.objective(point)) > 1e-4:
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


def _block_sweep(problem: Robust, run: Run) -> Callable[[Point, int], Point]:
    """Return one iteration: each tier's row, with the threshold, maximised in turn."""
    tiers = range(problem.cache.size)
    blocks = []
    if run.engine == "cvxpy":
        from cvxcache.families.tiers.robust.convex import WorstCase

        blocks = [WorstCase(problem, tier=tier) for tier in tiers]

    def sweep(point: Point, k: int) -> Point:
        for m in tiers:
            point = (
                run.solve(blocks[m], point).point if blocks else maximise_block(problem, point, m)
            )
        return point

    return sweep


METHODS = {
    "best": Method(best, BOTH, ("block",)),
    "cgp": Method(cgp, ("cvxpy",), ("log-form", "gp-form")),
    "nominal": Method(nominal, BOTH, baseline=True),
} | BASELINES


def builders() -> dict[str, Callable[..., "Subproblem[Any]"]]:
    """Return the builders that `METHODS` name, and the joint one."""
    from cvxcache.families.tiers.robust.convex import WorstCase
    from cvxcache.families.tiers.robust.geometric import GeometricForm, LogForm

    block = partial(WorstCase, tier=0)
    return {"surrogate": WorstCase, "block": block, "log-form": LogForm, "gp-form": GeometricForm}
