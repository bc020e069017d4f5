"""A user's labelled constraints and terms: functions of the named variables, written in CVXPY."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from cvxcache.core.blame import described
from cvxcache.core.errors import CvxcacheError, InputError, unknown
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point, Problem
from cvxcache.core.run import Run
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.lowering import lower
from cvxcache.prototype.symbolic.program import Program
from cvxcache.prototype.symbolic.scaling import State, magnitudes

Part = Callable[[Mapping[str, cp.Expression]], Any]
"""Maps the named variables to one CVXPY expression or constraint."""


class Stuck(InputError):
    """No feasible point was found from a start."""

    @staticmethod
    def on(label: str, violation: float) -> "Stuck":
        """Return the error for a constraint that stays violated."""
        return Stuck(
            f"constraint {label!r}: found no point that meets it together with the others "
            f"(still violated by {violation:.3g}); loosen it, or give a feasible start"
        )


class Own(Problem):
    """A problem of the user's own, which takes further parts by being stated again."""

    @abstractmethod
    def restated(
        self, constraints: Mapping[str, Part], terms: Mapping[str, Part], without: Sequence[str]
    ) -> Problem:
        """Return the problem with these parts added, and without the constraints named."""

    @abstractmethod
    def feasible_start(self, run: Run, start: Point) -> Point:
        """Return a point near `start` that meets the constraints, or say which it cannot meet."""

    @abstractmethod
    def gain_left(self, point: Point, run: Run) -> float | None:
        """Return the relative gain that the true problem allows near a point, if it can tell."""

    @abstractmethod
    def floor(self, point: Point) -> float:
        """Return the least size for relative errors of the objective: 0, unless it is 0."""

    @abstractmethod
    def prices(self, point: Point) -> dict[str, Array]:
        """Return the multipliers at a point, by label."""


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


def called(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function. What goes wrong in it is told by its place, with no traceback."""
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except CvxcacheError:
        raise
    except Exception as error:
        raise InputError(f"{what}: {described(error)}") from None


def constraint(label: str, part: Part, named: Named) -> cp.Constraint:
    """Return a labelled constraint on these variables."""
    found = called(f"constraint {label!r}", part, named)
    if not isinstance(found, cp.Constraint):
        raise InputError(
            f"constraint {label!r}: expected one CVXPY constraint on the named variables, "
            f"got {type(found).__name__}; give each constraint its own label"
        )
    return found


def term(label: str, part: Part, named: Named) -> cp.Expression:
    """Return a labelled term of these variables."""
    found = called(f"term {label!r}", lambda v: cp.Expression.cast_to_const(part(v)), named)
    if found.size != 1:
        raise InputError(f"term {label!r} has shape {found.shape}; sum it to a scalar")
    return found


def term_values(terms: Mapping[str, Part], point: Point) -> dict[str, float]:
    """Return each term's value at a point."""
    values = constants(point) if terms else Named()
    with np.errstate(all="ignore"):
        return {
            label: float(np.sum(term(label, part, values).value)) for label, part in terms.items()
        }


def twin(variable: cp.Variable, name: str) -> cp.Variable:
    """Return a new variable with the shape and the attributes of another."""
    given = {k: v for k, v in variable.attributes.items() if v is not None and v is not False}
    return cp.Variable(variable.shape, name=name, **given)


def value_at(expression: cp.Expression, named: Mapping[str, cp.Variable], point: Point) -> Array:
    """Return an expression's value where the named variables have the point's."""
    for name, x in named.items():
        x.save_value(point[name])
    with np.errstate(all="ignore"):
        return np.asarray(expression.value, dtype=float)


class Constraints:
    """Constraints that were added to a built-in problem, each row with its own scale.

    A variable's scale is its largest entry at the `typical` point. So a cap in hertz and one in
    probabilities, or two rows whose gains differ by 90 dB, are met to the same relative accuracy.
    """

    def __init__(self, parts: Mapping[str, Part], typical: Point) -> None:
        self.parts, self._typical = parts, typical
        self._units: dict[str, Array] = {}
        self._programs: dict[str, tuple[Program, Array] | None] = {}
        for label in parts:
            if state := self._state(label, typical):
                (condition,) = state.program.conditions
                if condition.relation != "psd":
                    sizes = np.maximum(state.steps, np.abs(state.rows))[condition.rows]
                    sizes = np.minimum(sizes, 1e3 * state.sizes[condition.rows])
                    sizes = sizes.reshape(1 + condition.complex, -1).max(axis=0)
                    self._units[label] = np.where(sizes > 0, sizes, 1).reshape(condition.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Constraints, (self.parts, self._typical)

    def violations(self, point: Point) -> dict[str, float]:
        """Return each constraint's worst violation, with each row beside its own size."""
        found = {}
        for label, part in self.parts.items():
            if state := self._state(label, point):
                found[label] = state.violations[label]
            else:
                with np.errstate(all="ignore"):
                    found[label] = float(np.max(part(constants(point)).violation(), initial=0))
        return found

    def scaled(self, label: str, given: Any) -> tuple[Any, float | Array]:
        """Return a constraint as the solver should see it, and the unit that each row then has."""
        if not is_comparison(given) or label not in self._units:
            return given, 1.0
        unit = self._units[label]
        return type(given)(*(cp.multiply(1 / unit, side) for side in given.args)), unit

    def _state(self, label: str, point: Point) -> State | None:
        """Return a constraint's program at a point; None if one of its atoms has no rule."""
        if label not in self._programs:
            named = variables(self._typical)
            stated, self._programs[label] = constraint(label, self.parts[label], named), None
            used = {
                name: x for name, x in named.items() if x.id in {y.id for y in stated.variables()}
            }
            if len(used) < len(stated.variables()):
                raise InputError(
                    f"constraint {label!r}: has a variable of its own; use the named ones"
                )
            with suppress(Unsupported):
                program = lower("min", {}, {label: stated}, used)
                largest = {
                    k: np.full(x.shape, np.abs(self._typical[k]).max(initial=0) or 1.0)
                    for k, x in used.items()
                }
                self._programs[label] = program, magnitudes(program.layout, largest)
        if (found := self._programs[label]) is None:
            return None
        program, usual = found
        return State(
            program, program.layout.coordinates(point), given=lambda x: np.maximum(np.abs(x), usual)
        )
