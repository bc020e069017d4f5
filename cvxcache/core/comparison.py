"""A closed form paired with an independent reference: the unit of validation."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcache.core.problem import Point, Sense

Instance = Mapping[str, Any]
"""A subproblem's data: arrays and numbers by name, so that it exports to .npz and .mat."""


@dataclass(frozen=True)
class Reference:
    """A reference answer, and whether its solver vouches for it."""

    point: Point
    accurate: bool = True


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """One subproblem with its instances, its hand-derived solver and a reference.

    Attributes
    ----------
    summary
        The subproblem in terms of the instance's keys and the answer's names.
    source
        The paper's equation or theorem.
    draw
        Maps a generator and a size, from 1 to about 30, to an instance. About half are degenerate.
    closed_form
        Called as `closed_form(**instance)`, as a user's own solver is. `validate` needs it.
    reference
        Solves an instance with the named conic solver, and no other; or by dense search.
        Its arrays fix the names and shapes of an answer. A bare dictionary counts as accurate.
    objective, violation
        Judge any answer, with code of neither engine. The violation is scaled.
    tolerance, floor
        Objectives agree within `tolerance` times the larger of `floor` and their size.
    conic
        False where the reference is a search that takes no solver.
    smaller
        Yields simpler instances, for shrinking a failure.
    """

    name: str
    summary: str = ""
    source: str = ""
    sense: Sense
    draw: Callable[[np.random.Generator, int], Instance]
    closed_form: Callable[..., Point] | None = None
    reference: Callable[[Instance, str], Reference | Point]
    objective: Callable[[Instance, Point], float]
    violation: Callable[[Instance, Point], float]
    tolerance: float = 1e-6
    floor: float = 1e-3
    conic: bool = True
    smaller: Callable[[Instance], Iterable[Instance]] = lambda instance: ()
