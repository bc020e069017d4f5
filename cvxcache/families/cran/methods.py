"""`best` and `sca`.

Every method takes `cache`, to hold the caches fixed and design only the beamformers; `integer`,
for whole cache sizes; and `fresh`, a number of new channels on which to evaluate the caches.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from cvxcache.core.loop import Step, Update, iterate
from cvxcache.core.problem import Point, improvement, is_feasible
from cvxcache.core.registry import BOTH, Method
from cvxcache.core.run import Run
from cvxcache.families.cran.allocation import Cache, Fresh, allocate
from cvxcache.families.cran.backhaul import BITS, PROXIMAL, Weights
from cvxcache.families.cran.closed_form import Lagrangian
from cvxcache.families.cran.dual import solve_dual
from cvxcache.families.cran.model import Cran
from cvxcache.families.cran.newton.search import reach_floors, search

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem

Positive = Annotated[float, Field(gt=0)]

TOLERANCE = 1e-4
"""The relative gain at which `sca` stops: the paper's 1% in 100 iterations."""


def best(
    problem: Cran,
    run: Run,
    *,
    cache: Cache = None,
    integer: bool = False,
    fresh: Fresh = 0,
    restarts: bool = True,
) -> Point:
    """Take safeguarded Newton-type steps, from the best of several caches and stream patterns."""

    def optimise(problem: Cran, run: Run, start: Point, *, free: bool) -> Point:
        point = search(problem, run, start, free=free, restarts=restarts)
        if problem.min_cluster_rate is None or run.status == "converged" or run.best is None:
            return point
        update = _dual(problem, run, PROXIMAL, 1.0, free, momentum=True, accuracy=0.8)
        return _ascend(run, update, point, "sca")  # slower, but it never leaves the floors

    return allocate(problem, run, optimise, cache, integer, fresh)


def sca(
    problem: Cran,
    run: Run,
    *,
    cache: Cache = None,
    integer: bool = False,
    fresh: Fresh = 0,
    momentum: bool = True,
    accuracy: Annotated[float, Field(ge=0, lt=1)] = 0.8,
    proximal: tuple[Positive, Positive, Positive] | None = None,
    balance: Positive = 1.0,
    all_ones: bool = False,
) -> Point:
    """Successive convex approximation: Algorithms 3 and 5 of Li et al., or 4 at a fixed `cache`.

    The closed-form engine solves (15) through its dual, by Algorithm 2 or, without `momentum`,
    Algorithm 1, until the duality gap is `accuracy` of the gain. The conic engine solves (13), or
    (15) if given the `proximal` weights. `all_ones` starts from the paper's rank-one beamformers.
    """

    def optimise(problem: Cran, run: Run, start: Point, *, free: bool) -> Point:
        if all_ones:
            shape = start["beamformers"].shape
            level = math.sqrt(problem.power / math.prod(shape[1:]))
            start = {**start, "beamformers": np.full(shape, level, complex)}
        if problem.min_cluster_rate is not None and not is_feasible(problem, start):
            reach = partial(_conic_floors, balance) if run.engine == "cvxpy" else reach_floors
            if not is_feasible(problem, start := reach(problem, run, start, free=free)):
                return start
        if run.engine == "cvxpy":
            update = _conic(problem, run, proximal, balance, free)
        else:
            weights = proximal or PROXIMAL
            update = _dual(problem, run, weights, balance, free, momentum, accuracy)
        return _ascend(run, update, start)

    return allocate(problem, run, optimise, cache, integer, fresh)


def _ascend(run: Run, update: Update, start: Point, phase: str = "") -> Point:
    return iterate(
        run,
        update,
        start,
        max_iterations=300,
        tolerance=TOLERANCE,
        patience=3,
        monotone=True,
        phase=phase,
    )


def _dual(
    problem: Cran,
    run: Run,
    proximal: Weights,
    balance: float,
    free: bool,
    momentum: bool,
    accuracy: float,
) -> Update:
    multipliers = None

    def update(point: Point, k: int) -> Point:
        nonlocal multipliers
        lagrangian = Lagrangian(problem, point, proximal, balance, free=free)
        answer = solve_dual(
            lagrangian,
            multipliers,
            momentum=momentum,
            accuracy=accuracy,
            tolerance=(TOLERANCE if run.tolerance is None else run.tolerance) / 100,
            limit=1000,
            check_time=run.check_time,
        )
        multipliers = answer.multipliers
        run.metrics.setdefault("first_dual_values", BITS * np.array(answer.duals))
        run.metrics["dual_iterations"] = run.metrics.get("dual_iterations", 0) + len(answer.duals)
        ascends = problem.objective(answer.point) >= BITS * lagrangian.here
        if ascends and lagrangian.meets_floors(answer.point):
            return answer.point
        if not answer.converged:
            run.note("the dual method reached its limit without an ascent; see `stationarity`")
        return point

    return update


def _conic(problem: Cran, run: Run, proximal: Weights | None, balance: float, free: bool) -> Update:
    from cvxcache.families.cran.convex import Delivery, Joint, Proximal

    subproblem: Joint
    if not free:
        subproblem = Delivery(problem, proximal=proximal)
    elif proximal is None:
        subproblem = Joint(problem, balance=balance)
    else:
        subproblem = Proximal(problem, proximal=proximal, balance=balance)
    return lambda point, k: run.solve(subproblem, point).point


def _conic_floors(balance: float, problem: Cran, run: Run, start: Point, *, free: bool) -> Point:
    """Raise the least share of a floor that is met, until it is 1 or rises no further."""
    from cvxcache.families.cran.convex import Fairest

    subproblem = Fairest(problem, balance=balance, free=free)

    def update(point: Point, k: int) -> Step:
        proposal = run.solve(subproblem, point).point
        old, new = (problem.floor_share(problem.cluster_rates(x)) for x in (point, proposal))
        return Step(proposal, 0.0 if new >= 1 else improvement("max", new, old))

    return iterate(run, update, start, max_iterations=300, tolerance=TOLERANCE / 10, phase="floors")


METHODS = {"best": Method(best), "sca": Method(sca, BOTH, ("joint", "proximal", "delivery"))}


def builders() -> dict[str, Callable[..., "Subproblem[Any]"]]:
    """Return the builders of (13), (15) and (27)."""
    from cvxcache.families.cran.convex import Delivery, Joint, Proximal

    return {"joint": Joint, "proximal": Proximal, "delivery": Delivery}
