"""One problem from a user's function of a generator and a size."""

import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.problem import Problem
from cvxcache.core.solve import resolved
from cvxcache.io.text import naming

Draw = Callable[[np.random.Generator, int], Any]
"""Returns a `cvxpy.Problem` or a model; or that and the data for a solver, by name."""


def is_typed(problem: Any) -> bool:
    """Tell whether this is a `cvxpy.Problem`, without loading CVXPY."""
    return isinstance(problem, getattr(sys.modules.get("cvxpy"), "Problem", ()))


@dataclass(frozen=True)
class Drawing:
    """A problem as it was drawn, and any data that came with it."""

    problem: Any
    data: Mapping[str, Any] | None

    @staticmethod
    def of(draw: Draw, size: int, seed: int) -> "Drawing":
        """Return what `draw` gives for `np.random.default_rng(seed)` and this size."""
        name = getattr(draw, "__name__", "draw")
        arguments = (
            np.random.default_rng(fields.integer("seed", seed)),
            fields.integer("size", size, least=1),
        )
        try:
            inspect.signature(draw).bind(*arguments)
        except TypeError:
            raise InputError(
                f"{name}: must take a generator and a size, as draw(rng, size)"
            ) from None
        found = draw(*arguments)
        problem, data = found if isinstance(found, tuple) and len(found) == 2 else (found, None)
        if not (is_typed(problem) or isinstance(problem, Problem)) or not isinstance(
            data, Mapping | None
        ):
            raise InputError(
                f"{name}: returned {type(found).__name__}; expected a cvxpy.Problem, or that "
                "and a dictionary of the solver's arguments"
            )
        return Drawing(problem, data)

    def values(self) -> dict[str, Any]:
        """Return the data, or else the values of the Parameters."""
        if self.data is not None:
            return dict(self.data)
        if not is_typed(self.problem):
            return dict(self.problem.to_data())
        named = ((x.name(), x.value) for x in self.problem.parameters())
        return {
            f"parameter {k}" if name.removeprefix("param").isdigit() else name: value
            for k, (name, value) in enumerate(named)
        }

    def model(self, name: str) -> Problem:
        """Return the problem as a model, as it stands now."""
        with naming(name):
            model: Problem = resolved(self.problem)
        return model
