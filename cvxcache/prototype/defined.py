"""A problem stated by a NumPy objective, CVXPY constraints and the user's own surrogates."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import cvxpy as cp
import numpy as np

from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point, Problem, Sense, is_feasible
from cvxcache.core.registry import Definition, Method
from cvxcache.core.run import Run
from cvxcache.prototype import differences, parts
from cvxcache.prototype.differences import Verdict
from cvxcache.prototype.driver import EARNED, earned, penalty_phase, sca, swept
from cvxcache.prototype.own import Lowered, relabelled
from cvxcache.prototype.parts import Named, Part
from cvxcache.prototype.scaled import lowered, pinned
from cvxcache.prototype.sensitivity import subproblem_prices
from cvxcache.prototype.surrogate import Kind, Recipe, Surrogate, UserSurrogate
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.intervals import implied_box
from cvxcache.prototype.symbolic.lowering import lower, variables_of
from cvxcache.prototype.symbolic.model import Model, by_label
from cvxcache.prototype.symbolic.scaling import State, magnitudes
from cvxcache.prototype.symbolic.starts import scattered
from cvxcache.prototype.symbolic.steps import Stepper

_DRAWS = 8


@dataclass(frozen=True, kw_only=True)
class Parts:
    """The checked arguments of `define`, and any `terms` that `extend` added."""

    name: str
    sense: Sense
    objective: Callable[[Point], float]
    surrogates: Mapping[tuple[str, ...], Surrogate]
    variables: Mapping[str, cp.Variable]
    start: Point
    constraints: Mapping[str, Part]
    random_start: Callable[[np.random.Generator], Mapping[str, Any]] | None
    kind: Kind
    gp: bool
    terms: Mapping[str, Part]
    extended: bool = False
    question: str = ""
    """What the user must settle before the problem can be solved."""


class Defined(Lowered):
    """See `define`. Its program is the true constraints, with scales from the surrogate too."""

    def __init__(self, given: Parts) -> None:
        self.given, self.name, self.sense = given, given.name, given.sense
        recipe = partial(
            Recipe,
            **{
                k: getattr(given, k)
                for k in ("variables", "constraints", "terms", "kind", "gp", "start")
            },
        )
        builders = {
            "surrogate" if len(given.surrogates) == 1 else ", ".join(block): partial(
                UserSurrogate, recipe(function=function, block=block)
            )
            for block, function in given.surrogates.items()
        }
        self.objective(given.start)  # a mistake in any function shows now, by its label
        self._builders = builders
        first = {name: build(self, shared=True).at(given.start) for name, build in builders.items()}
        self._lower({name: block.formulation.objective for name, block in first.items()})
        used = variables_of([block.problem for block in first.values()], {}).values()
        for name in given.variables.keys() - {x.name() for x in used}:
            self.remarks += (f"no surrogate or constraint uses {name!r}, so it stays as it starts",)
        method = Method(sca, ("cvxpy",), tuple(builders))
        self.definition = Definition(
            model=Defined,
            summary=given.name,
            methods=dict.fromkeys(["best"] * given.extended + ["sca"], method),
            repairs_start=True,
            builders=partial(dict, builders),
            joint=tuple(builders),
            plots=self.panels(),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Defined, (self.given,)

    def current(self) -> Self:
        if self.given.question:
            raise InputError(self.given.question)
        return self

    def restated(
        self, constraints: Mapping[str, Part], terms: Mapping[str, Part], without: Sequence[str]
    ) -> Problem:
        given = self.given
        return Defined(
            replace(
                given,
                name=given.name if given.extended else f"{given.name} (extended)",
                constraints=relabelled(given.constraints, constraints, without),
                terms=relabelled(given.terms, terms),
                extended=True,
            )
        )

    def objective(self, point: Point) -> float:
        value = np.asarray(parts.called("objective", self.given.objective, Named(point)))
        if value.size != 1 or value.dtype.kind not in "iuf":
            raise InputError("objective: must return one real number, computed with NumPy")
        return float(value.item()) + sum(parts.term_values(self.given.terms, point).values())

    def violations(self, point: Point) -> dict[str, float]:
        found = super().violations(point)
        with np.errstate(all="ignore"):
            for label in self._foreign:
                found[label] = float(
                    np.max(self.given.constraints[label](parts.constants(point)).violation())
                )
        return found

    def start(self, rng: np.random.Generator | None = None) -> Point:
        given = self.given
        if rng is None:
            return given.start
        if given.random_start is not None:
            return self.decode(parts.called("random_start", given.random_start, rng))
        around = self.state(given.start)
        for attempt in range(_DRAWS):
            x = scattered(around, rng)
            if 2 * attempt >= _DRAWS:  # the objective's domain seems to depend on the signs
                x = np.abs(x) * np.where(around.x < 0, -1, 1)
            with suppress(InputError):
                x = Stepper().repaired(around.moved(x)).x
                point = self.point(around.moved(np.where(self.program.layout.whole, x.round(), x)))
                if math.isfinite(self.objective(point)) and all(
                    build(self).at(point) for build in self._builders.values()
                ):
                    return point
        return given.start

    def feasible_start(self, run: Run, start: Point) -> Point:
        if self._foreign or self.program.layout.whole.any():
            return penalty_phase(run, start)
        try:
            return super().feasible_start(run, start)
        except Unsupported:
            return penalty_phase(run, start)

    def stationarity(self, point: Point) -> float | None:
        run, here = Run(problem=self), self.objective(point)
        left = self.gain_left(point, run)
        with suppress(SolverError, InputError):  # a step that truly gains settles the matter
            found = swept(run, [build(self) for build in self._builders.values()], point)
            size = max(abs(here), self.floor(point), 1e-300)
            change = self.program.sign * (here - self.objective(found)) / size
            if is_feasible(self, found) and change > (self.stationary if left is None else left):
                return change
        return left

    def gain_left(self, point: Point, run: Run) -> float | None:
        stepper = Stepper.of(run)
        left = self._by_gradient(stepper, point).left
        if not earned(run, left) and len(self._builders) == 1:
            with suppress(InputError):
                left = min(left, self._by_surrogate(stepper, point))
        return left if math.isfinite(left) else None

    def prices(self, point: Point) -> dict[str, Array]:
        verdict = self._by_gradient(Stepper(), point)
        if verdict.left <= self.stationary:
            return by_label(self.program, verdict.prices)
        return subproblem_prices(self, point)

    def _by_gradient(self, stepper: Stepper, point: Point) -> Verdict:
        state, verdict = self.state(point), Verdict(math.inf, np.zeros(0))
        if not self._foreign and len(state.x) <= differences.MOST_COORDINATES:
            for step in differences.STEPS:
                found = differences.by_gradient(stepper, self._cost, state, step)
                verdict = found if found.left < verdict.left else verdict
                if verdict.left <= EARNED:
                    break
        return verdict

    def _by_surrogate(self, stepper: Stepper, point: Point) -> float:
        """Take only the surrogate's objective, with any variables of its own optimised out."""
        (build,), named = self._builders.values(), self.given.variables
        form, truth = build(self, shared=True).at(point).formulation, self.state(point)
        if form.gp or self._foreign:
            return math.inf
        lifting = {
            label: c
            for label, c in form.constraints.items()
            if label not in self._stated and len(variables_of([c], named)) > len(named)
        }
        inner, whole = (
            lowered(replace(form, constraints=rules), self.sense, point, self.given.start)
            for rules in (lifting, lifting | self._stated)
        )
        layout, model = self.program.layout, Model(inner) if len(inner.x) > len(truth.x) else None

        def own(x: Array) -> float:
            if model is None:
                return State(inner.program, x).value
            return self.program.sign * pinned(model, layout.point(x))[0]

        whole = (
            whole if model is None else State(whole.program, pinned(model, point)[1], whole.typical)
        )
        return differences.by_surrogate(stepper, self._cost, own, truth, whole)

    def _scales(self, x: Array) -> Array:
        if self.given.gp and (x > 0).all():
            return x
        return State(self._guide, x, self._typical).scales[: len(x)]

    def _lower(self, terms: Mapping[str, Any]) -> None:
        variables, self._foreign = self.given.variables, list[str]()
        stated = {
            k: parts.constraint(k, part, Named(variables))
            for k, part in self.given.constraints.items()
        }
        for label, constraint in stated.items():
            if len(variables_of([constraint], variables)) > len(variables):
                raise InputError(
                    f"constraint {label!r}: has a variable of its own; list it in `start`"
                )
        program_of = partial(
            lower,
            self.sense,
            variables=variables,
            polynomial=not all(c.is_dcp() for c in stated.values()),
        )
        try:
            first = program_of({}, stated)
        except Unsupported:
            self._foreign = [
                k for k, c in stated.items() if not _has_rules(partial(program_of, {}, {k: c}))
            ]
            stated = {k: c for k, c in stated.items() if k not in self._foreign}
            first = program_of({}, stated)
        self._stated = stated
        self.program = self._guide = first.boxed(*implied_box(first))
        with suppress(Unsupported):
            if len(variables_of(terms.values(), variables)) == len(variables):
                self._guide = program_of(terms, stated, box=self.program.box)
        self._typical, self.scales = magnitudes(first.layout, self.given.start), self._scales


def _has_rules(attempt: Callable[[], object]) -> bool:
    try:
        attempt()
    except Unsupported:
        return False
    return True
