"""A function of the user's as a method: it is called, and its answer judged on the true problem."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from cvxcache.checking.solution import FEASIBILITY, read_point
from cvxcache.core.errors import CvxcacheError, InputError
from cvxcache.core.problem import Point, Problem
from cvxcache.core.result import History, Result
from cvxcache.io.text import naming

Solver = Callable[..., Any]


class InfeasibleAnswer(CvxcacheError):
    """An answer is no solution of the problem, so it has no objective to report."""


@dataclass(frozen=True)
class WithData:
    """A solver that takes the data of a problem by name, as one that takes the problem first."""

    func: Solver
    data: Mapping[str, Any]

    def __call__(self, problem: Any, /, **more: Any) -> Any:
        wanted = inspect.signature(self.func).parameters
        every = any(p.kind is p.VAR_KEYWORD for p in wanted.values())
        given = {name: x for name, x in self.data.items() if every or name in wanted}
        return self.func(**({"problem": problem} if "problem" in wanted else {}) | given | more)

    @property
    def __signature__(self) -> inspect.Signature:
        rest = [
            p.replace(kind=p.KEYWORD_ONLY)
            for p in inspect.signature(self.func).parameters.values()
            if p.name not in (*self.data, "problem")
            and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
        ]
        first = inspect.Parameter("problem", inspect.Parameter.POSITIONAL_ONLY)
        return inspect.Signature([first, *rest])


def label_of(solver: Solver) -> str:
    """Return a function's name, or that of the function under a partial."""
    if hasattr(solver, "func"):
        return label_of(solver.func)
    return str(getattr(solver, "__name__", type(solver).__name__))


def keywords_of(solver: Solver) -> dict[str, inspect.Parameter]:
    """Return what a solver takes by name, after the problem."""
    rest = iter(inspect.signature(solver).parameters.values())
    first = next(rest, None)
    if first is None or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
        name = label_of(solver)
        raise InputError(f"{name}: must take the problem first, as in `def {name}(problem)`")
    return {p.name: p for p in rest if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def arguments_for(solver: Solver, offered: Mapping[str, Any], seed: int) -> dict[str, Any]:
    """Return those of the values on offer that a solver names. `seed` and `rng` always are."""
    # The problem's data may come from default_rng(seed), and a random baseline must not follow it.
    known = {"seed": seed, "rng": np.random.default_rng([seed, 1]), **offered}
    wanted = keywords_of(solver)
    for name, parameter in wanted.items():
        if name not in known and parameter.default is parameter.empty:
            raise InputError(
                f"{label_of(solver)}: has the argument {name!r}, which nothing sets; "
                f"give it a default, or take one of {', '.join(known)}"
            )
    return {name: known[name] for name in wanted if name in known}


def answer_of(solver: Solver, given: Any, arguments: Mapping[str, Any]) -> Any:
    """Call a solver. On a CVXPY problem it may leave its answer in the variables' values."""
    variables = [] if isinstance(given, Problem) else given.variables()
    before = [variable.value for variable in variables]
    answer = solver(given, **arguments)
    if isinstance(answer, Result) and answer.status == "interrupted":
        raise KeyboardInterrupt
    moved = any(v.value is not old for v, old in zip(variables, before, strict=True))
    if moved and (answer is None or isinstance(answer, float)):  # `solve` returns the objective
        return {v.name(): v.value for v in variables if v.value is not None}
    return answer


def solve_with(
    solver: Solver, model: Problem, given: Any, arguments: Mapping[str, Any], seed: int
) -> Result:
    """Return the result of `solver(given, **arguments)`, with nothing taken on trust.

    `given` is the solver's own copy of `model`, or of the CVXPY problem that states it.
    """
    began = perf_counter()
    answer = answer_of(solver, given, arguments)
    seconds = perf_counter() - began
    with naming(f"the answer of {label_of(solver)}"):
        point = read_point(model, answer)
    objective = _objective(model, point)
    return Result(
        problem=model.name,
        method=label_of(solver),
        engine="own",
        status="feasible",
        sense=model.sense,
        objective=objective,
        bound=None,
        iterations=answer.iterations if isinstance(answer, Result) else 0,
        seconds=seconds,
        variables=model.encode(point),
        metrics=model.metrics(point),
        names=model.names(),
        notes=model.remarks,
        history=History((objective,), (seconds,), (True,), ("",)),
        seed=seed,
        settings={},
        scenario=model.scenario,
        model=model,
    )


def _objective(model: Problem, point: Point) -> float:
    """Return the true objective of a point that is feasible by the measure of `check`."""
    with np.errstate(all="ignore"):
        violations = model.violations(point).items()
        if broken := [f"{k!r} by {v:.3g}" for k, v in violations if not v <= FEASIBILITY]:
            raise InfeasibleAnswer(f"the answer violates {', '.join(broken)}")
        objective = float(model.objective(point))
    if math.isnan(objective) or objective == (math.inf if model.sense == "max" else -math.inf):
        raise InfeasibleAnswer("the answer lies outside the objective's domain")
    return objective
