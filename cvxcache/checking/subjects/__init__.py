"""The subproblems and problems that a solver can be checked on, by name."""

from typing import Any

from cvxcache.checking.drawing import is_typed
from cvxcache.checking.solution import check_limits
from cvxcache.checking.subjects.base import Subject
from cvxcache.checking.subjects.drawn import Drawn
from cvxcache.checking.subjects.part import Part
from cvxcache.checking.subjects.whole import Given, Settings, Whole
from cvxcache.core.comparison import Comparison
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.problem import Problem
from cvxcache.core.registry import definition, problem_names


def comparisons(*problems: str) -> dict[str, Comparison]:
    """Return by name the closed forms of these problems, or else of all."""
    names = problems or problem_names()
    return {found.name: found for name in names for found in definition(name).comparisons()}


def comparison(name: str) -> Comparison:
    """Return the closed form with a name like "multitier/water-filling"."""
    problem = name.partition("/")[0]
    found = comparisons(problem).get(name) if problem in problem_names() else None
    if found := found or comparisons().get(name):
        return found
    raise unknown("subproblem or problem", name, [*comparisons(), *problem_names()])


def subject_of(
    given: Any,
    tolerance: float | None,
    feasibility: float,
    method: str | None = None,
    time_limit: float | None = None,
) -> Subject:
    """Return what examines a solver on a subproblem, on a problem's random models, or on one."""
    check_limits(tolerance, feasibility)
    settings = Settings(tolerance, feasibility, method, time_limit)
    if isinstance(given, Problem) or is_typed(given):
        return Given(given, settings)
    if callable(given) and not isinstance(given, type):
        return Drawn(given, settings)
    if isinstance(given, Comparison):
        return Part(given, tolerance, feasibility)
    if not isinstance(given, str):
        raise InputError(
            'subject: expected a name like "multitier/water-filling", a Comparison, a problem or '
            f"a function that draws one, got {type(given).__name__}; "
            "`cvxcache validate --list` shows the names"
        )
    if given in problem_names():
        return Whole(given, definition(given), settings)
    return Part(comparison(given), tolerance, feasibility)
