"""A built-in problem with the user's own constraints and objective terms."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, wraps
from itertools import chain
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcache.core.curvature import check_rules
from cvxcache.core.errors import InputError
from cvxcache.core.problem import Point, Problem
from cvxcache.core.registry import Definition, Method, definition_of
from cvxcache.core.result import Result
from cvxcache.core.run import Run
from cvxcache.core.subproblem import Formulation, Subproblem
from cvxcache.prototype import parts
from cvxcache.prototype.driver import Starts, descend_from, equilibrate, sca
from cvxcache.prototype.parts import Constraints, Named, Part
from cvxcache.prototype.sensitivity import predicted_gain


def extend(
    problem: Problem,
    *,
    constraints: Mapping[str, Part] | None = None,
    terms: Mapping[str, Part] | None = None,
) -> Problem:
    """Return `problem` with further convex constraints and objective terms.

    Each is a labelled function of the named variables, written in CVXPY. A term is added to the
    objective, so a cost on a maximised objective is negative. The new problem runs on the
    CVXPY engine, by `best` or `sca`; a game by `best-response`; `online` by `stochastic-sca`.

    Examples
    --------
    >>> extend(problem, constraints={"floor": lambda v: v["placement"] >= 0.01})
    """
    added = parts.labelled("constraints", constraints), parts.labelled("terms", terms)
    earlier: tuple[Mapping[str, Part], Mapping[str, Part]] = {}, {}
    if isinstance(problem, Extended):
        earlier = problem.constraints.parts, problem.terms
        problem = problem.base
    for label, count in Counter(chain(*earlier, *added)).items():
        if count > 1:
            raise InputError(f"label {label!r}: is added twice; choose another for one of them")
    return Extended(problem, {**earlier[0], **added[0]}, {**earlier[1], **added[1]})


class Extended(Problem):
    """A `base` problem, narrowed by constraints and shifted by terms. See `extend`."""

    def __init__(
        self, base: Problem, constraints: Mapping[str, Part], terms: Mapping[str, Part]
    ) -> None:
        known, start = definition_of(base), base.start()
        if not known.joint:
            raise InputError(f"{base.name}: has no joint subproblem, so it cannot be extended")
        free = parts.variables(start)
        self.base, self.terms, self.constraints = base, terms, Constraints(constraints, start)
        check_rules(
            {label: term(free) for label, term in terms.items()},
            {label: constraint(free) for label, constraint in constraints.items()},
            base.sense,
        )
        self.name, self.sense = f"{base.name} (extended)", base.sense
        self.quantity = f"{base.quantity} with added terms" if terms else base.quantity
        self.scenario = base.scenario
        self.remarks = (*base.remarks, f"added: {', '.join([*constraints, *terms]) or 'nothing'}")
        self.equilibrium, self.axes, self.records = base.equilibrium, base.axes, base.records
        methods = _methods(base, known)
        why = f"ignores the added constraints and terms; use {' or '.join(methods)}, on cvxpy"
        self.definition = Definition(
            model=Extended,
            summary=known.summary,
            methods=methods,
            refusals={name: f"{name} {why}" for name in known.methods}
            | {"closed-form": f"the closed-form engine {why}"},
            repairs_start=True,
            builders=lambda: {n: partial(_amended, known.builders()[n]) for n in known.joint},
            joint=known.joint,
            plots={name: partial(_base_panel, panel, base) for name, panel in known.plots.items()},
        )

    def objective(self, point: Point) -> float:
        return self.base.objective(point) + sum(self._term_values(point).values())

    def violations(self, point: Point) -> dict[str, float]:
        return self.base.violations(point) | self.constraints.violations(point)

    def start(self, rng: np.random.Generator | None = None) -> Point:
        return self.base.start(rng)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return self.base.shapes()

    def names(self) -> dict[str, Sequence[str]]:
        return self.base.names()

    def encode(self, point: Point) -> dict[str, Any]:
        return self.base.encode(point)

    def decode(self, variables: Mapping[str, Any]) -> Point:
        return self.base.decode(variables)

    def stationarity(self, point: Point) -> float | None:
        return predicted_gain(self, point)

    def metrics(self, point: Point) -> dict[str, Any]:
        metrics = self.base.metrics(point)
        metrics = {k: v for k, v in metrics.items() if k not in self.base.optimality_metrics}
        if self.terms:
            metrics |= {"base_objective": self.base.objective(point)}
            metrics |= {"terms": self._term_values(point)}
        return metrics

    def amend(self, form: Formulation, at: Point) -> Formulation:
        """Add the constraints and terms to a subproblem. What it does not move stays constant."""
        named = Named(parts.constants(at) | dict(form.variables))
        taken = {*form.terms, *form.constraints, *self.base.violations(at)}
        for label in taken & {*self.terms, *self.constraints.parts}:
            raise InputError(f"label {label!r}: {self.base.name} already uses it; choose another")
        constraints, units = dict(form.constraints), dict(form.units)
        for label, part in self.constraints.parts.items():
            if (constraint := part(named)).variables():
                constraints[label], units[label] = self.constraints.scaled(label, constraint)
        terms = {**form.terms, **{label: term(named) for label, term in self.terms.items()}}
        return replace(form, terms=terms, constraints=constraints, units=units)

    def _term_values(self, point: Point) -> dict[str, float]:
        values = parts.constants(point)
        with np.errstate(all="ignore"):
            return {
                label: float(np.sum(cp.Expression.cast_to_const(term(values)).value))
                for label, term in self.terms.items()
            }


def _methods(base: Problem, known: Definition) -> dict[str, Method]:
    functions: dict[str, Callable[..., Point]] = {"best": _best, "sca": sca}
    if base.equilibrium:
        functions = {"best-response": equilibrate}
    elif known.amendable:
        functions = {name: _steered(known.methods[name].function) for name in known.amendable}
    return {name: Method(function, ("cvxpy",), known.joint) for name, function in functions.items()}


def _best(problem: Extended, run: Run, *, starts: Starts = 1) -> Point:
    """Solve the problem without the additions, then run SCA from that answer."""
    method = next(iter(definition_of(problem.base).methods.values()))
    plain = run.inner(problem.base)
    plain.engine = method.engines[0]
    run.offer(run.initial())
    relaxed = method.function(problem.base, plain)
    _inherit_bound(problem, run, plain.bound)
    given = [] if run.start is None else [run.start]
    # That answer may be a corner which the surrogates cannot leave, so the usual start is spare.
    return descend_from(run, [*given, relaxed], starts - 1, spare=problem.start())


def _steered(function: Callable[..., Point]) -> Callable[..., Point]:
    """Return a method of the base problem, with the additions in each of its subproblems."""

    @wraps(function)
    def method(problem: Extended, run: Run, **options: Any) -> Point:
        run.amendment = problem.amend
        try:
            return function(problem.base, run, **options)
        finally:
            bound, run.bound = run.bound, None
            _inherit_bound(problem, run, bound)

    return method


def _inherit_bound(problem: Extended, run: Run, bound: float | None) -> None:
    if bound is not None and problem.terms:
        run.note("there is no bound: the built-in one does not cover added terms")
    elif bound is not None:
        run.note("the bound is the one without the added constraints: valid, but it may be loose")
        run.prove(bound)


def _amended(builder: Callable[..., Subproblem[Any]], problem: Extended) -> Subproblem[Any]:
    subproblem = builder(problem.base)
    return subproblem.amend(*subproblem.amendments, problem.amend)


def _base_panel(
    panel: Callable[[Any, Result], None], base: Problem, ax: Any, result: Result
) -> None:
    panel(ax, replace(result, model=base))
