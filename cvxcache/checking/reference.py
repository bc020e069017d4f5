"""Our own answer to a problem, as a reference: the best point, and the tightest bound."""

import math
from dataclasses import replace
from importlib.util import find_spec

from cvxcache.core.problem import Problem, improvement
from cvxcache.core.registry import definition_of
from cvxcache.core.result import Result
from cvxcache.core.solve import solve

PROOF_SECONDS = 10.0
"""How long branch and bound may work on one instance, unless told."""

_FINEST = 1e-5


def is_provable(problem: Problem) -> bool:
    """Tell whether a problem has the method `global`, and SCIP is there to run it."""
    own = problem.definition is not None and "global" in definition_of(problem).methods
    return own and find_spec("pyscipopt") is not None


def proof_of(
    problem: Problem, tolerance: float, time_limit: float | None, known: Result | None = None
) -> Result:
    """Branch and bound until the gap is well within a tolerance, from any `known` result.

    If the gap stays open, the many starts of the default method have a say as well.
    """
    found = solve(
        problem,
        "global",
        start=known.variables if known else None,
        time_limit=PROOF_SECONDS if time_limit is None else time_limit,
        options={"gap": min(max(tolerance / 4, _FINEST / 4), 10 * _FINEST)},
    )
    if found.status in ("converged", "interrupted"):
        return found
    known = known or solve(problem, time_limit=time_limit)
    better = improvement(problem.sense, found.objective, known.objective) > _FINEST
    bounds = [x.bound for x in (found, known) if x.bound is not None and not math.isnan(x.bound)]
    bound = (min if problem.sense == "max" else max)(bounds, default=None)
    return replace(found if better else known, bound=bound)
