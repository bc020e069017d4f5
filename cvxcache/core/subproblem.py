"""The convex subproblem: built once from labelled parts, then moved from iterate to iterate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, Generic, Literal, Self, TypeVar

import cvxpy as cp
import numpy as np

from cvxcache.core import conic, explanation
from cvxcache.core.curvature import check_rules
from cvxcache.core.errors import SolverError
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point, Problem, improvement
from cvxcache.core.run import OutOfTime

P = TypeVar("P", bound=Problem)


@dataclass(frozen=True, kw_only=True)
class Formulation:
    """What a builder emits.

    Attributes
    ----------
    terms
        Labelled parts of the objective, in the true objective's units and sense, constants
        included. Their sum is optimised.
    constraints
        Labelled as in the model's `violations`, where they are the same constraint.
    variables
        The point's arrays as CVXPY expressions in the user's units, whatever scaled or
        logarithmic variables lie beneath.
    scale
        The solver sees `scale` times the objective.
    units
        By label, how many of the user's units one unit of a scaled constraint stands for.
    equations
        By label, the paper's equation numbers.
    gp
        Solve as a geometric program (`gp=True`).
    """

    terms: Mapping[str, cp.Expression]
    constraints: Mapping[str, cp.Constraint]
    variables: Mapping[str, cp.Expression]
    scale: float = 1.0
    units: Mapping[str, float | Array] = field(default_factory=dict)
    equations: Mapping[str, str] = field(default_factory=dict)
    gp: bool = False

    @property
    def objective(self) -> cp.Expression:
        """The sum of the terms."""
        first, *rest = map(cp.Expression.cast_to_const, self.terms.values())
        return sum(rest, first)


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A solved subproblem.

    `multipliers` gives, by label, how much the objective improves for one more unit on the
    constraint's slack side (its right side, for an equality), in the user's units. It is empty
    where the solver gives no duals, as SCIP, and for integer and geometric programs.
    """

    point: Point
    objective: float
    multipliers: Mapping[str, Array]
    solver: str
    accurate: bool
    fallback: str | None
    doubt: float | None = None
    """How far the objective may be from the optimum, relatively, where duality was checked."""


class Subproblem(ABC, Generic[P]):
    """A builder of one convex subproblem, at any iterate.

    A subclass computes `coefficients` in NumPy and writes `formulate` once. The coefficients
    reach it as CVXPY parameters, so that the problem compiles once, or as constants where
    rebuilding costs less. After `at`, `problem` is the real `cvxpy.Problem`.
    """

    nonneg: tuple[str, ...] = ()
    """The coefficients whose sign the curvature rules need."""
    kind: Literal["bound", "tangent", "other"] = "other"
    """"tangent": equal to the true problem to first order at the iterate. "bound": that, and
    nowhere better than the truth, so a full step is monotone. "other": no such claim."""
    solver = "CLARABEL"
    """The solver to use where the caller names none."""
    solver_options: Mapping[str, dict[str, Any]] = {}
    """Further settings, by solver."""
    parameter_limit = 10_000
    """Above this many coefficients, compiling with parameters costs more than rebuilding."""

    amendments: tuple[Callable[[Formulation, Point], Formulation], ...] = ()
    formulation: Formulation
    problem: cp.Problem
    point: Point

    def __init__(self, model: P, *, parametrised: bool | None = None) -> None:
        self.model = model
        self.parametrised = parametrised
        self._parameters: dict[str, cp.Parameter] | None = None

    @abstractmethod
    def coefficients(self, point: Point) -> Mapping[str, Any]:
        """Return every number that depends on the iterate, with shapes that do not."""

    @abstractmethod
    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        """Write the subproblem in terms of the coefficients `c`."""

    def recover(self, values: Mapping[str, Array]) -> Point:
        """Return the next point from the named variables' values. Repair solver noise here."""
        return {**self.point, **values}

    @property
    def variables(self) -> Mapping[str, cp.Expression]:
        """The named variables, in the user's units."""
        return self.formulation.variables

    @property
    def constraints(self) -> Mapping[str, cp.Constraint]:
        """The constraints, by label."""
        return self.formulation.constraints

    def amend(self, *amendments: Callable[[Formulation, Point], Formulation]) -> Self:
        """Pass each later formulation, with its iterate, through these functions in turn."""
        self.amendments, self.parametrised = amendments, False
        return self

    def explain(self) -> str:
        """Return the variables, labelled parts, curvature, cones and size, in words."""
        return explanation.explain(self)

    def at(self, point: Point) -> Self:
        """Move the subproblem to the iterate `point`."""
        self.point = point
        values = self.coefficients(point)
        if self.parametrised is None:
            self.parametrised = sum(map(np.size, values.values())) <= self.parameter_limit
        if not self.parametrised:
            self._build(values)
            return self
        parameters = self._parameters
        if parameters is None:
            parameters = {
                name: cp.Parameter(np.shape(value), name=name, **self._attributes(name, value))
                for name, value in values.items()
            }
        for name, parameter in parameters.items():
            parameter.value = values[name]
        if self._parameters is None:
            self._build(parameters)
            self._parameters = parameters
        return self

    def solve(
        self, *, solver: str | None = None, time_limit: float = math.inf, fall_back: bool = True
    ) -> Solution:
        """Solve at the current iterate. Without `fall_back`, no other solver is tried."""
        form = self.formulation
        name = conic.solver_name(solver or self.solver)
        if self.problem.is_mixed_integer() and name in ("CLARABEL", "SCS"):
            name = "HIGHS"
        began = perf_counter()
        try:
            report = conic.solve(
                self.problem,
                name,
                gp=form.gp,
                time_limit=time_limit,
                descends=self._descends,
                fall_back=fall_back,
                options=dict(self.solver_options),
            )
        except SolverError:
            if perf_counter() - began >= time_limit:
                raise OutOfTime from None
            raise
        scale = form.scale * report.rescaled
        multipliers = {
            label: np.asarray(constraint.dual_value) / (scale * form.units.get(label, 1.0))
            for label, constraint in form.constraints.items()
            if isinstance(constraint.dual_value, np.ndarray | float)
            and report.duals
            and not form.gp
        }
        return Solution(
            objective=self._value(),
            point=self.recover({key: np.array(x.value) for key, x in form.variables.items()}),
            multipliers=multipliers,
            solver=report.solver,
            accurate=report.accurate,
            fallback=report.fallback,
        )

    def _attributes(self, name: str, value: Any) -> dict[str, bool]:
        return {"nonneg": name in self.nonneg, "complex": bool(np.iscomplexobj(value))}

    def _build(self, coefficients: Mapping[str, Any]) -> None:
        form = self.formulate(coefficients)
        for amend in self.amendments:
            form = amend(form, self.point)
        check_rules(form.terms, form.constraints, self.model.sense, gp=form.gp)
        goal = cp.Maximize if self.model.sense == "max" else cp.Minimize
        self.formulation = form
        self.problem = cp.Problem(
            goal(form.scale * form.objective), list(form.constraints.values())
        )

    def _value(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.problem.objective.value) / self.formulation.scale

    def _descends(self) -> bool:
        """Tell whether the answer is as good as the iterate, which a tight surrogate admits."""
        if self.kind == "other" or self.amendments:
            return math.isfinite(self._value())
        here = self.model.objective(self.point)
        return improvement(self.model.sense, self._value(), here) >= -1e-7
