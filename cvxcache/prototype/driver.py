"""SCA for any problem with `joint` builders: a penalty phase, then descent, from several starts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Annotated, Any

import cvxpy as cp
import numpy as np
from pydantic import Field

from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.loop import Step, blend, iterate, line_search
from cvxcache.core.problem import Point, Problem, Sense, improvement, is_feasible, violated
from cvxcache.core.run import Run
from cvxcache.core.subproblem import Formulation
from cvxcache.prototype.parts import is_comparison
from cvxcache.prototype.sensitivity import joint_subproblems

Starts = Annotated[int, Field(ge=1)]

PENALTY_ITERATIONS = 30
_PENALTY_GROWTH, _PENALTY_CAP = 4.0, 1e6


class _Stuck(InputError):
    """The penalty phase ended without a feasible point."""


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
        for block in blocks:
            proposal = run.solve(block, point).point
            whole = block.kind == "bound" or block.problem.is_mixed_integer()
            point = blend(point, proposal, 1.0 if whole else line_search(run, point, proposal, k))
        if broken := violated(problem, point):
            run.warn(
                f"a step violated the constraint {next(iter(broken))!r}, so its surrogate "
                "admits points that it does not; see cvxcache.audit"
            )
        return point

    failures: list[Exception] = []
    drawn = (problem.start(run.rng) for _ in range(random))
    for number, start in enumerate(chain(starts, drawn), 1):
        try:
            start = start if is_feasible(problem, start) else _penalty_phase(run, start)
            iterate(run, sweep, start, tolerance=1e-8, monotone=True, phase=f"start {number}")
        except (_Stuck, SolverError) as error:
            failures.append(error)
    if len(failures) == number and spare is not None:
        return descend_from(run, [spare], 0)
    if run.best is None or len(failures) == number:
        raise failures[0]
    for failure in failures:
        run.note(f"a start was abandoned: {failure}")
    return run.best[1]


def _penalty_phase(run: Run, start: Point) -> Point:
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
                point = run.solve(block.amend(*amendments, relax), point).point
        last = point
        return Step(point, np.inf if violated(problem, point) else 0.0)

    iterate(run, update, start, max_iterations=PENALTY_ITERATIONS, phase="penalty")
    for label, violation in violated(problem, last).items():
        raise _Stuck(
            f"constraint {label!r}: found no point that meets it together with the others "
            f"(still violated by {violation:.3g}); loosen it, or give a feasible start"
        )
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
