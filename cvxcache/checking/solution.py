"""`check`: a solution computed elsewhere, held against the model, our best and the bound."""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcache.checking.report import Verdict
from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.problem import Point, Problem, Sense
from cvxcache.core.registry import definition_of
from cvxcache.core.result import FORMAT_VERSION, Result
from cvxcache.core.solve import solve
from cvxcache.core.storage import plain
from cvxcache.core.text import aligned
from cvxcache.io.solutions import Wanted, read_solution
from cvxcache.io.text import Remark, ignore, naming

FEASIBILITY = 1e-6
"""The scaled violation allowed of outside solvers, most of which stop at this figure."""

_ROUNDING = 1e-3
_CUT_SHORT = ("time_limit", "interrupted", "solver_failed")


@dataclass(frozen=True, kw_only=True, eq=False)
class Check:
    """The verdict on one solution. It is true only if the solution passed.

    Attributes
    ----------
    violations
        Each constraint's worst violation, relative to its natural scale.
    stationarity
        A relative first-order residual, 0 at a stationary point. None if the solution is
        infeasible or the problem defines none.
    best, bound
        The objective of the problem's default method, and its proven bound.
    behind, gap
        How much worse the objective is than `best`, relative to that, and than `bound`,
        relative to the objective. Negative where it is better.
    message
        Why it did not pass.
    """

    problem: str
    sense: Sense
    verdict: Verdict
    message: str
    feasible: bool
    violations: Mapping[str, float]
    objective: float
    stationarity: float | None
    best: float | None
    bound: float | None
    behind: float | None
    gap: float | None
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether the solution is feasible, and within the tolerance if one was given."""
        return self.verdict == "passed"

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `cvxcache check --json` prints."""
        return plain({"format_version": FORMAT_VERSION, "passed": self.passed} | vars(self))

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        rows = [("objective", f"{self.objective:.9g} ({self.sense}imised)")]
        for title, value, distance, base in (
            ("our best", self.best, self.behind, "this"),
            ("bound", self.bound, self.gap, "yours"),
        ):
            if value is not None and distance is not None:
                side = "better" if distance < 0 else "worse"
                amount = f"{100 * abs(distance):.3g}% of {base}"
                rows.append((title, f"{value:.9g} (yours is {side} by {amount})"))
        if self.stationarity is not None:
            rows.append(("stationarity", f"{self.stationarity:.2g}"))
        rows.append(("feasible", "yes" if self.feasible else "no"))
        rows += [
            (f"  {label}", f"violated by {v:.2g}" if v else "met")
            for label, v in self.violations.items()
        ]
        rows += [("note", note) for note in self.notes]
        title = ": ".join(filter(None, [self.problem, self.verdict, self.message]))
        return "\n".join([title, *aligned(rows, "  ")])


