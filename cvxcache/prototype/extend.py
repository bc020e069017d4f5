"""A built-in problem with the user's own constraints and objective terms."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial, wraps
from itertools import chain
from typing import Any, Self

import cvxpy as cp
import numpy as np

from cvxcache.core.curvature import check_rules
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.problem import Point, Problem
from cvxcache.core.registry import Definition, definition_of
from cvxcache.core.result import Result
from cvxcache.core.solve import resolved
from cvxcache.core.subproblem import Formulation, Subproblem
from cvxcache.prototype import parts
from cvxcache.prototype.extended_methods import Changed, methods_of
from cvxcache.prototype.extraction import is_linear
from cvxcache.prototype.parts import Constraints, Named, Own, Part
from cvxcache.prototype.sensitivity import joint_subproblems, predicted_gain


def extend(
    problem: Problem,
    *,
    constraints: Mapping[str, Part] | None = None,
    terms: Mapping[str, Part] | None = None,
    without: Iterable[str] | None = None,
) -> Problem:
    """Return `problem` with further convex constraints and objective terms.

    Parameters
    ----------
    constraints, terms
        By label, functions of the named variables, written in CVXPY. A term is added to the
        objective, so a cost on a maximised objective is negative.
    without
        The labels of constraints to drop. A new constraint may then take such a label.

    Returns
    -------
    Problem
        A new problem, solved by `best` or `sca`; a game by `best-response`; `online` by
        `stochastic-sca`. Linear constraints are priced in the bound where the family allows.

    Examples
    --------
    >>> floor = {"floor": lambda v: v["placement"] >= 0.01}
    >>> result = cc.solve(cc.extend(cc.load("multitier"), constraints=floor))
    >>> round(float(result.variables["placement"].min()), 6), bool(result.gap < 1e-4)
    (0.01, True)
    """
    if isinstance(problem, cp.Problem):
        problem = resolved(problem)
    definition_of(problem)
    added = parts.labelled("constraints", constraints), parts.labelled("terms", terms)
    dropped = _labels(without)
    if isinstance(problem, Own):
        return problem.restated(*added, dropped)
    earlier: tuple[Mapping[str, Part], Mapping[str, Part]] = {}, {}
    if isinstance(problem, Extended):
        before = problem.constraints.parts
        earlier = {k: part for k, part in before.items() if k not in dropped}, problem.terms
        dropped = _labels([*problem.without, *(k for k in dropped if k not in before)])
        problem = problem.base
    for label, count in Counter(chain(*earlier, *added)).items():
        if count > 1:
            raise InputError(f"label {label!r}: is added twice; choose another for one of them")
    return Extended(problem, {**earlier[0], **added[0]}, {**earlier[1], **added[1]}, dropped)


class Extended(Changed):
    """A `base` problem, narrowed by constraints and shifted by terms. See `extend`."""

    stationary = 1e-5

    def __init__(
        self,
        base: Problem,
        constraints: Mapping[str, Part],
        terms: Mapping[str, Part],
        without: Sequence[str] = (),
    ) -> None:
        known, start = definition_of(base), base.start()
        if not known.joint:
            raise InputError(f"{base.name}: has no joint subproblem, so it cannot be extended")
        _check_labels(base, start, [*constraints, *terms], without)
        free = parts.variables(start)
        self.base, self.terms, self.without = base, terms, tuple(without)
        self.constraints = Constraints(constraints, start)
        stated = {k: parts.constraint(k, part, free) for k, part in constraints.items()}
        check_rules({k: parts.term(k, part, free) for k, part in terms.items()}, stated, base.sense)
        self.linear = not terms and all(is_linear(c, free) for c in stated.values())
        self.name, self.sense = f"{base.name} (extended)", base.sense
        self.quantity = f"{base.quantity} with added terms" if terms else base.quantity
        self.scenario = base.scenario
        self.remarks = (*base.remarks, f"added: {', '.join([*constraints, *terms]) or 'nothing'}")
        if without:
            self.remarks += (f"dropped: {', '.join(without)}",)
        self.equilibrium, self.axes, self.records = base.equilibrium, base.axes, base.records
        methods = methods_of(self)
        why = f"ignores the added constraints and terms; use {' or '.join(methods)}"
        refusals = {name: f"{name} {why}" for name in known.methods}
        if not any("closed-form" in method.engines for method in methods.values()):
            refusals["closed-form"] = f"the closed-form engine {why}, on cvxpy"
        self.definition = Definition(
            model=Extended,
            summary=known.summary,
            methods=methods,
            refusals=refusals,
            repairs_start=True,
            builders=lambda: {n: partial(_amended, known.builders()[n]) for n in known.joint},
            joint=known.joint,
            plots={name: partial(_base_panel, panel, base) for name, panel in known.plots.items()},
            simulate=None if without or not known.simulate else _base_simulation(known.simulate),
        )

    def without_terms(self) -> Problem:
        return Extended(self.base, self.constraints.parts, {}, self.without) if self.terms else self

    def current(self) -> Self:
        """Read the additions again, as a `cvxpy.Parameter` in them may have a new value."""
        return type(self)(self.base, self.constraints.parts, self.terms, self.without)

    def objective(self, point: Point) -> float:
        return self.base.objective(point) + sum(parts.term_values(self.terms, point).values())

    def violations(self, point: Point) -> dict[str, float]:
        kept = {k: v for k, v in self.base.violations(point).items() if k not in self.without}
        return kept | self.constraints.violations(point)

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
        metrics = self.base.metrics_beside(point, dict.fromkeys(self.base.optimality_metrics))
        metrics = {k: v for k, v in metrics.items() if k not in self.base.optimality_metrics}
        if self.terms:
            metrics |= {"base_objective": self.base.objective(point)}
            metrics |= {"terms": parts.term_values(self.terms, point)}
        return metrics

    def amend(self, form: Formulation, at: Point) -> Formulation:
        """Add the constraints and terms to a subproblem. What it does not move stays constant."""
        named = Named(parts.constants(at) | dict(form.variables))
        constraints = {k: c for k, c in form.constraints.items() if k not in self.without}
        for label in {*form.terms, *constraints} & {*self.terms, *self.constraints.parts}:
            raise InputError(f"label {label!r}: {self.base.name} already uses it; choose another")
        units = dict(form.units)
        for label, part in self.constraints.parts.items():
            if (constraint := part(named)).variables():
                constraints[label], units[label] = self.constraints.scaled(label, constraint)
        terms = {**form.terms, **{label: term(named) for label, term in self.terms.items()}}
        return replace(form, terms=terms, constraints=constraints, units=units)


def _labels(without: Iterable[str] | None) -> tuple[str, ...]:
    listed = isinstance(without, Iterable) and not isinstance(without, str)
    labels: list[Any] = [] if without is None else list(without) if listed else [None]
    if not all(isinstance(label, str) for label in labels):
        raise InputError(f'without: expected a list of labels, like ["capacity"]; got {without!r}')
    return tuple(dict.fromkeys(labels))


def _check_labels(base: Problem, start: Point, added: list[str], without: Sequence[str]) -> None:
    built_in = base.violations(start)
    for label in added:
        if label in built_in and label not in without:
            raise InputError(
                f"label {label!r}: {base.name} already uses it; choose another, or replace that "
                f"constraint with without=[{label!r}]"
            )
    if not without:
        return
    if definition_of(base).amendable:
        raise InputError(f"without: the methods of {base.name} need all of its constraints")
    stated = {k for block in joint_subproblems(base) for k in block.at(start).constraints}
    for label in without:
        if label not in built_in:
            raise unknown(f"{base.name} constraint", label, built_in)
        if label not in stated:
            raise InputError(
                f"without: {label!r} is built into the variables of {base.name}, so it cannot be "
                f"dropped; choose from {', '.join(k for k in built_in if k in stated)}"
            )


def _amended(builder: Callable[..., Subproblem[Any]], problem: Extended) -> Subproblem[Any]:
    subproblem: Any = builder(problem.base)
    if problem.without:  # a family's repair of solver noise would impose them again
        subproblem.recover = partial(Subproblem.recover, subproblem)
    return subproblem.amend(*subproblem.amendments, problem.amend)


def _base_simulation(simulate: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(simulate)
    def of_base(problem: Extended, *arguments: Any, **options: Any) -> Any:
        return simulate(problem.base, *arguments, **options)

    return of_base


def _base_panel(
    panel: Callable[[Any, Result], None], base: Problem, ax: Any, result: Result
) -> None:
    panel(ax, replace(result, model=base))
