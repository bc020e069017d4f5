"""The derived surrogate of a typed problem, as a subproblem like the others."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import Any, Self

import cvxpy as cp
import numpy as np

from cvxcache.core import conic
from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation, Solution
from cvxcache.prototype.scaled import NOISE, Scaled, pinned
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.model import Model, by_label
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import Stepper
from cvxcache.prototype.typed import explanation
from cvxcache.prototype.typed.descent import first_prices, soft_rows
from cvxcache.prototype.typed.statement import Statement


class Derived(Scaled[Statement]):
    """The surrogate that the rules derive. `block` numbers the variables that move, from 0."""

    kind = "bound"

    def __init__(self, model: Statement, *, block: int | None = None) -> None:
        super().__init__(model, parametrised=False)
        if block is not None and block not in range(len(model.blocks)):
            raise InputError(f"block: expected a number from 0 to {len(model.blocks) - 1}")
        self.free = None if block is None else model.blocks[block].free
        soft = np.isin(np.arange(len(model.program.rows)), soft_rows(model.program))
        self.relaxed = tuple(c.label for c in model.program.conditions if soft[c.rows].any())
        self.relaxed += tuple(f"{v.name} is whole" for v in model.program.layout if v.whole.any())

    def at(self, point: Point) -> Self:
        self.point, self.state = point, self.model.state(point)
        weights = first_prices(self.state, soft_rows(self.state.program))
        self.convex = Model(self.state, free=self.free, weights=weights)
        self.noise = NOISE * self.convex.unit * (weights is None)
        for key in ("formulation", "problem", "_unconstrained"):
            vars(self).pop(key, None)
        return self

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        return point

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        model, program = self.convex, self.state.program
        u = cp.Variable(max(len(model.conic.cost), 1), name="scaled change")
        constraints, seen = {}, Counter[str]()
        for block, constraint in model.conic.constraints(u):
            label = block.label or f"{block.kind} cones of the rules"
            seen[label] += 1
            constraints[label if seen[label] == 1 else f"{label} ({seen[label]})"] = constraint
        moved = model.coordinates
        x = Linear(moved, np.arange(len(moved)), model.scales[moved], self.state.x)
        variables = {}
        for v in program.layout:
            form = x.mapped(v.form.rows, v.form.columns, v.form.values, len(v.form))
            real, imag = (
                cp.reshape(p.matrix(u.size) @ u + p.constant, v.shape, order="C")
                for p in form.parts()
            )
            variables[v.name] = real + 1j * imag if v.form.is_complex else real
        cost = np.resize(model.conic.cost, u.size) * model.unit
        objective = program.sign * (model.value(0 * model.conic.cost) + cost @ u)
        return Formulation(
            terms={"surrogate": objective},
            constraints=constraints,
            variables=variables,
            scale=1 / model.unit,
        )

    @cached_property
    def formulation(self) -> Formulation:  # type: ignore[override]
        """The surrogate in CVXPY, which is written only when it is asked for."""
        return self.formulate(self.point)

    @cached_property
    def problem(self) -> cp.Problem:
        """The `cvxpy.Problem`. Its variable is the scaled change; `variables` has the user's."""
        form = self.formulation
        return cp.Problem(
            type(self.model.typed.objective)(form.scale * form.objective),
            list(form.constraints.values()),
        )

    def solve(
        self, *, solver: str | None = None, time_limit: float = math.inf, fall_back: bool = True
    ) -> Solution:
        stepper = Stepper(solver and conic.solver_name(solver), perf_counter() + time_limit)
        move = stepper.move(self.convex)
        if not move.answer.solved:
            raise SolverError(
                f"the subproblem ended {move.answer.status}; give a feasible point as `at`"
            )
        if "formulation" in vars(self):
            self.problem.variables()[0].value = move.answer.u
        program = self.state.program
        return Solution(
            point=self.model.point(move.state),
            objective=program.sign * self.convex.value(move.answer.u),
            multipliers=by_label(program, self.convex.prices(move.answer))
            if move.answer.duals is not None
            else {},
            solver=move.answer.solver,
            accurate=move.answer.status == "Solved",
            fallback=None,
        )

    def explain(self, *, latex: bool = False) -> str:
        """Return each non-convex term with its rule and formula, as text or as LaTeX."""
        return explanation.explain(self.model, self.convex, latex=latex)

    def region(self) -> Model:
        program = self.state.program
        hard = tuple(c for c in program.conditions if c.label not in self.relaxed)
        return Model(
            State(replace(program, conditions=hard), self.state.x),
            free=self.free,
            weights=np.full(len(program.rows), np.nan),
        )

    def value_at(self, point: Point) -> float:
        return pinned(self._unconstrained, point)[0]

    @cached_property
    def _unconstrained(self) -> Model:
        state = State(replace(self.state.program, conditions=()), self.state.x)
        state.scales = self.state.scales
        return Model(state, free=self.free)
