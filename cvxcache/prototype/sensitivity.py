"""What a problem's convex subproblems say about a point: its multipliers and its stationarity."""

from typing import TYPE_CHECKING, Any

from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point, Problem, improvement
from cvxcache.core.registry import definition_of
from cvxcache.core.result import Result

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem


def multipliers(result: Result) -> dict[str, Array]:
    """Return, by constraint, how much the objective improves for each further unit of room.

    Both are in the user's units: `multipliers(result)["capacity"]` is the worth of one more cache
    slot. For an equality, room means a larger right side. They are the duals of the subproblem
    at the result, which are the problem's own where the result is stationary.
    """
    problem = result.model
    if problem is None:
        raise InputError(f"{result.problem}: not registered, so this result has no model")
    point, found = problem.decode(result.variables), dict[str, Array]()
    for subproblem in joint_subproblems(problem):
        found |= subproblem.at(point).solve().multipliers
    return {label: found[label] for label in problem.violations(point) if label in found}


def predicted_gain(problem: Problem, point: Point) -> float | None:
    """Return the relative gain that the subproblems promise at a point: 0 if it is stationary."""
    value = problem.objective(point)
    try:
        promised = [block.at(point).solve().objective for block in joint_subproblems(problem)]
    except SolverError:
        return None
    return max(0.0, *(improvement(problem.sense, new, value) for new in promised))


def joint_subproblems(problem: Problem) -> list["Subproblem[Any]"]:
    """Return new builders of the subproblems that between them move every variable."""
    known = definition_of(problem)
    if not known.joint:
        raise InputError(f"{problem.name}: has no joint subproblem")
    builders = known.builders()
    return [builders[name](problem) for name in known.joint]
