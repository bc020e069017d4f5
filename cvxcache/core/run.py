"""The state of one solve: its settings, clock, history and best feasible point."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxcache.core.errors import MethodWarning
from cvxcache.core.problem import Point, Problem, improvement, is_feasible
from cvxcache.core.result import Engine, History, Status

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Formulation, Solution, Subproblem


class OutOfTime(Exception):
    """Unwinds a method at its time limit. `solve` turns it into a status."""


@dataclass(frozen=True)
class Iterate:
    """What a callback sees after each iteration. `limit` is the phase's most iterations."""

    iteration: int
    limit: int
    phase: str
    objective: float
    feasible: bool
    seconds: float
    point: Point


@dataclass(eq=False, kw_only=True)
class Run:
    """Everything a method needs besides its problem, and everything it reports besides a point.

    What is stored here outlives Ctrl-C, the time limit and a solver's failure.
    """

    problem: Problem
    engine: Engine = "closed-form"
    solver: str | None = None
    seed: int = 0
    start: Point | None = None
    max_iterations: int | None = None
    tolerance: float | None = None
    time_limit: float = math.inf
    callback: Callable[[Iterate], object] | None = None
    amendment: "Callable[[Formulation, Point], Formulation] | None" = None
    began: float = field(default_factory=perf_counter)
    notes: list[str] = field(default_factory=list)
    solver_counts: dict[str, int] = field(default_factory=dict)

    status: Status = field(default="converged", init=False)
    iterations: int = field(default=0, init=False)
    bound: float | None = field(default=None, init=False)
    best: tuple[float, Point] | None = field(default=None, init=False)
    metrics: dict[str, Any] = field(default_factory=dict, init=False)
    _records: list[tuple[float, float, bool, str]] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.seed)

    @property
    def seconds(self) -> float:
        """The time since the solve began."""
        return perf_counter() - self.began

    @property
    def remaining(self) -> float:
        """The seconds left, infinite without a time limit."""
        return self.time_limit - self.seconds

    def check_time(self) -> None:
        """End the solve if its time is up. Long work outside the outer loop calls this."""
        if self.remaining <= 0:
            raise OutOfTime

    def initial(self) -> Point:
        """Return the caller's start, or else the problem's usual one."""
        return self.problem.start() if self.start is None else self.start

    def offer(self, point: Point, phase: str = "", *, force: bool = False) -> tuple[float, bool]:
        """Record a point, keep it if it is the best feasible one, and return its evaluation.

        With `force`, a feasible point is kept even where it is worse.
        """
        value, feasible = float(self.problem.objective(point)), is_feasible(self.problem, point)
        feasible = feasible and not math.isnan(value)
        if feasible and (
            force or self.best is None or improvement(self.problem.sense, value, self.best[0]) >= 0
        ):
            self.best = value, point
        self._records.append((value, self.seconds, feasible, phase))
        return value, feasible

    def prove(self, bound: float) -> None:
        """Record a proven bound on the global optimum. The tightest one is reported."""
        if math.isfinite(bound) and (
            self.bound is None or improvement(self.problem.sense, bound, self.bound) < 0
        ):
            self.bound = float(bound)

    def note(self, text: str) -> None:
        """Add a line to the result's notes, once."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Add a note, and raise it as a `MethodWarning` too."""
        if text not in self.notes:
            self.notes.append(text)
            warnings.warn(text, MethodWarning, stacklevel=2)

    def solve(self, subproblem: "Subproblem[Any]", point: Point) -> "Solution":
        """Solve a CVXPY subproblem at `point` within the time left, and record any fallback."""
        self.check_time()
        if self.amendment is not None:
            subproblem.amend(self.amendment)
        solution = subproblem.at(point).solve(solver=self.solver, time_limit=self.remaining)
        counts = self.solver_counts
        counts[solution.solver] = counts.get(solution.solver, 0) + 1
        if solution.fallback:
            self.note(solution.fallback)
        return solution

    def inner(self, problem: Problem) -> "Run":
        """Return a run for an auxiliary problem: same engine, clock and notes, own history."""
        child = replace(
            self, problem=problem, start=None, max_iterations=None, tolerance=None, callback=None
        )
        child.rng = self.rng
        return child

    def history(self) -> History:
        """Return every point recorded so far."""
        return History(*zip(*self._records, strict=True))
