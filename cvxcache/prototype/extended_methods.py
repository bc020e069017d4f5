"""The methods of an extended problem: the family's own as far as they reach, and then SCA."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

from cvxcache.core.errors import MethodWarning
from cvxcache.core.problem import Point, Problem, improvement, is_feasible
from cvxcache.core.registry import BOTH, Method, definition_of
from cvxcache.core.run import Run
from cvxcache.core.subproblem import Formulation
from cvxcache.prototype.driver import Starts, descend_from, equilibrate, sca
from cvxcache.prototype.extraction import extract
from cvxcache.prototype.narrowing import CLOSED_GAP, Extensible, solve_relaxation
from cvxcache.prototype.parts import Constraints, Part


class Changed(Problem):
    """A built-in problem and a user's changes to it. `linear` tells that all of them are."""

    base: Problem
    constraints: Constraints
    terms: Mapping[str, Part]
    without: tuple[str, ...]
    linear: bool

    @abstractmethod
    def without_terms(self) -> Problem:
        """Return the problem with the same constraints and the built-in objective."""

    @abstractmethod
    def amend(self, form: Formulation, at: Point) -> Formulation:
        """Make the changes in a subproblem."""


def methods_of(problem: Changed) -> dict[str, Method]:
    """Return the methods that honour the changes."""
    known = definition_of(problem.base)
    functions: dict[str, Callable[..., Point]] = {"best": best, "sca": sca}
    if problem.base.equilibrium:
        functions = {"best-response": best_response}
    elif known.amendable:
        functions = {name: _steered(known.methods[name].function) for name in known.amendable}
    methods = {name: Method(f, ("cvxpy",), known.joint) for name, f in functions.items()}
    if problem.linear and _family(problem):
        methods["best"] = Method(best, BOTH, known.joint)
    return methods


def best(problem: Changed, run: Run, *, starts: Starts = 1) -> Point:
    """Solve by the family's own method as far as it reaches, then by SCA from that answer."""
    run.offer(run.initial())
    point, settled = _by_family(problem, run)
    if settled and (starts == 1 or _is_closed(run)):
        return point if run.best is None else run.best[1]
    if problem.linear and _family(problem) and run.engine == "closed-form":
        run.note("the closed forms do not reach every added constraint, so CVXPY went on")
    run.engine, run.metrics = "cvxpy", {}
    given = [] if run.start is None or run.start is point else [run.start]
    # That answer may be a corner which the surrogates cannot leave, so the usual start is spare.
    return descend_from(run, [*given, point], starts - 1, spare=problem.start())


@wraps(equilibrate)
def best_response(problem: Changed, run: Run, **options: float) -> Point:
    # An equilibrium that meets the added constraints is one of the narrower game too.
    if not (problem.terms or problem.without or options or run.solver or run.start):
        plain = run.inner(problem.base)
        plain.engine, plain.notes = "closed-form", []
        with warnings.catch_warnings(action="ignore", category=MethodWarning):
            point = solve_relaxation(plain, problem.base)
        if plain.status == "converged" and is_feasible(problem, point):
            run.engine, run.iterations = plain.engine, plain.iterations
            return point
    return equilibrate(problem, run, **options)


def _family(problem: Changed) -> Extensible | None:
    known = definition_of(problem.base)
    reaches = isinstance(known, Extensible) and set(problem.without) <= set(known.droppable)
    return known if reaches and isinstance(known, Extensible) else None


def _by_family(problem: Changed, run: Run) -> tuple[Point, bool]:
    """Return the family's answer, and whether it is the extended problem's too."""
    family, own, point = _family(problem), run, None
    if problem.terms:
        own = run.inner(problem.without_terms())
    if not (problem.linear and family):  # the caller had no choice of engine
        own.engine = next(iter(definition_of(problem.base).methods.values())).engines[0]
    if family:
        added = extract(problem.constraints.parts, problem.start(), problem.without)
        point = family.narrowed(problem.base, own, added)
    priced = point is not None
    if point is None and not problem.without:
        point = solve_relaxation(own, problem.base)
    feasible = point is not None and run.offer(point, "built-in method")[1]
    if problem.without and own.bound is None:
        run.note("there is no bound: the built-in one rests on a constraint that was dropped")
    elif problem.without and not problem.terms:
        run.note("the built-in bound no longer holds; this one is proven without what was dropped")
    if not (feasible or (priced and problem.linear)) or problem.terms:
        _note_bound(problem, run, own.bound, "nonlinear " if priced else "")
    # A method that stopped at the caller's iteration limit is not to be continued by another.
    ended = own.status == "converged" or run.max_iterations is not None or not priced
    return point or run.initial(), feasible and ended and not problem.terms


def _is_closed(run: Run) -> bool:
    if run.best is None or run.bound is None:
        return False
    return improvement(run.problem.sense, run.bound, run.best[0]) <= CLOSED_GAP


def _steered(function: Callable[..., Point]) -> Callable[..., Point]:
    """Return a method of the base problem, with the additions in each of its subproblems."""

    @wraps(function)
    def method(problem: Changed, run: Run, **options: Any) -> Point:
        run.amendment = problem.amend
        try:
            return function(problem.base, run, **options)
        finally:
            _note_bound(problem, run, run.bound)
            run.bound = None if problem.terms else run.bound

    return method


def _note_bound(problem: Changed, run: Run, bound: float | None, left_out: str = "") -> None:
    if bound is not None and problem.terms:
        run.note("there is no bound: the built-in one does not cover added terms")
    elif bound is not None:
        run.note(
            f"the bound is the one without the added {left_out}constraints: valid, but it may be "
            "loose"
        )
