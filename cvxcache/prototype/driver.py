"""SCA for any problem with `joint` builders: a penalty phase, then descent, from several starts."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Annotated, Any

import cvxpy as cp
import numpy as np
from pydantic import Field

from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.loop import Step, Update, blend, iterate, line_search
from cvxcache.core.problem import Point, Problem, Sense, improvement, is_feasible, violated
from cvxcache.core.run import Run
from cvxcache.core.subproblem import Formulation, Subproblem
from cvxcache.prototype.parts import Own, Stuck, is_comparison
from cvxcache.prototype.scaled import Scaled
from cvxcache.prototype.sensitivity import joint_subproblems, predicted_gain, solved

Starts = Annotated[int, Field(ge=1)]

EARNED = 1e-6
"""The relative gain that may be left near a point that is called `converged`."""
_TOLERANCES = 1e-8, 1e-11, 1e-14
_SHORT = 1, 1 - 1e-9, 1 - 1e-6, 0.999, 0.9
PENALTY_ITERATIONS = 30
_PENALTY_GROWTH, _PENALTY_CAP = 4.0, 1e6


def sca(problem: Problem, run: Run, *, starts: Starts = 1) -> Point:
    """Solve the convex surrogate again and again, after a penalty phase if one is needed."""
    return descend_from(run, [run.initial()], starts - 1)


def equilibrate(
    problem: Problem, run: Run, *, step: Annotated[float, Field(gt=0, le=1)] = 0.7
) -> Point:
    """Move all players `step` of the way to their responses, until none would gain by moving."""
    (responses,) = joint_subproblems(problem)

    def update(point: Point, k: int) -> Step:
        found = run.solve(responses, point)
        if not is_feasible(problem, point):
            return Step(found.point, np.inf)
        gain = improvement(problem.sense, found.objective, problem.objective(point))
        return Step(blend(point, found.point, step), gain)

    point = iterate(run, update, tolerance=1e-9, max_iterations=200, keep="last")
    if run.status != "converged":
        run.warn(f"not an equilibrium: allow more rounds, or set the option step={step / 2:g}")
    return point


def descend_from(
    run: Run, starts: Iterable[Point], random: int, spare: Point | None = None
) -> Point:
    """Run SCA from each start and from `random` further ones, and return the best point.

    The `spare` start is tried only if every other one fails.
    """
    problem, blocks = run.problem, joint_subproblems(run.problem)

    def sweep(point: Point, k: int) -> Point:
        point = swept(run, blocks, point)
        if broken := violated(problem, point):
            run.warn(
                f"a step violated the constraint {next(iter(broken))!r}, so its surrogate "
                "admits points that it does not; see cvxcache.audit"
            )
        return point

    failures: list[Exception] = []
    drawn, leading = (problem.start(run.rng) for _ in range(random)), None
    for number, start in enumerate(chain(starts, drawn), 1):
        before, phase = run.best, f"start {number}"
        try:
            if not is_feasible(problem, start):
                start = (
                    problem.feasible_start(run, start)
                    if isinstance(problem, Own)
                    else penalty_phase(run, start)
                )
            iterate(run, sweep, start, tolerance=_TOLERANCES[0], monotone=True, phase=phase)
        except (InputError, SolverError) as error:
            if number == 1 and not isinstance(error, Stuck | SolverError):
                raise
            failures.append(error)
        else:
            leading = (phase, run.status) if leading is None or run.best is not before else leading
    if len(failures) == number and spare is not None:
        return descend_from(run, [spare], 0)
    if run.best is None or leading is None:
        raise failures[0] if failures else SolverError("no step led to a feasible point")
    for failure in failures:
        run.note(f"a start was abandoned: {failure}")
    phase, run.status = leading
    _confirm(run, sweep, phase)
    return run.best[1]


def earned(run: Run, left: float | None) -> bool:
    """Tell whether so little gain is left that a run has converged."""
    return left is not None and left <= max(EARNED, 100 * (run.tolerance or 0))


def swept(run: Run, blocks: Sequence[Subproblem[Any]], point: Point) -> Point:
    """Return the point after one step on each subproblem."""
    for block in blocks:
        proposal = solved(run, block, point).point
        if block.kind == "bound" or block.problem.is_mixed_integer():
            size = 1.0
        else:
            size = line_search(run, point, proposal, 0)
        point = _short_of_the_edge(block, point, proposal, size)
    return point


def _short_of_the_edge(block: Subproblem[Any], point: Point, proposal: Point, size: float) -> Point:
    """Return a step's end, or a point a little before it if the surrogate does not exist there."""
    for share in _SHORT if isinstance(block, Scaled) else ():
        with suppress(InputError):
            found = blend(point, proposal, share * size)
            if math.isfinite(block.model.objective(found)):
                return block.at(found).point
    return blend(point, proposal, size)


