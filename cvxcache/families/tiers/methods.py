"""The methods for a known popularity, shared by `multitier` and `multicast`."""

from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from cvxcache.core.fields import Array
from cvxcache.core.loop import iterate, line_search, power_law
from cvxcache.core.problem import Point, improvement, is_feasible
from cvxcache.core.registry import BOTH, Method
from cvxcache.core.run import Run
from cvxcache.families.tiers import closed_form
from cvxcache.families.tiers.advice import advised
from cvxcache.families.tiers.baselines import most_popular
from cvxcache.families.tiers.bound import MOST_TIERS, Dual, reported_prices
from cvxcache.families.tiers.columns import Columns
from cvxcache.families.tiers.model import TierProblem
from cvxcache.prototype.narrowing import CLOSED_GAP

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem

Sweep = Callable[[Point, int], Point]

LOOSE_GAP = 3e-4
"""Above this relative gap, a search goes on to its costly stages."""


def best(problem: TierProblem, run: Run, *, starts: Annotated[int, Field(ge=1)] = 12) -> Point:
    """Price the cache space for a proven bound, then polish the priced placements by BSUM."""
    run.offer(most_popular(problem, run), "most-popular")
    dual = priced(problem, run)
    placements = () if dual is None else islice(dual.placements(run.rng), problem.cache.size + 4)
    if dual is not None:
        run.metrics["cache_prices"] = reported_prices(problem, dual.prices)
    given = [] if run.start is None else [run.start]
    random = (problem.start(run.rng) for _ in range(starts))
    sweep = block_sweep(problem, run)
    candidates = chain(given, map(problem.nearest, placements), [problem.start()], random)
    feasible = filter(partial(is_feasible, problem), candidates)
    for number, start in enumerate(islice(feasible, len(given) + starts), 1):
        update = _extrapolated(problem, sweep)
        point = iterate(run, update, start, monotone=True, phase=f"start {number}")
        if gap(run, point) <= CLOSED_GAP:
            break
    return point


def priced(problem: TierProblem, run: Run, seeds: tuple[Array, ...] = ()) -> Dual | Columns | None:
    """Prove the Lagrangian bound to the run, and return its prices, if the tiers are few enough."""
    if problem.cache.size > MOST_TIERS:
        run.note(f"there is no bound for more than {MOST_TIERS} tiers")
        return None
    dual = Dual(problem, run.check_time) if problem.region.alike else Columns(problem, run, seeds)
    run.prove(dual.bound)
    return dual


def gap(run: Run, point: Point) -> float:
    """Return how far a point is below the run's bound, relative to it; 1 if there is none."""
    return 1.0 if run.bound is None else improvement("max", run.bound, run.problem.objective(point))


def parallel_sca(
    problem: TierProblem, run: Run, *, step_exponent: Annotated[float, Field(ge=0, le=1)] = 0.51
) -> Point:
    """Update all tiers at once with steps k^-step_exponent: Algorithm 1 of Ye et al."""
    maximise = _maximiser(problem, run, None)
    return iterate(
        run,
        lambda point, k: maximise(point),
        step_size=power_law(step_exponent),
        max_iterations=2000,
        patience=3,
    )


def bsum(problem: TierProblem, run: Run) -> Point:
    """Maximise a lower bound for each tier in turn: Algorithm 2 of Wang et al."""
    return iterate(run, block_sweep(problem, run), monotone=True)


def gradient_projection(
    problem: TierProblem, run: Run, *, step: Annotated[float, Field(gt=0)] | None = None
) -> Point:
    """Step along the gradient and project: Algorithm 1 of Wang et al.

    With `step`, the lengths are the paper's step / (2 + k^0.55). Without, each tier's length
    follows its own curvature, and a line search keeps the objective rising.
    """
    project = _projector(problem, run)

    def update(point: Point, k: int) -> Point:
        placement = point["placement"]
        length = _tier_steps(problem, placement) if step is None else step / (2 + k**0.55)
        return project({"placement": placement + length * problem.gradient(placement)})

    searched = line_search if step is None else None
    return iterate(run, update, step_size=searched, max_iterations=5000, patience=3)


def block_sweep(problem: TierProblem, run: Run) -> Sweep:
    """Return one BSUM iteration: each tier's surrogate maximised in turn, on the run's engine."""
    maximisers = [_maximiser(problem, run, tier) for tier in range(problem.cache.size)]

    def sweep(point: Point, k: int) -> Point:
        for maximise in maximisers:
            point = maximise(point)
        return point

    return sweep


def _extrapolated(problem: TierProblem, sweep: Sweep) -> Sweep:
    """Return `sweep`, carried on along its last move for as long as the objective rises.

    Tiers that nearly substitute for each other make a ridge, along which plain sweeps crawl.
    """
    swept: deque[Array] = deque(maxlen=2)

    def update(point: Point, k: int) -> Point:
        point = sweep(point, k)
        swept.append(point["placement"])
        if k < 4:  # most starts have converged by now
            return point
        value, move = problem.objective(point), swept[1] - swept[0]
        for doublings in range(12):
            further = problem.nearest(swept[1] + 2.0 ** (doublings - 1) * move)
            if (reached := problem.objective(further)) <= value or not is_feasible(
                problem, further
            ):
                break
            point, value = further, reached
        return point

    return update


def _maximiser(problem: TierProblem, run: Run, tier: int | None) -> Callable[[Point], Point]:
    if run.engine == "closed-form":
        return lambda point: closed_form.maximise_surrogate(problem, point, tier)
    from cvxcache.families.tiers.screening import ScreenedSurrogate

    return ScreenedSurrogate(problem, run, tier)


def _projector(problem: TierProblem, run: Run) -> Callable[[Point], Point]:
    if run.engine == "closed-form":
        return lambda point: problem.nearest(point["placement"])
    from cvxcache.families.tiers.convex import Projection

    projection = Projection(problem)
    return lambda point: run.solve(projection, point).point


def _tier_steps(problem: TierProblem, placement: Array) -> Array:
    """Return, by tier, a few times the inverse of its own term's curvature at a typical entry."""
    success = problem.success
    curvature = problem.popularity * (success.share**2 * success.slope)[:, None]
    curvature = curvature / success.divisor(placement) ** 2
    typical = np.sum(curvature * placement, axis=1) / np.maximum(problem.stored, 1)
    return 1 / np.maximum(typical, 1e-6 * curvature.max(axis=1))[:, None]


METHODS = {
    "best": Method(advised(best), BOTH, ("block",)),
    "parallel-sca": Method(parallel_sca, BOTH, ("surrogate",)),
    "bsum": Method(bsum, BOTH, ("block",)),
    "gradient-projection": Method(gradient_projection, BOTH, ("projection",)),
}


def builders() -> dict[str, Callable[..., "Subproblem[Any]"]]:
    """Return the builders that `METHODS` name."""
    from cvxcache.families.tiers.convex import Projection, TierSurrogate

    block = partial(TierSurrogate, tier=0)
    return {"surrogate": TierSurrogate, "block": block, "projection": Projection}
