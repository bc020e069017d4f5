"""Subproblems that are solved at their natural scales, whatever units they were written in."""

import math
from abc import abstractmethod
from dataclasses import replace
from time import perf_counter

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcache.core import conic
from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.problem import FEASIBILITY, Point, Sense
from cvxcache.core.subproblem import Formulation, P, Solution, Subproblem
from cvxcache.prototype.symbolic.cones import ATTEMPTS, Answer, Conic
from cvxcache.prototype.symbolic.intervals import implied_box
from cvxcache.prototype.symbolic.lowering import lower, variables_of
from cvxcache.prototype.symbolic.model import Model, by_label
from cvxcache.prototype.symbolic.scaling import State, magnitudes
from cvxcache.prototype.symbolic.steps import SETTLED, Stepper, snapped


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

    @staticmethod
    def pinned(model: Model, point: Point, slack: float = 0.0) -> float:
        """Return a model's optimum, in the user's sense, with the named variables held.

        They may stray by `slack` of their scales.
        """
        state, found = model.state, model.conic
        layout, moved = state.program.layout, model.coordinates
        held = np.flatnonzero(layout.mask(point.keys() & layout.variables.keys())[moved])
        changes = ((layout.coordinates(point) - state.x)[moved] / model.scales[moved])[held]
        picks = sparse.eye_array(len(found.cost), format="csr")[held]
        if slack:
            found = found.narrowed(
                "nonneg",
                sparse.vstack([picks, -picks]),
                np.concatenate([-changes, changes]) + slack,
            )
            found = replace(found, cost=0 * found.cost)
        else:
            rest = np.setdiff1d(np.arange(len(found.cost)), held)
            found = Conic(
                found.cost[rest],
                found.proximal[rest],
                found.matrix[:, rest],
                found.offset + found.matrix[:, held] @ changes,
                found.cones,
            )
        for settings in ATTEMPTS:
            answer = (
                replace(found, whole=None).solve(**settings)
                if len(found.cost)
                else Answer("Solved", found.cost, None)
            )
            if answer.status == "Solved":
                break
        if not answer.solved:
            return math.nan
        u = (
            answer.u
            if slack
            else np.concatenate([changes, answer.u])[np.argsort(np.concatenate([held, rest]))]
        )
        return state.program.sign * model.value(u)


def lowered(form: Formulation, sense: Sense, at: Point, typical: Point | None = None) -> State:
    """Return a formulation's program at a point. Any further variable is at its last value."""
    variables = _variables(form)
    program = lower(sense, form.terms, form.constraints, variables)
    program = program.boxed(*implied_box(program, rounds=1))
    named = {name for name, x in variables.items() if form.variables.get(name) is x}
    values = {name: at[name] if name in named else x.value for name, x in variables.items()}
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
        point=subproblem.recover({name: np.array(x.value) for name, x in form.variables.items()}),
        objective=program.sign * final.value,
        multipliers={label: price / form.units.get(label, 1.0) for label, price in prices.items()},
        solver=move.answer.solver,
        accurate=doubt <= SETTLED,
        doubt=doubt,
        fallback=None,
    )
