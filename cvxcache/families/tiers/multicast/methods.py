"""What `multicast` adds to the methods of `multitier`."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.families.tiers import methods as shared
from cvxcache.families.tiers.model import TierProblem
from cvxcache.families.tiers.multicast.closed_form import pooled_optimum
from cvxcache.families.tiers.multicast.model import require_equal_caches

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem


@wraps(shared.best)
def best(problem: TierProblem, run: Run, **options: int) -> Point:
    # Equal caches have many optima, most of them ragged. Algorithm 3 gives the smooth one.
    equal = problem.stored.min() == problem.stored.max() and not problem.region.narrowed
    if run.start is None and equal:
        run.start = equal_cache(problem, run)
    return shared.best(problem, run, **options)


def equal_cache(problem: TierProblem, run: Run) -> Point:
    """Find the global optimum in one step, for equal caches: Algorithm 3 of Wang et al."""
    require_equal_caches(problem)
    if run.engine == "closed-form":
        point = pooled_optimum(problem)
    else:
        point = run.solve(builders()["pooled"](problem), problem.start()).point
    run.iterations = 1
    # The objective is concave here, so it lies under its tangent. The last term covers rounding.
    run.prove(problem.objective(point) * (1 + (problem.stationarity(point) or 0.0) + 1e-12))
    return point


def builders() -> dict[str, Callable[..., "Subproblem[Any]"]]:
    """Return the builders of `multitier`, and that of `equal-cache`."""
    from cvxcache.families.tiers.multicast.convex import Pooled

    return shared.builders() | {"pooled": Pooled}
