"""The measures of one point beside our best and the bound, and the verdict on it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcache.checking.report import Verdict
from cvxcache.core.problem import Point, Problem, Sense
from cvxcache.core.result import FORMAT_VERSION, Result
from cvxcache.core.storage import plain
from cvxcache.core.text import aligned

FEASIBILITY = 1e-6
"""The scaled violation allowed of outside solvers, most of which stop at this figure."""

_ROUNDING = 1e-3
_CLEARLY = 1e-5
"""A point must beat our best by this share, and by more than its violations explain, to count."""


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
    beats_best
        Whether it is feasible and clearly better than `best`, which is then not the optimum.
    message
        Why it did not pass; or that it beats our best, or is proven near the global optimum.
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
    beats_best: bool = False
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


def is_game(problem: Problem) -> bool:
    """Tell whether a problem asks for an equilibrium, which its objective does not measure."""
    return bool(getattr(problem, "equilibrium", False))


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
        behind = _worse(problem, ours, objective, ours.objective, ours.objective)
        if ours.bound is not None:
            gap = _worse(problem, ours, objective, ours.bound, objective)
        if ours.status not in problem.full_course:
            notes.append(f"our own solve ended early ({ours.status}), so better may exist")
    verdict: Verdict = "failed"
    distance = stationarity if is_game(problem) else behind
    excused = 100 * max(violations.values(), default=0)
    beats = usable and not is_game(problem) and behind is not None and -behind > _CLEARLY + excused
    if broken:
        message = "violates " + ", ".join(f"{label!r} by {v:.3g}" for label, v in broken.items())
        notes += _causes(problem, point, max(broken.values()), feasibility)
    elif not usable:
        message = f"it is feasible, but its objective is {objective}"
    elif gap is not None and -gap > FEASIBILITY + excused:
        message = "it is feasible and past the proven bound, so the bound or the model is at fault"
    elif tolerance is None:
        verdict, message = "passed", ""
    elif distance is None or not distance <= tolerance:
        what = "equilibrium residual" if is_game(problem) else "relative distance behind our best"
        message = f"its {what} is {distance or math.nan:.3g}, and the tolerance is {tolerance:g}"
    elif ours and ours.status not in problem.full_course and (gap is None or gap > tolerance):
        verdict, message = "inconclusive", "our best is no reference, as its solve ended early"
    else:
        verdict, message = "passed", ""
        if gap is not None and gap <= tolerance and not is_game(problem):
            message = f"within {100 * tolerance:g}% of the global optimum"
        elif not is_game(problem):
            notes.append("it is near our best, which no bound proves to be the global optimum")
    if beats and behind is not None:
        news = f"it beats our best by {-100 * behind:.3g}%, so ours is not the optimum"
        message = "; ".join(filter(None, [news, message]))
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
        beats_best=bool(beats),
        notes=tuple(dict.fromkeys(notes)),
    )


def _objective(problem: Problem, point: Point) -> float:
    try:
        return float(problem.objective(point))
    except (ArithmeticError, np.linalg.LinAlgError):
        return math.nan


def _worse(problem: Problem, ours: Result, value: float, mark: float, size: float) -> float:
    """Return how much worse `value` is than `mark`, over `size` or a stand-in if that is all but 0.

    A user's problem may start anywhere, so its stand-in comes from the scales at our best point.
    """
    loss = mark - value if problem.sense == "max" else value - mark
    if floor := getattr(problem, "floor", None):
        least = floor(problem.decode(ours.variables))
        size = max(abs(size) if math.isfinite(size) else abs(mark), least) or abs(value)
        return (
            loss / size if size and math.isfinite(loss) else loss and math.copysign(math.inf, loss)
        )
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
