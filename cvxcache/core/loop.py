"""The one outer loop: SCA, block and alternating updates, best response and stochastic SCA."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from cvxcache.core.problem import Point, improvement
from cvxcache.core.run import Iterate, Run

MONOTONE_SLACK = 1e-6
"""The relative loss in one iteration that a conic solver's own error can explain."""


@dataclass(frozen=True)
class Step:
    """A proposed point with its own measure of distance from convergence.

    The loop stops once `residual` is within the tolerance, whatever the objective does.
    """

    point: Point
    residual: float


Update = Callable[[Point, int], Point | Step]
"""Maps the current point and the iteration number, from 1, to the next proposal."""

StepSize = Callable[[Run, Point, Point, int], float]
"""Maps the run, current point, proposal and iteration number to a fraction of the way."""


def power_law(exponent: float, scale: float = 1.0) -> StepSize:
    """Return the diminishing rule min(1, scale · k^-exponent).

    Returns
    -------
    callable
        A `step_size` for `iterate`.

    Examples
    --------
    >>> rule = cc.core.power_law(0.5)
    >>> [rule(None, {}, {}, k) for k in (1, 4, 16)]
    [1.0, 0.5, 0.25]
    """
    return lambda run, point, proposal, k: min(1.0, scale * k**-exponent)


def line_search(run: Run, point: Point, proposal: Point, k: int) -> float:
    """Halve the step until the true objective has improved and a shorter step is no better.

    Returns
    -------
    float
        The fraction of the way to `proposal`, or 0 if no step improves. The function itself is
        a `step_size` for `iterate`.

    Examples
    --------
    >>> problem = cc.load("multitier")
    >>> run, optimum = cc.core.Run(problem=problem), cc.solve(problem).variables
    >>> cc.core.line_search(run, problem.start(), optimum, 1)
    1.0
    """
    problem = run.problem
    best, chosen = problem.objective(point), 0.0
    for halvings in range(30):
        size = 0.5**halvings
        value = problem.objective(blend(point, proposal, size))
        if improvement(problem.sense, value, best) > 0:
            best, chosen = value, size
        elif chosen:
            break
    return chosen


def blend(point: Point, proposal: Point, size: float) -> Point:
    """Return the point that lies `size` of the way to `proposal`."""
    if size == 1.0:
        return proposal
    return {name: value + size * (proposal[name] - value) for name, value in point.items()}


def iterate(
    run: Run,
    update: Update,
    start: Point | None = None,
    *,
    step_size: StepSize | None = None,
    max_iterations: int = 500,
    tolerance: float = 1e-9,
    patience: int = 1,
    monotone: bool = False,
    keep: Literal["best", "last"] = "best",
    phase: str = "",
) -> Point:
    """Iterate `update`, set the run's status, and return the run's best feasible point.

    Parameters
    ----------
    start
        By default the caller's start, or else the problem's.
    step_size
        Without one, each proposal is taken whole.
    max_iterations, tolerance
        The method's defaults; the caller's settings replace them. The loop has converged once
        the relative change of the true objective, or the residual of a `Step`, has been
        within `tolerance` for `patience` iterations in a row.
    monotone
        Warn if the true objective gets worse.
    keep
        "last" keeps the latest feasible point, for a method that may not choose by the true
        objective: an equilibrium, or a learner that does not know it.

    Returns
    -------
    Point
        The best feasible point of the run so far, or the last iterate if none was feasible.

    Examples
    --------
    >>> problem = cc.load("multitier")
    >>> run, optimum = cc.core.Run(problem=problem), cc.solve(problem).variables
    >>> point = cc.core.iterate(run, lambda point, k: optimum)
    >>> run.status, run.iterations
    ('converged', 2)
    """
    limit = max_iterations if run.max_iterations is None else run.max_iterations
    tolerance = tolerance if run.tolerance is None else run.tolerance
    point = run.initial() if start is None else start
    value, feasible = run.offer(point, phase, force=keep == "last")
    run.status, calm = "iteration_limit", 0
    for k in range(1, limit + 1):
        run.check_time()
        step = update(point, k)
        proposal = step.point if isinstance(step, Step) else step
        size = 1.0 if step_size is None else step_size(run, point, proposal, k)
        point = blend(point, proposal, size)
        before, was_feasible = value, feasible
        value, feasible = run.offer(point, phase, force=keep == "last")
        run.iterations += 1
        gain = improvement(run.problem.sense, value, before)
        if monotone and was_feasible and gain < -MONOTONE_SLACK:
            monotone = False
            run.warn(
                f"the objective went from {before:.9g} to {value:.9g} at iteration {k} of a "
                "method that should be monotone; check the surrogate and the solver's accuracy"
            )
        if run.callback is not None:
            run.callback(Iterate(k, limit, phase, value, feasible, run.seconds, point))
        residual = step.residual if isinstance(step, Step) else abs(gain)
        calm = calm + 1 if residual <= tolerance else 0
        if calm >= patience:
            run.status = "converged"
            break
    return point if run.best is None else run.best[1]
