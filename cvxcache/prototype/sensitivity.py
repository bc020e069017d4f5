"""What a problem's convex subproblems say about a point: its multipliers and its stationarity."""

import math
from contextlib import suppress
from typing import Any

from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point, Problem, improvement, violated
from cvxcache.core.registry import definition_of
from cvxcache.core.result import Result
from cvxcache.core.run import Run
from cvxcache.core.subproblem import Solution, Subproblem
from cvxcache.prototype.parts import Own
from cvxcache.prototype.scaled import Scaled, lowered, solve_scaled
from cvxcache.prototype.symbolic.atoms import Unsupported


def multipliers(result: Result) -> dict[str, Array]:
    """Return, by constraint, how much the objective improves for each further unit of room.

    Both are in the user's units: `multipliers(result)["capacity"]` is the worth of one more cache
    slot. For an equality, room means a larger right side. They are the duals of the subproblem
    at the result, which are the problem's own (its KKT multipliers) where that is stationary.

    Returns
    -------
    dict
        By label, an array in the shape of the constraint.

    Examples
    --------
    >>> x = cp.Variable(name="x")
    >>> result = cc.solve(cp.Problem(cp.Maximize(cp.log(x)), [(x <= 4).set_label("cap")]))
    >>> round(float(cc.multipliers(result)["cap"]), 4)
    0.25
    """
    problem = result.model
    if problem is None:
        raise InputError(f"{result.problem}: not registered, so this result has no model")
    point = problem.decode(result.variables)
    return problem.prices(point) if isinstance(problem, Own) else subproblem_prices(problem, point)


def subproblem_prices(problem: Problem, point: Point) -> dict[str, Array]:
    """Return the duals of the subproblems at a point, for the problem's own constraints."""
    found = dict[str, Array]()
    for subproblem in joint_subproblems(problem):
        found |= solved(Run(problem=problem), subproblem, point).multipliers
    return {label: found[label] for label in problem.violations(point) if label in found}


def predicted_gain(problem: Problem, point: Point, run: Run | None = None) -> float | None:
    """Return the relative gain that the subproblems allow at a point: 0 if it is stationary.

    It is a limit from duality, not a solver's claim, and None where that gives none.
    """
    value, gains = problem.objective(point), [0.0]
    for block in joint_subproblems(problem):
        try:
            found = solved(run or Run(problem=problem), block, point, checked=True)
        except SolverError:
            return None
        gains.append(improvement(problem.sense, found.objective, value) + (found.doubt or 0))
    return max(gains) if math.isfinite(max(gains)) else None


def solved(run: Run, block: Subproblem[Any], point: Point, *, checked: bool = False) -> Solution:
    """Solve a subproblem of the run's problem at a point.

    A builder scales its own parts. What a user added that is not linear, or that the answer
    fails to meet, is scaled here, atom by atom. `checked` asks for that always, for its `doubt`.
    """
    found = None
    if (
        isinstance(block, Scaled)
        or not block.amendments
        or (getattr(run.problem, "linear", True) and not checked)
    ):
        found = run.solve(block, point)
        if (
            isinstance(block, Scaled)
            or not block.amendments
            or not violated(run.problem, found.point).keys() - violated(run.problem, point).keys()
        ):
            return found
    run.check_time()
    form = block.at(point).formulation
    with suppress(Unsupported, SolverError):
        if not (form.gp or block.problem.is_mixed_integer()):
            return solve_scaled(
                block, lowered(form, block.model.sense, point), run.solver, run.remaining
            )
    return found or run.solve(block, point)


def joint_subproblems(problem: Problem) -> list[Subproblem[Any]]:
    """Return new builders of the subproblems that between them move every variable."""
    known = definition_of(problem)
    if not known.joint:
        raise InputError(f"{problem.name}: has no joint subproblem")
    builders = known.builders()
    return [builders[name](problem) for name in known.joint]