def _confirm(run: Run, sweep: Update, phase: str) -> None:
    """Leave the status `converged` only if the true problem has no gain left at the best point."""
    problem, left, tested = run.problem, None, None
    for tolerance in (*_TOLERANCES[1:], None):
        if run.status != "converged" or run.best is None:
            return
        value, point = run.best
        if value == tested:
            break
        run.status, tested = "stalled", value
        left = (
            problem.gain_left(point, run)
            if isinstance(problem, Own)
            else predicted_gain(problem, point, run)
        )
        if earned(run, left):
            run.status = "converged"
            return
        if tolerance is not None:
            with suppress(SolverError):
                iterate(run, sweep, point, tolerance=tolerance, phase=phase)
    run.status = "stalled"
    if left is None:
        run.note("the steps stopped at a feasible point, whose stationarity could not be tested")
    else:
        run.note(
            f"the steps stopped at a feasible point that was not shown to be stationary: a "
            f"first-order model allows a relative gain of {left:.1g}; see cvxcache.audit"
        )


def penalty_phase(run: Run, start: Point) -> Point:
    """Return a feasible point, by charging more and more for the constraints that are violated."""
    problem, last = run.problem, start
    blocks = joint_subproblems(problem)
    own = [block.amendments for block in blocks]
    size = abs(problem.objective(start))
    size = size if 0 < size < np.inf else 1.0

    def update(point: Point, k: int) -> Step:
        nonlocal last
        weight = min(_PENALTY_GROWTH**k, _PENALTY_CAP)
        for block, amendments in zip(blocks, own, strict=True):
            if labels := list(violated(problem, point)):
                relax = partial(_relax, labels, problem.sense, size, weight)
                point = solved(run, block.amend(*amendments, relax), point).point
        last = point
        return Step(point, np.inf if violated(problem, point) else 0.0)

    iterate(run, update, start, max_iterations=PENALTY_ITERATIONS, phase="penalty")
    for label, violation in violated(problem, last).items():
        raise Stuck.on(label, violation)
    return last


def _relax(
    labels: Sequence[str], sense: Sense, size: float, weight: float, form: Formulation, at: Point
) -> Formulation:
    """Give the violated constraints a slack, which costs `weight` times the objective's size."""
    constraints: dict[str, Any] = dict(form.constraints)
    slacks = []
    for label in labels:
        constraint: Any = constraints.get(label)
        if is_comparison(constraint):
            slack = cp.Variable(constraint.shape, name=f"slack of {label}", pos=form.gp)
            sides = [constraint.args]
            if isinstance(constraint, cp.constraints.Equality):
                sides.append(constraint.args[::-1])
            for suffix, (low, high) in zip(("", " (from below)"), sides, strict=False):
                constraints[label + suffix] = low <= (
                    cp.multiply(high, slack) if form.gp else high + slack
                )
            constraints[f"slack of {label}"] = slack >= int(form.gp)
            slacks.append(slack)
    if not slacks:
        return form
    sign = -1 if sense == "max" else 1
    if form.gp:
        excess = cp.prod(cp.hstack([cp.vec(slack, order="F") for slack in slacks]))
        terms = {"penalised objective": form.objective ** (1 / weight) * excess**sign}
        return replace(form, terms=terms, constraints=constraints)
    terms = {**form.terms, "penalty": sign * weight * size * sum(map(cp.sum, slacks))}
    return replace(form, terms=terms, constraints=constraints, scale=1 / (weight * size))
