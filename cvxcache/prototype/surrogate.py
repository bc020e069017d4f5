"""The surrogate that a user gave to `define`, rebuilt at each iterate."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import cvxpy as cp
import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.problem import Point, Problem
from cvxcache.core.subproblem import Formulation, Solution
from cvxcache.prototype import parts
from cvxcache.prototype.parts import Named, Part
from cvxcache.prototype.scaled import NOISE, Scaled, lowered, pinned, solve_scaled
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.model import Model
from cvxcache.prototype.symbolic.scaling import State

Surrogate = Callable[[Mapping[str, cp.Expression], Point], Any]
Kind = Literal["bound", "tangent", "dinkelbach"]


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What one subproblem is made from. Only the variables of `block` move."""

    function: Surrogate
    block: Sequence[str]
    variables: Mapping[str, cp.Variable]
    constraints: Mapping[str, Part]
    terms: Mapping[str, Part]
    kind: Kind
    gp: bool
    start: Point


class UserSurrogate(Scaled[Problem]):
    """The surrogate that was given to `define`, rebuilt at each iterate."""

    def __init__(self, recipe: Recipe, model: Problem, shared: bool = False) -> None:
        super().__init__(model, parametrised=False)
        self.recipe, self.kind = recipe, "tangent" if recipe.kind == "tangent" else "bound"
        self._moving = {name: recipe.variables[name] for name in recipe.block}
        if not shared:
            self._moving = {name: parts.twin(x, name) for name, x in self._moving.items()}
        self._joint = len(self._moving) == len(recipe.variables)
        self._true: dict[str, cp.Constraint] = {}
        self._built: list[Any] = []
        self._ratio: cp.Expression | None = None

    def at(self, point: Point) -> Self:
        if self._built != (
            stamp := [self.amendments, *(x.tobytes() for x in map(np.asarray, point.values()))]
        ):
            self._built = []
            for key in ("state", "_quotient"):
                vars(self).pop(key, None)
            super().at(point)
            _, self._built = self.state, stamp  # a coefficient that is not finite shows now
        return self

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        return point

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        recipe = self.recipe
        named = Named(
            parts.constants({k: x for k, x in c.items() if k not in self._moving}) | self._moving
        )
        given = parts.called("surrogate", recipe.function, named, Named(c))
        if recipe.kind == "dinkelbach":
            given = self._dinkelbach(given, c)
        given = given if isinstance(given, Mapping) else {"objective": given}
        own = {label: part for label, part in given.items() if isinstance(part, cp.Constraint)}
        terms = {label: part for label, part in given.items() if label not in own}
        if not terms or any(isinstance(t, list | tuple | str) or t is None for t in terms.values()):
            raise InputError(
                "surrogate: must return a CVXPY expression, or a dictionary of labelled "
                "expressions and constraints with at least one expression"
            )
        terms |= {label: parts.term(label, part, named) for label, part in recipe.terms.items()}
        if not (self._joint and self._true):
            stated = {
                k: parts.constraint(k, part, named)
                for k, part in recipe.constraints.items()
                if k not in own
            }
            self._true = {label: c for label, c in stated.items() if c.variables()}
        size = abs(self.model.objective(c))
        return Formulation(
            terms=terms,
            constraints=self._true | own,
            variables=self._moving,
            scale=1 / size
            if 0 < size < np.inf and not 1e-2 < size < 1e3 and not recipe.gp
            else 1.0,
            gp=recipe.gp,
        )

    @cached_property
    def state(self) -> State | None:
        """Its program at the iterate. None if only CVXPY can take it, as with `gp`."""
        with suppress(Unsupported):
            if not self.recipe.gp:
                return lowered(self.formulation, self.model.sense, self.point, self.recipe.start)
        return None

    def solve(
        self, *, solver: str | None = None, time_limit: float = math.inf, fall_back: bool = True
    ) -> Solution:
        with suppress(Unsupported):
            if self.state is not None:
                return solve_scaled(self, self.state, solver, time_limit)
        for name, x in self._moving.items():  # one that nothing uses gets no value
            x.save_value(self.point[name])
        found = super().solve(solver=solver, time_limit=time_limit, fall_back=fall_back)
        if self.recipe.gp:
            return found
        return replace(
            found,
            fallback=found.fallback
            or "an atom of the surrogate has no rule, so it was solved unscaled",
        )

    def region(self) -> Model | None:
        if self.state is None:
            return None
        return Model(self.state.rounded(), integral=True)

    def value_at(self, point: Point) -> float:
        state = self._quotient
        layout = state.program.layout
        if layout.variables.keys() - self._moving.keys():
            model = Model(state)
            self.noise = NOISE * model.unit
            return pinned(model, {name: point[name] for name in self._moving})[0]
        return state.program.sign * State(state.program, layout.coordinates(point)).value

    @cached_property
    def _quotient(self) -> State:
        """What stands in for the objective: for Dinkelbach's step, the ratio itself."""
        assert self.state is not None
        if self._ratio is None:
            return self.state
        return lowered(
            replace(self.formulation, terms={"ratio": self._ratio}), self.model.sense, self.point
        )

    def _dinkelbach(self, given: Any, at: Point) -> dict[str, Any]:
        """Return λ + (top - λ·bottom) / bottom₀, at its worst over the ratios.

        That equals the ratio λ at the iterate, shares its slope, and is better than λ just where
        the ratio is. For several ratios it is the step of Crouzeix, Ferland and Schaible.
        """
        if isinstance(given, tuple) and len(given) == 2:
            given = dict(zip(("numerator", "denominator"), given, strict=True))
        if not isinstance(given, Mapping) or not {"numerator", "denominator"} <= given.keys():
            raise InputError(
                'surrogate: with kind="dinkelbach", must return the pair (numerator, '
                "denominator), or a dictionary with those two labels"
            )
        rest = dict(given)
        top, bottom = (
            cp.Expression.cast_to_const(rest.pop(k)) for k in ("numerator", "denominator")
        )
        if self.recipe.terms or not all(isinstance(part, cp.Constraint) for part in rest.values()):
            raise InputError(
                "Dinkelbach's method takes no term beside its ratio; put it over the same "
                "denominator"
            )
        here = parts.value_at(bottom, self._moving, at)
        if not (here > 0).all():
            raise InputError(
                f"surrogate: the denominator must be positive, and is {here.min():.3g} at the "
                "iterate"
            )
        level, worst = self.model.objective(at), cp.min if self.model.sense == "max" else cp.max
        self._ratio = worst(top / bottom)
        step = cp.multiply(1 / here, top) - cp.multiply(level / here, bottom)
        return {"Dinkelbach's step": level + (cp.sum if step.size == 1 else worst)(step), **rest}
