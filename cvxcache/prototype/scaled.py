"""Subproblems that are solved at their natural scales, whatever units they were written in."""

from abc import abstractmethod
from dataclasses import replace
from time import perf_counter

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcache.core import conic
from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.fields import Array
from cvxcache.core.problem import FEASIBILITY, Point, Sense
from cvxcache.core.subproblem import Formulation, P, Solution, Subproblem
from cvxcache.prototype.symbolic.cones import ATTEMPTS, Conic
from cvxcache.prototype.symbolic.intervals import implied_box
from cvxcache.prototype.symbolic.lowering import lower, value_of, variables_of
from cvxcache.prototype.symbolic.model import Model, by_label
from cvxcache.prototype.symbolic.scaling import State, magnitudes
from cvxcache.prototype.symbolic.steps import SETTLED, Stepper, snapped

NOISE = 1e-8
"""How far a conic optimum may be off, beside the largest term of its cost."""


class Scaled(Subproblem[P]):
    """A subproblem that `audit` can probe at its own scales."""

    relaxed: tuple[str, ...] = ()
    """The labels of the problem's constraints that it does not claim to keep."""

    @abstractmethod
    def region(self) -> Model | None:
        """Return its conic model at the iterate, or None if it has none of this kind."""

    @abstractmethod
    def value_at(self, point: Point) -> float:
        """Return the surrogate's value at a point, or NaN where it has none."""

    noise = 0.0
    """How far a value from `value_at` may be off, where a solver gives it."""


def pinned(model: Model, point: Point, slack: float = 0.0) -> tuple[float, Array]:
    """Return a model's optimum, in the user's sense, and its coordinates, with `point` held.

    The value is NaN where there is none. With `slack`, the point may stray by that share of its
    scales, and any feasible solution will do.
    """
    state, found = model.state, replace(model.conic, whole=None)
    layout, moved, u = state.program.layout, model.coordinates, np.zeros(len(found.cost))
    held = np.flatnonzero(layout.mask(point.keys() & layout.variables.keys())[moved])
    u[held] = ((layout.coordinates(point) - state.x)[moved] / model.scales[moved])[held]
    rest = np.setdiff1d(np.arange(len(u)), [] if slack else held)
    if slack:
        picks = sparse.eye_array(len(u), format="csr")[held]
        ends = np.concatenate([-u[held], u[held]]) + slack
        found = replace(found, cost=0 * u).narrowed("nonneg", sparse.vstack([picks, -picks]), ends)
    else:
        offset = found.offset + found.matrix @ u
        found = Conic(found.cost[rest], 0 * u[rest], found.matrix[:, rest], offset, found.cones)
    if len(rest):
        for settings in ATTEMPTS:
            if (answer := found.solve(**settings)).status == "Solved":
                break
        u[rest] = answer.u if answer.solved else np.nan
    return state.program.sign * model.value(u), model.point(u)


def lowered(form: Formulation, sense: Sense, at: Point, typical: Point | None = None) -> State:
    """Return a formulation's program at a point. Any further variable is at its last value."""
    variables = _variables(form)
    program = lower(sense, form.terms, form.constraints, variables)
    program = program.boxed(*implied_box(program, rounds=1))
    named = {name for name, x in variables.items() if form.variables.get(name) is x}
    values = {name: at[name] if name in named else value_of(x) for name, x in variables.items()}
    x = program.layout.coordinates(
        {name: value for name, value in values.items() if value is not None}
    )
    return State(
        program, x, magnitudes(program.layout, {k: typical[k] for k in named} if typical else {})
    )


def _variables(form: Formulation) -> dict[str, cp.Variable]:
    named = {name: x for name, x in form.variables.items() if isinstance(x, cp.Variable)}
    return variables_of(
        [*form.terms.values(), *form.constraints.values(), *form.variables.values()], named
    )


def solve_scaled(
    subproblem: Subproblem[P], state: State, solver: str | None, time_limit: float
) -> Solution:
    """Solve a subproblem through its program `state`. Its CVXPY variables get their values."""
    form, program = subproblem.formulation, state.program
    stepper = Stepper(solver and conic.solver_name(solver), perf_counter() + time_limit)
    move, doubt = stepper.settle(state.rounded())
    if (
        move.state.violation <= FEASIBILITY
        and (found := stepper.further(move.state)) is not move.state
    ):
        move, doubt = stepper.settle(found)
    if "SCIP" in move.answer.status and "SCIP" not in cp.installed_solvers():
        raise InputError(
            "surrogate: has integers and is not linear, which needs SCIP: pip install pyscipopt"
        )
    if move.state.violation > FEASIBILITY:
        label = max(move.state.violations, key=move.state.violations.__getitem__, default="")
        failure = conic.Infeasible if "Infeasible" in move.answer.status else SolverError
        raise failure(
            f"no point of the subproblem was found that meets {label!r} ({move.answer.status})"
        )
    final = snapped(move.state, 1e-9)
    values = program.layout.point(final.x)
    for name, x in _variables(form).items():
        x.save_value(values[name])
    prices = (
        by_label(program, move.model.prices(move.answer)) if move.answer.duals is not None else {}
    )
    return Solution(
        point=subproblem.recover(
            {name: np.array(value_of(x)) for name, x in form.variables.items()}
        ),
        objective=program.sign * final.value,
        multipliers={label: price / form.units.get(label, 1.0) for label, price in prices.items()},
        solver=move.answer.solver,
        accurate=doubt <= SETTLED,
        doubt=doubt,
        fallback=None,
    )
