"""How a family brings its own method and bound to a problem with added linear constraints."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point, Problem, is_feasible
from cvxcache.core.registry import Definition, definition_of
from cvxcache.core.run import Iterate, Run

CLOSED_GAP = 1e-5
"""A point within this relative gap of a proven bound needs no further search."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Added:
    """The linear constraints that a user added, as numbers, and the built-in ones dropped.

    Attributes
    ----------
    lower, upper
        By variable, the limits on each entry, infinite where there is none.
    rows, limits, equal
        Each constraint on two or more entries: Σ rows[name] @ point[name].ravel() ≤ limits, or
        = where `equal`. A row is scaled so that its largest coefficient, times the usual size
        of that variable, is 1.
    labels
        The labels of the constraints that these bounds and rows came from.
    without
        The labels of the built-in constraints that no longer apply.
    """

    lower: Mapping[str, Array]
    upper: Mapping[str, Array]
    rows: Mapping[str, sparse.csr_array]
    limits: Array
    equal: Array
    labels: tuple[str, ...] = ()
    without: frozenset[str] = frozenset()

    def excess(self, point: Point) -> Array:
        """Return each row's left side less its limit."""
        used = (rows @ np.real(point[name]).ravel() for name, rows in self.rows.items())
        return sum(used, -self.limits)


@dataclass(frozen=True, kw_only=True)
class Extensible(Definition):
    """A definition whose method and bound reach added linear constraints.

    Attributes
    ----------
    narrowed
        `narrowed(model, run, added)` honours as much of `added` as it can, and proves what it
        can by `run.prove`. The run's problem has the added constraints, and none of the added
        terms. The point returned is the answer if it is feasible and the run's status is
        "converged"; otherwise SCA goes on from it. With None, the general method takes over.
    droppable
        The built-in constraints that `narrowed` can do without. It is not called if any other
        is dropped.
    """

    narrowed: Callable[[Any, Run, Added], Point | None]
    droppable: tuple[str, ...] = ()


@contextmanager
def delegated(run: Run, model: Problem) -> Iterator[Run]:
    """Yield a run on a relaxation, whose iterates, bound and best point reach `run` too."""

    def report(seen: Iterate) -> None:
        _, feasible = run.offer(seen.point, seen.phase)
        if run.callback is not None:
            run.callback(replace(seen, feasible=feasible))

    inner = run.inner(model)
    inner.max_iterations, inner.tolerance, inner.callback = (
        run.max_iterations,
        run.tolerance,
        report,
    )
    try:
        yield inner
    finally:  # also at the time limit and on Ctrl-C
        run.iterations += inner.iterations
        if inner.bound is not None:
            run.prove(inner.bound)
        if inner.best is not None:
            run.offer(inner.best[1], "relaxation")


def solve_relaxation(run: Run, model: Problem) -> Point:
    """Solve by its default method a model that admits every feasible point of the run's problem.

    Its bound is therefore the run's too. So are its status and metrics, if its answer is feasible.
    """
    method = next(iter(definition_of(model).methods.values()))
    with delegated(run, model) as inner:
        inner.engine = run.engine if run.engine in method.engines else method.engines[0]
        if run.start is not None and is_feasible(model, run.start):
            inner.start = run.start
        point = method.function(model, inner)
    if is_feasible(run.problem, point):
        run.status = inner.status
        run.metrics |= inner.metrics
    return point