def check(
    problem: Problem,
    solution: Any,
    *,
    tolerance: float | None = None,
    feasibility: float = FEASIBILITY,
    best: Result | bool = True,
    time_limit: float | None = None,
) -> Check:
    """Judge a solution computed elsewhere. It fails if infeasible, or outside the tolerance.

    Parameters
    ----------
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

    def ours() -> Result:
        if not isinstance(best, Result):
            return solve(problem, time_limit=time_limit)
        with naming("best"):
            if not math.isclose(problem.objective(read_point(problem, best)), best.objective):
                raise InputError("is the result of another problem; solve this one")
        return best

    return check_with(problem, solution, ours if best else None, tolerance, feasibility)


def check_with(
    problem: Problem,
    solution: Any,
    ours: Callable[[], Result] | None,
    tolerance: float | None,
    feasibility: float,
) -> Check:
    """Refuse bad input, and only then spend time on `ours`, which finds our best."""
    definition_of(problem)
    check_limits(tolerance, feasibility)
    if ours is None and tolerance is not None and not is_game(problem):
        raise InputError("tolerance: is measured from our best, so that cannot be skipped")
    notes = list(problem.remarks)
    point = read_point(problem, solution, notes.append)
    return assess(problem, point, ours() if ours else None, tolerance, feasibility, notes)


def check_limits(tolerance: float | None, feasibility: float) -> None:
    """Refuse limits that are negative or not numbers."""
    fields.number("tolerance", 0 if tolerance is None else tolerance, least=0)
    fields.number("feasibility", feasibility, least=0)


def is_game(problem: Problem) -> bool:
    """Tell whether a problem asks for an equilibrium, which its objective does not measure."""
    return bool(getattr(problem, "equilibrium", False))


def read_point(problem: Problem, solution: Any, remark: Remark = ignore) -> Point:
    """Return a solution in any of its forms as a point."""
    variables = read_solution(solution, Wanted.by(problem), remark)
    with naming(solution) if isinstance(solution, str | os.PathLike) else nullcontext():
        return problem.decode(variables)


def assess(
    problem: Problem,
    point: Point,
    ours: Result | None,
    tolerance: float | None,
    feasibility: float,
    notes: list[str],
) -> Check:
    """Measure a point, and give the verdict."""
    with np.errstate(all="ignore"):  # an infeasible point may lie outside the objective's domain
        violations = {k: float(v) for k, v in problem.violations(point).items()}
        broken = {label: v for label, v in violations.items() if not v <= feasibility}
        objective = _objective(problem, point)
        usable = not broken and math.isfinite(objective)
        stationarity = problem.stationarity(point) if usable else None
    behind = gap = None
    if ours is not None and not math.isnan(objective):
        behind = _worse(problem, objective, ours.objective, ours.objective)
        gap = None if ours.bound is None else _worse(problem, objective, ours.bound, objective)
        if ours.status in _CUT_SHORT:
            notes.append(f"our own solve ended early ({ours.status}), so better may exist")
    verdict: Verdict = "failed"
    distance = stationarity if is_game(problem) else behind
    if broken:
        message = "violates " + ", ".join(f"{label!r} by {v:.3g}" for label, v in broken.items())
        notes += _causes(problem, point, max(broken.values()), feasibility)
    elif not usable:
        message = f"it is feasible, but its objective is {objective}"
    elif gap is not None and -gap > FEASIBILITY + 100 * max(violations.values(), default=0):
        message = "it is feasible and past the proven bound, so the bound or the model is at fault"
    elif tolerance is None:
        verdict, message = "passed", ""
    elif distance is None or not distance <= tolerance:
        what = "equilibrium residual" if is_game(problem) else "relative distance behind our best"
        message = f"its {what} is {distance or math.nan:.3g}, and the tolerance is {tolerance:g}"
    elif ours and ours.status in _CUT_SHORT and (gap is None or gap > tolerance):
        verdict, message = "inconclusive", "our best is no reference, as its solve ended early"
    else:
        verdict, message = "passed", ""
    return Check(
        problem=problem.name,
        sense=problem.sense,
        verdict=verdict,
        message=message,
        feasible=not broken,
        violations=violations,
        objective=objective,
        stationarity=stationarity,
        best=ours.objective if ours else None,
        bound=ours.bound if ours else None,
        behind=behind,
        gap=gap,
        notes=tuple(dict.fromkeys(notes)),
    )


def _objective(problem: Problem, point: Point) -> float:
    try:
        return float(problem.objective(point))
    except (ArithmeticError, np.linalg.LinAlgError):
        return math.nan


def _worse(problem: Problem, value: float, mark: float, size: float) -> float:
    """Return how much worse `value` is than `mark`, over `size` or, if that is 0, the start's."""
    loss = mark - value if problem.sense == "max" else value - mark
    usual = abs(_objective(problem, problem.start()))
    usual = usual if 0 < usual < math.inf else 1.0
    return loss / (abs(size) if 1e-9 * usual < abs(size) < math.inf else usual)


def _causes(problem: Problem, point: Point, worst: float, feasibility: float) -> list[str]:
    """Return the likely causes of a violation that lie in the saving and not in the solver."""
    for name, x in point.items():
        if x.ndim == 2 and x.shape[0] == x.shape[1] > 1:
            with np.errstate(all="ignore"):
                violations = problem.violations({**point, name: x.T})
            if all(v <= feasibility for v in violations.values()):
                return [f"{name} may be transposed: its transpose is feasible"]
    if worst <= _ROUNDING:
        return ["if that is rounding, save more digits, or allow it with the feasibility setting"]
    return []
