"""One conic solve: tight tolerances, a check of inaccurate answers, and recorded fallbacks."""

import math
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcache.core.alarm import Expired, alarm
from cvxcache.core.errors import SolverError, unknown
from cvxcache.core.interrupts import highs_listening, was_interrupted

_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9},
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 50_000},
    "HIGHS": {"mip_rel_gap": 1e-9},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 50_000},
}
_TIME_OPTION = {
    "CLARABEL": "time_limit",
    "SCS": "time_limit_secs",
    "HIGHS": "time_limit",
    "OSQP": "time_limit",
    "GUROBI": "TimeLimit",
}
_GRACE = 0.25
"""The seconds past the time limit after which CVXPY's own work is broken off."""

_NO_DUALS = ("SCIP",)
"""It gives none for a cone, and CVXPY warns that those of a linear program can be wrong."""

ACCEPTED_VIOLATION = 1e-6
"""How far an answer that its solver calls inaccurate may violate a (well scaled) constraint."""


class Infeasible(SolverError):
    """A solver certified that the subproblem has no feasible point."""


@dataclass(frozen=True)
class Report:
    """How a problem was solved. `rescaled` multiplied its objective, and so its duals."""

    solver: str
    accurate: bool
    fallback: str | None
    rescaled: float

    @property
    def duals(self) -> bool:
        """Whether the dual values that the constraints now hold may be used."""
        return self.solver not in _NO_DUALS


@dataclass(frozen=True)
class _Left:
    """The seconds to a deadline, counted when they are read."""

    deadline: float

    def __float__(self) -> float:
        return min(max(self.deadline - perf_counter(), 1e-3), 1e9)


@cache
def solver_name(name: str) -> str:
    """Return CVXPY's name for an installed solver."""
    if name.upper() not in cp.installed_solvers():
        raise unknown("solver", name, cp.installed_solvers())
    return name.upper()


def solve(
    problem: cp.Problem,
    solver: str,
    *,
    gp: bool = False,
    time_limit: float = math.inf,
    descends: Callable[[], bool] = lambda: True,
    fall_back: bool = True,
    options: dict[str, dict[str, Any]] | None = None,
) -> Report:
    """Solve `problem` in place: as it is, then rescaled, then with the other conic solver.

    An answer that its solver calls inaccurate is taken only if it is feasible and `descends`.
    `options` gives further settings by solver.
    """
    deadline = perf_counter() + time_limit
    attempts = [(solver, False), (solver, True)]
    if fall_back and not problem.is_mixed_integer():
        attempts.append(("CLARABEL" if solver == "SCS" else "SCS", False))
    failures: list[str] = []
    for name, rescale in attempts:
        label = f"{name} rescaled" if rescale else name
        settings = _OPTIONS.get(name, {}) | (options or {}).get(name, {})
        if rescale and name == "CLARABEL":  # shorter steps get past stalls near a cone's edge
            settings["max_step_fraction"] = 0.8
        factor = _unit_factor(problem) if rescale and not gp else 1.0
        posed = problem
        if factor != 1.0:
            posed = cp.Problem(factor * problem.objective, problem.constraints)
        status = _attempt(posed, name, settings, deadline, gp=gp, ignore_dpp=posed is not problem)
        # An answer cut short by an iteration limit can be far off, so it is a last resort.
        last = perf_counter() >= deadline or (name, rescale) == attempts[-1]
        rough = status == cp.OPTIMAL_INACCURATE or (status == cp.USER_LIMIT and last)
        if status == cp.OPTIMAL or (rough and _feasible(problem) and descends()):
            fallback = f"{', '.join(failures)}; used {label}" if failures else None
            return Report(name, status == cp.OPTIMAL, fallback, factor)
        failures.append(f"{label} ended {status}")
        if status == cp.INFEASIBLE and rescale:
            raise Infeasible(f"the subproblem is infeasible: {', '.join(failures)}")
        if perf_counter() >= deadline:
            break
    raise SolverError(f"no solver gave a usable answer: {', '.join(failures)}")


def compiled(problem: cp.Problem, solver: str, **settings: Any) -> tuple[Any, Any, Any]:
    """Return CVXPY's data, chain and inverse data, without its warning of a slower backend."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Defaulting to the SCIPY backend")
        data, chain, inverse = problem.get_problem_data(solver, **settings)
    return data, chain, inverse


def _attempt(
    problem: cp.Problem, solver: str, settings: dict[str, Any], deadline: float, **rules: bool
) -> str:
    """Return the solver's status, going through its raw answer so that Ctrl-C is not lost."""
    cutoff = deadline + _GRACE
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        warnings.filterwarnings("ignore", r"\s*The problem is either infeasible or unbounded")
        try:
            with alarm(cutoff - perf_counter()):
                data, chain, inverse = compiled(problem, solver, solver_opts=settings, **rules)
            settings = _timed(solver, settings, deadline)
            branches = solver == "HIGHS" and problem.is_mixed_integer()
            with (
                # CVXPY states the problem to SCIP cone by cone, which can outlast the solve.
                alarm(cutoff - perf_counter() if solver == "SCIP" else math.inf),
                highs_listening() if branches else nullcontext(),
            ):
                raw = chain.solve_via_data(problem, data, warm_start=False, solver_opts=settings)
            if was_interrupted(solver, raw):
                raise KeyboardInterrupt
            problem.unpack_results(raw, chain, inverse)
        except Expired:
            return "at the time limit"
        except cp.SolverError as error:
            return "with an error" if "failed" in str(error) else f"with an error ({error})"
    return str(problem.status)


def _timed(solver: str, settings: dict[str, Any], deadline: float) -> dict[str, Any]:
    """Return the settings with the time that is left, in the solver's own words."""
    left = _Left(deadline)
    if solver == "SCIPY":
        own = {"method": "highs", "time_limit": float(left), **settings.get("scipy_options", {})}
        return settings | {"scipy_options": own}
    if solver == "SCIP":  # it reads this only once CVXPY has stated the problem to it
        return settings | {"limits/time": left}
    if solver in _TIME_OPTION and math.isfinite(deadline):
        return settings | {_TIME_OPTION[solver]: float(left)}
    return settings


def _unit_factor(problem: cp.Problem) -> float:
    """Return the factor that brings the last objective value to 1, or 0.1 where it is no guide."""
    with np.errstate(all="ignore"):
        value = problem.objective.value
    usable = value is not None and math.isfinite(value) and 1e-9 < abs(value) < 1e12
    return 1 / abs(float(value)) if usable else 0.1


def _feasible(problem: cp.Problem) -> bool:
    if any(variable.value is None for variable in problem.variables()):
        return False
    with np.errstate(all="ignore"):
        return all(
            np.max(constraint.violation(), initial=0) <= ACCEPTED_VIOLATION
            for constraint in problem.constraints
        )
