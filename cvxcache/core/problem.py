"""What every model provides: a true objective, labelled constraints and a feasible start."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Container, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array

if TYPE_CHECKING:
    from cvxcache.core.registry import Definition

Point = Mapping[str, Array]
"""Named arrays, in the user's units. Nothing changes a point in place."""

Sense = Literal["max", "min"]

FEASIBILITY = 1e-7
"""The largest scaled violation of a constraint that still counts as feasible."""


class Problem(ABC):
    """One instance of a design problem: frozen data, with no solving code.

    A model is a frozen, keyword-only dataclass that sets `name`, `sense` and `quantity`.
    Methods work on *points*; results and solution files hold *variables*. The two are the
    same arrays unless the model overrides `encode` and `decode`.
    """

    name: str
    sense: Sense
    quantity: str = "objective"
    """What the objective measures, with its unit."""
    equilibrium: bool = False
    """The answer is a game's equilibrium, so the objective is reported and not optimised."""
    optimality_metrics: tuple[str, ...] = ("stationarity",)
    """The metrics that judge a point against this feasible set, which `extend` leaves out."""
    stationary: float = 1e-3
    """The `stationarity` up to which a point passes as a local optimum."""
    full_course: tuple[str, ...] = ("converged",)
    """The statuses of a solve that was not cut short, and so may serve as a reference."""
    scenario: Mapping[str, Any] | None = None
    """The scenario as it was written, where the model came from one."""
    definition: "Definition | None" = None
    """The methods and builders of a problem that is not registered."""
    remarks: tuple[str, ...] = ()
    """What reading the scenario's data skipped or merged. Results repeat it in their notes."""
    axes: Mapping[str, tuple[str, ...]] = MappingProxyType({})
    """By variable, the key of `names` that runs along each axis."""
    records: Mapping[str, tuple[str, ...]] = MappingProxyType({})
    """By variable that a file may give as a table of records: its columns, the number last."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # `dataclass` would list every array, but leaves alone a repr that the class itself has.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        try:
            sizes = [
                f"{name} ({' × '.join(map(str, shape))})" if shape else name
                for name, shape in self.shapes().items()
            ]
            aim = "equilibrium, reporting" if self.equilibrium else f"{self.sense}imise"
            more = f" and {len(sizes) - 6} more" if len(sizes) > 6 else ""
            return f"<{self.name}: {aim} {self.quantity}, over {', '.join(sizes[:6])}{more}>"
        except AttributeError:  # a debugger asks before the model is built
            return object.__repr__(self)

    @abstractmethod
    def objective(self, point: Point) -> float:
        """Return the true objective."""

    @abstractmethod
    def violations(self, point: Point) -> dict[str, float]:
        """Return each labelled constraint's worst violation, relative to its natural scale."""

    @abstractmethod
    def start(self, rng: np.random.Generator | None = None) -> Point:
        """Return a feasible point: the usual start, or a random one when given `rng`."""

    @abstractmethod
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shape of each array of a point."""

    def current(self) -> Self:
        """Return the model as it stands now, where its data can change, and so that it cannot."""
        return self

    def metrics(self, point: Point) -> dict[str, Any]:
        """Return other figures of merit, as numbers, arrays, lists and dictionaries."""
        return {}

    def metrics_beside(self, point: Point, known: Mapping[str, Any]) -> dict[str, Any]:
        """Return the `metrics` and those already `known`, which a model need not measure again."""
        return self.metrics(point) | dict(known)

    def names(self) -> dict[str, Sequence[str]]:
        """Return the user's names along each axis of the variables."""
        return {}

    def stationarity(self, point: Point) -> float | None:
        """Return a relative first-order residual that is 0 at a stationary point, if defined."""
        return None

    def encode(self, point: Point) -> dict[str, Any]:
        """Return a point as the variables that a result reports."""
        return dict(point)

    def decode(self, variables: Mapping[str, Any]) -> Point:
        """Return reported variables as a point, or say what was expected."""
        return decode_arrays(variables, self.shapes())

    def to_data(self) -> dict[str, Any]:
        """Return the model as arrays, numbers, text, lists and dictionaries, for `from_data`."""
        if not dataclasses.is_dataclass(self):
            return {}
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        """Rebuild a model from `to_data`, whose arrays and tuples may have become lists."""
        return cls(**data)


def decode_arrays(
    variables: Mapping[str, Any],
    shapes: Mapping[str, tuple[int, ...]],
    *,
    complex_names: Container[str] = (),
) -> Point:
    """Return finite arrays of the given shapes. A complex one may come as `real` and `imag`."""
    point = {}
    for name, shape in shapes.items():
        if name not in variables:
            found = ", ".join(map(str, variables)) or "nothing"
            raise InputError(f"{name}: missing; expected shape {shape}, and found {found}")
        value, kind = variables[name], complex if name in complex_names else float
        if kind is complex and isinstance(value, Mapping):
            real, imag = (
                fields.array(f"{name}.{p}", value.get(p), shape) for p in ("real", "imag")
            )
            value = real + 1j * imag
        point[name] = fields.array(name, value, shape, dtype=kind)
    return point


def violated(problem: Problem, point: Point) -> dict[str, float]:
    """Return the constraints that are violated beyond `FEASIBILITY`, with their violations."""
    return {label: v for label, v in problem.violations(point).items() if not v <= FEASIBILITY}


def is_feasible(problem: Problem, point: Point) -> bool:
    """Tell whether no constraint is violated beyond `FEASIBILITY`."""
    return not violated(problem, point)


def improvement(sense: Sense, new: float, old: float) -> float:
    """Return how much better `new` is than `old`, relative to the larger of the two."""
    if new == old:
        return 0.0
    change = new - old if sense == "max" else old - new
    return float(np.sign(change)) if np.isinf(change) else change / max(abs(new), abs(old))
