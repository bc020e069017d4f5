"""Run one solver in a process of its own, and score its point by the problem's own measures."""

import faulthandler
import importlib
import importlib.util
import os
import sys
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import cvxcache as cc
from benchmarks.harness import isolated
from cvxcache.core.problem import Point, violated

PACKAGES = {"IPOPT": "casadi", "SCIP": "pyscipopt", "DCCP": "dccp", "CVXPY loop": "cvxpy"}

GRACE = 15.0
"""The seconds after its limit at which a solver that has not returned is killed."""


@dataclass(frozen=True)
class Answer:
    """A solver's point if it has one, why it stopped, and the bound that it proved."""

    point: Point | None
    status: str
    bound: float | None = None


Solver = Callable[[Any, float], Answer]
"""Takes a problem and a deadline on `perf_counter`'s clock."""

Entry = Solver | str
"""A solver, or the reason why it does not apply."""


@dataclass(frozen=True)
class Score:
    """One row of the table. Only a feasible point has an objective."""

    outcome: str
    objective: float | None = None
    bound: float | None = None
    seconds: float | None = None
    peak: float | None = None


def default_method(problem: Any, deadline: float) -> Answer:
    """Solve as `cvxcache solve` does."""
    result = cc.solve(problem, time_limit=max(deadline - perf_counter(), 0))
    return Answer(problem.decode(result.variables), result.status.replace("_", " "), result.bound)


def measure(preset: str, solver: Entry, package: str, limit: float) -> Score:
    """Give a solver `limit` seconds on a preset. Importing `package` is not counted."""
    if isinstance(solver, str):
        return Score(f"does not apply: {solver}")
    if importlib.util.find_spec(package) is None:
        return Score(f"not run: {package} is not installed; pip install '.[bench]'")
    began = perf_counter()
    try:
        (answer, seconds), peak = isolated(_attempt, preset, solver, package, limit)
    except BrokenProcessPool:
        if perf_counter() - began < limit + GRACE:
            return Score("failed: its process died")
        return Score("time limit: killed, with no point", seconds=limit + GRACE)
    outcome, objective = judge(cc.load(preset), answer)
    return Score(outcome, objective, answer.bound, seconds, peak)


def judge(problem: Any, answer: Answer) -> tuple[str, float | None]:
    """Return the outcome in words, and the true objective if the point is feasible."""
    if answer.point is None:
        return f"{answer.status}; no point", None
    for label, excess in violated(problem, answer.point).items():
        return f"{answer.status}; infeasible: {label} by {excess:.1e}", None
    outcome = answer.status
    if problem.equilibrium:
        gain = problem.deviation_gains(answer.point["placement"]).max()
        outcome += f"; a player can still gain {gain:.0e}"
    return outcome, problem.objective(answer.point)


def _attempt(preset: str, solver: Solver, package: str, limit: float) -> tuple[Answer, float]:
    sink = os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, sys.stdout.fileno())  # a solver's banner would break the table
    problem, began = cc.load(preset), perf_counter()
    try:
        importlib.import_module(package)
        began = perf_counter()
        faulthandler.dump_traceback_later(limit + GRACE, exit=True, file=sink)
        answer = solver(problem, began + limit)
    except Exception as error:
        reason = str(error).strip().partition("\n")[0][:100]
        answer = Answer(None, f"failed: {type(error).__name__}: {reason}")
    faulthandler.cancel_dump_traceback_later()
    return answer, perf_counter() - began
