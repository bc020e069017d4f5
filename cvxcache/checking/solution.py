"""`check`: a solution computed elsewhere, held against the model, our best and the bound."""

import math
import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from cvxcache.checking.assessment import FEASIBILITY as FEASIBILITY
from cvxcache.checking.assessment import Check, assess, is_game
from cvxcache.checking.drawing import Drawing
from cvxcache.checking.reference import is_provable, proof_of
from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.problem import Point, Problem
from cvxcache.core.registry import definition_of
from cvxcache.core.result import Result
from cvxcache.core.solve import resolved, solve
from cvxcache.io.solutions import Wanted, read_solution
from cvxcache.io.text import Remark, ignore, naming


def check(
    problem: Any,
    solution: Any,
    *,
    tolerance: float | None = None,
    feasibility: float = FEASIBILITY,
    best: Result | bool = True,
    time_limit: float | None = None,
    method: str | None = None,
    size: int = 4,
    seed: int = 0,
) -> Check:
    """Judge a solution computed elsewhere. It fails if infeasible, or outside the tolerance.

    Parameters
    ----------
    problem
        A model or a `cvxpy.Problem`. Or a function that draws one, as for `check_solver`; it is
        called with `np.random.default_rng(seed)` and `size`.
    solution
        Variables by name, a result, or the array of the only variable. Or a JSON, .npz, .npy,
        .mat or CSV file; a list of such files; or a folder of files named after the variables.
    tolerance
        How far the objective may be behind our best, relatively. In a game, the limit of the
        stationarity residual. By default any feasible solution passes.
    feasibility
        The largest scaled violation that counts as feasible.
    best
        A result for this problem, to save solving it again; or False to skip the comparison.
    time_limit
        Seconds for finding our best.
    method
        What finds it; by default the problem's first. Where a problem has `global` and that
        leaves it open whether the solution is within `tolerance` of the optimum, `global` follows,
        by default for up to 10 s.

    Returns
    -------
    Check
        The verdict, each constraint's violation, and the distances to our best and the bound.

    Raises
    ------
    InputError
        If a variable is missing, has the wrong shape or is not finite. It says what was expected.

    Examples
    --------
    >>> problem = cc.load("multitier")
    >>> mine = cc.solve(problem, "uniform").variables["placement"]
    >>> found = cc.check(problem, mine, tolerance=0.01)
    >>> found.feasible, found.verdict
    (True, 'failed')
    """
    if not isinstance(best, Result | bool):
        raise InputError(f"best: expected a result, True or False, got {type(best).__name__}")
    drawn = callable(problem) and not isinstance(problem, type)
    problem = resolved(Drawing.of(problem, size, seed).problem if drawn else problem)

    def ours() -> Result:
        if not isinstance(best, Result):
            return solve(problem, method, time_limit=time_limit)
        with naming("best"):
            if not math.isclose(problem.objective(read_point(problem, best)), best.objective):
                raise InputError("is the result of another problem; solve this one")
        return best

    seconds = 0 if method is not None or isinstance(best, Result) else time_limit
    return check_with(problem, solution, ours if best else None, tolerance, feasibility, seconds)


def check_with(
    problem: Problem,
    solution: Any,
    ours: Callable[[], Result] | None,
    tolerance: float | None,
    feasibility: float,
    proof_seconds: float | None = None,
) -> Check:
    """Refuse bad input, and only then spend time on `ours`, our best, and on a proof."""
    problem = resolved(problem)
    definition_of(problem)
    check_limits(tolerance, feasibility)
    if ours is None and tolerance is not None and not is_game(problem):
        raise InputError("tolerance: is measured from our best, so that cannot be skipped")
    notes = list(problem.remarks)
    point = read_point(problem, solution, notes.append)
    best = ours() if ours else None
    found = assess(problem, point, best, tolerance, feasibility, notes.copy())
    if (
        best is None
        or tolerance is None
        or found.verdict == "failed"
        or (found.gap is not None and found.gap <= tolerance)
        or best.status == "interrupted"
        or proof_seconds == 0
        or not is_provable(problem)
    ):
        return found
    best = proof_of(problem, tolerance, proof_seconds, best)
    return assess(problem, point, best, tolerance, feasibility, notes)


def check_limits(tolerance: float | None, feasibility: float) -> None:
    """Refuse limits that are negative or not numbers."""
    fields.number("tolerance", 0 if tolerance is None else tolerance, least=0)
    fields.number("feasibility", feasibility, least=0)


def read_point(problem: Problem, solution: Any, remark: Remark = ignore) -> Point:
    """Return a solution in any of its forms as a point."""
    variables = read_solution(solution, Wanted.by(problem), remark)
    with naming(solution) if isinstance(solution, str | os.PathLike) else nullcontext():
        return problem.decode(variables)
