"""A user's labelled constraints and terms: functions of the named variables, written in CVXPY."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from cvxcache.core.errors import InputError, unknown
from cvxcache.core.problem import Point, Problem

Part = Callable[[Mapping[str, cp.Expression]], Any]
"""Maps the named variables to one CVXPY expression or constraint."""


class Own(Problem):
    """A problem of the user's own, which takes further parts by being stated again."""

    @abstractmethod
    def restated(
        self, constraints: Mapping[str, Part], terms: Mapping[str, Part], without: Sequence[str]
    ) -> Problem:
        """Return the problem with these parts added, and without the constraints named."""


class Named(dict[str, Any]):
    """Variables by name, with a suggestion for a misspelt one."""

    def __missing__(self, name: str) -> Any:
        raise unknown("variable", name, self)


def labelled(field: str, parts: Mapping[str, Part] | None) -> dict[str, Part]:
    """Return a copy of `parts`, checked to be functions by label."""
    if parts is not None and not (
        isinstance(parts, Mapping) and all(map(callable, parts.values()))
    ):
        raise InputError(f'{field}: expected functions by label, like {{"cap": lambda v: ...}}')
    return dict(parts or {})


def constants(point: Point) -> Named:
    """Return a point as CVXPY constants, on which a part evaluates to its true value."""
    return Named({name: cp.Constant(value) for name, value in point.items()})


def variables(point: Point, *, positive: bool = False) -> Named:
    """Return new CVXPY variables of the same shapes as a point."""
    return Named(
        {
            name: cp.Variable(np.shape(x), name=name, pos=positive, complex=np.iscomplexobj(x))
            for name, x in point.items()
        }
    )


def is_comparison(constraint: Any) -> bool:
    """Tell whether a constraint has two sides, so that it can be scaled and relaxed."""
    return isinstance(constraint, Equality | Inequality)


class Constraints:
    """Labelled constraints, each with a natural scale measured at a typical point.

    The scale is how far the constraint moves when the variables move by their own size, so a
    cap in hertz and one in probabilities are met to the same relative accuracy.
    """

    def __init__(self, parts: Mapping[str, Part], typical: Point) -> None:
        self.parts = parts
        self.scales = {label: _scale(label, part, typical) for label, part in parts.items()}

    def violations(self, point: Point) -> dict[str, float]:
        """Return each constraint's worst violation, over its scale."""
        values = constants(point)
        with np.errstate(all="ignore"):
            return {
                label: float(np.max(part(values).violation(), initial=0)) / self.scales[label]
                for label, part in self.parts.items()
            }

    def scaled(self, label: str, constraint: Any) -> tuple[Any, float]:
        """Return a constraint as the solver should see it, and the unit that it then has."""
        if not is_comparison(constraint):
            return constraint, 1.0
        scale = self.scales.get(label, 1.0)
        return type(constraint)(*(side / scale for side in constraint.args)), scale


def _scale(label: str, part: Part, point: Point) -> float:
    here = part(constants(point))
    if not isinstance(here, cp.Constraint):
        raise InputError(
            f"constraint {label!r}: expected one CVXPY constraint on the named variables, "
            f"got {type(here).__name__}; give each constraint its own label"
        )
    if not is_comparison(here):
        return 1.0
    rng, step, moves = np.random.default_rng(0), 1e-3, []
    for _ in range(4):
        near = {
            name: x + step * (np.max(np.abs(x), initial=0) or 1) * rng.random(np.shape(x))
            for name, x in point.items()
        }
        with np.errstate(all="ignore"):
            moves.append(np.max(np.abs(part(constants(near)).expr.value - here.expr.value)) / step)
    return max((float(move) for move in moves if 0 < move < np.inf), default=1.0)
