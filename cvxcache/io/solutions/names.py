"""A solution's rows and columns, put in the order of the problem's names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.problem import Problem
from cvxcache.io.solutions.shapes import Shape
from cvxcache.io.text import Remark

Names = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Wanted:
    """What a problem says of its variables: `Problem.shapes`, `names`, `axes` and `records`."""

    shapes: Mapping[str, Shape]
    names: Names = field(default_factory=dict)
    axes: Names = field(default_factory=dict)
    records: Names = field(default_factory=dict)

    @classmethod
    def by(cls, problem: Problem) -> Self:
        """Return what `problem` expects of a solution."""
        return cls(problem.shapes(), problem.names(), problem.axes, problem.records)

    def axes_of(self, variable: str) -> list[str | None]:
        """Return the key of `names` that runs along each axis of a variable, where it is known."""
        return [key if key in self.names else None for key in self.axes.get(variable, ())]


def in_order(variables: dict[str, Any], given: Names, wanted: Wanted, remark: Remark) -> None:
    """Reorder arrays whose axes follow the `given` names, so that they follow the problem's."""
    arrays = [name for name, value in variables.items() if isinstance(value, np.ndarray)]
    for key, names in wanted.names.items():
        if not arrays or key not in given:
            continue
        order = _order(key, [str(name) for name in given[key]], names, remark)
        if order is None:
            continue
        moved = [name for name in arrays if key in wanted.axes_of(name)]
        if not moved:
            raise InputError(
                f"lists the {key} in another order than the scenario, and this problem's "
                "variables cannot be reordered; use the scenario that it was computed for"
            )
        for name in moved:
            variables[name] = variables[name].take(order, axis=wanted.axes_of(name).index(key))
        remark(f"the {key} were in another order, and were matched by name")


def _order(key: str, given: list[str], wanted: Sequence[str], remark: Remark) -> list[int] | None:
    """Return where each wanted name is among those given, or None to leave them as they are."""
    if given == list(wanted):
        return None
    place, known = {name: at for at, name in enumerate(given)}, set(wanted)
    if len(given) == len(wanted):
        if place.keys() == known:
            return [place[name] for name in wanted]
        if all(name == want or name not in known for name, want in zip(given, wanted, strict=True)):
            remark(f"the {key} are not named as in the scenario, so they were taken in order")
            return None
    lacking = next((name for name in wanted if name not in place), None)
    fault = f"lack {lacking!r}" if lacking is not None else f"number {len(given)}"
    raise InputError(f"its {key} {fault}; expected the scenario's {len(wanted)}, in any order")
