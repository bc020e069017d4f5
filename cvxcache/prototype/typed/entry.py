"""`from_cvxpy`, and the solve method that CVXPY knows as "cvxcache"."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from cvxcache.core.errors import InputError
from cvxcache.core.problem import Problem
from cvxcache.core.registry import Definition, Method, problem_names
from cvxcache.core.solve import solve
from cvxcache.prototype.typed import branching, certified, methods
from cvxcache.prototype.typed.bounding import CLOSED
from cvxcache.prototype.typed.statement import Statement
from cvxcache.prototype.typed.subproblem import Derived


def from_cvxpy(
    typed: cp.Problem,
    *,
    name: str = "typed",
    start: Mapping[str, Any] | None = None,
    blocks: Sequence[Sequence[str]] | None = None,
) -> Problem:
    """Return a CVXPY problem, convex or not and in any units, as a problem like the others.

    Its variables go by `Variable.name()`, and its constraints by their labels, or else as
    "constraint 0" and so on. Parameters are read again at each solve. `typed` is not changed.

    Parameters
    ----------
    start
        Values to start from, by name, for any of the variables. By default their current values.
    blocks
        The variables that `alternating` moves together, as lists of names. By default they are
        found from the products in the problem.

    Returns
    -------
    Problem
        Solved by `best`, `sca`, `alternating` or `global`.

    Raises
    ------
    InputError
        If an atom has no rule, or a coefficient is not finite. It names the subexpression.

    Examples
    --------
    >>> p = cp.Variable(name="power", bounds=[0, 10])
    >>> problem = cc.from_cvxpy(cp.Problem(cp.Maximize(cp.log(1 + p) / (1 + p))))
    >>> round(cc.solve(problem).objective, 6)  # 1/e
    0.367879
    """
    if not isinstance(typed, cp.Problem):
        raise InputError(f"typed: expected a cvxpy.Problem, got {type(typed).__name__}")
    if not isinstance(name, str) or name in problem_names():
        raise InputError(f"name: {name!r} is no text, or is a registered problem; choose another")
    if not isinstance(start, Mapping | None):
        raise InputError('start: expected arrays by name, like {"x": np.zeros(3)}')
    constraints: dict[str, cp.Constraint] = {}
    for k, constraint in enumerate(typed.constraints):
        label = constraint.label or f"constraint {k}"
        constraints[f"{label} ({k})" if label in constraints else label] = constraint
    problem = Typed(typed.objective, constraints, name, start or {}, blocks)
    if blocks is not None:
        _ = problem.blocks  # a mistake in them shows now
    return problem


class Typed(Statement):
    """A typed problem with its methods."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.definition = replace(_DEFINITION, summary=self.name, plots=self.panels())


_DEFINITION = Definition(
    model=Typed,
    summary="",
    methods={
        name: Method(function, ("cvxpy",), ("surrogate",))
        for name, function in (
            ("best", certified.best),
            ("sca", methods.sca),
            ("alternating", methods.alternating),
            ("global", branching.branch_and_bound),
        )
    },
    repairs_start=True,
    builders=lambda: {"surrogate": Derived},
    joint=("surrogate",),
)


def solve_in_place(typed: cp.Problem, *arguments: Any, **settings: Any) -> float:
    """Solve as `cvxcache.solve` does, and set the values, duals and status as CVXPY does.

    The status is "optimal" only for a global optimum. `solver_stats.extra_stats` is the result.
    """
    problem = from_cvxpy(typed)
    assert isinstance(problem, Typed)
    settings = {
        key: value for key, value in settings.items() if key not in ("verbose", "warm_start")
    }
    result = solve(problem, *arguments, **settings)
    proven = result.gap is not None and result.gap <= CLOSED
    once = (problem.convex or problem.geometric) and not problem.program.layout.whole.any()
    status = cp.OPTIMAL_INACCURATE if result.status == "converged" else cp.USER_LIMIT
    if proven or (once and result.status == "converged"):
        status = cp.OPTIMAL
    for name, variable in problem.variables.items():
        variable.save_value(np.array(result.variables[name]))
    for label, price in (
        problem.prices(result.variables).items() if result.status == "converged" else ()
    ):
        if len(duals := problem.constraints[label].dual_variables) == 1:
            duals[0].save_value(price)
    typed._status, typed._value = status, result.objective
    typed._solution = Solution(
        status, result.objective, {x.id: x.value for x in typed.variables()}, {}, {}
    )
    typed._solver_stats = SolverStats("cvxcache", result.seconds, None, result.iterations, result)
    return result.objective
