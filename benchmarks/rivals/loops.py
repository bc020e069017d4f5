"""Stop the rivals that run on CVXPY, which have no time limit of their own."""

import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NoReturn

from benchmarks.rivals.contest import Answer
from cvxcache.core.problem import Point, improvement

TOLERANCE = 1e-8
"""The relative change in objective at which a loop has converged."""


class _Overdue(BaseException):
    """Not an `Exception`, since DCCP catches those and carries on."""


def follow(problem: Any, iterates: Iterator[Point], deadline: float) -> Answer:
    """Run a loop until its objective stops changing, and keep its best point (a game's last)."""
    from cvxpy import SolverError

    best: Point | None = None
    status, last = "converged", float("inf")
    try:
        with _until(deadline):
            for point in iterates:
                value = problem.objective(point)
                record = value if best is None or problem.equilibrium else problem.objective(best)
                if improvement(problem.sense, value, record) >= 0:
                    best = point
                if abs(improvement(problem.sense, value, last)) <= TOLERANCE:
                    break
                last = value
    except _Overdue:
        status = "time limit"
    except SolverError:
        status = "failed: the conic solver gave up"
    return Answer(best, status)


def convex_concave(program: Any, read: Callable[[], Point], deadline: float) -> Answer:
    """Run DCCP from the variables' values, and return its last iterate.

    The starts are feasible, so the penalty on slack starts high enough to keep them.
    """
    from cvxpy import SolverError
    from dccp.problem import dccp

    settings: dict[str, Any] = {"max_iter": 10**6, "tau_ini": 100.0, "mu": 1.0, "ep": 1e-6}
    try:
        with _until(deadline):
            dccp(program, solver="CLARABEL", ignore_dpp=True, **settings)
        status = "converged"
    except _Overdue:
        status = "time limit"
    except SolverError:
        status = "failed: the conic solver gave up"
    valued = all(variable.value is not None for variable in program.variables())
    return Answer(read() if valued else None, status)


def product_at_most(x: Any, y: Any, most: Any) -> Any:
    """Return x·y ≤ `most` as one convex function below another, which DCCP accepts.

    The shift by 10 cancels. It keeps the gradient from vanishing at x = y, where DCCP 1.1 fails.
    """
    return (x + y) ** 2 / 4 + 5 * (x - y) + 25 - most <= (x - y + 10) ** 2 / 4


@contextmanager
def _until(deadline: float) -> Iterator[None]:
    def stop(*_: object) -> NoReturn:
        raise _Overdue

    before = signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, max(deadline - perf_counter(), 1e-3))
    try:
        with warnings.catch_warnings(action="ignore"):  # the score says how inaccurate it was
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
