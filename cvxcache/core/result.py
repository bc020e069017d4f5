"""The immutable outcome of a solve."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib import metadata
from platform import python_version
from typing import Any, Literal, NoReturn

import numpy as np

from cvxcache.core.fields import freeze
from cvxcache.core.problem import Problem, Sense
from cvxcache.core.storage import PathLike, plain, to_json, write_text
from cvxcache.core.text import aligned

FORMAT_VERSION = 1

Status = Literal[
    "converged", "stalled", "iteration_limit", "time_limit", "interrupted", "solver_failed",
    "feasible",
]  # fmt: skip
Engine = Literal["closed-form", "cvxpy", "own"]
"""A method that is a function of the user's has the engine "own", and the status "feasible"."""

_HEADLINE = (
    "problem", "method", "engine", "status", "sense", "objective", "bound", "gap",
    "iterations", "seconds", "variables", "metrics", "names", "notes",
)  # fmt: skip


@cache
def _versions() -> dict[str, str]:
    found = {"python": python_version()}
    for name in ("cvxcache", "numpy", "scipy", "networkx", "cvxpy", "clarabel", "scs"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found


@dataclass(frozen=True)
class History(Sequence[float]):
    """The true objective of each iterate, starts included, with when and where it was reached."""

    objective: tuple[float, ...] = ()
    seconds: tuple[float, ...] = ()
    feasible: tuple[bool, ...] = ()
    phase: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.objective)

    def __getitem__(self, index: Any) -> Any:
        return self.objective[index]

    def __iter__(self) -> Iterator[float]:
        return iter(self.objective)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """What a method returned, and the evidence of how good it is.

    Attributes
    ----------
    objective
        The true objective of `variables`, which are feasible.
    bound
        A proven bound on the global optimum, or None.
    names
        The user's names along each axis of the variables.
    notes
        Solver fallbacks, warnings, and what reading the data skipped or merged.
    settings
        The solver, limits and method options that the caller set.
    scenario
        The scenario as it was written; None for a model built in Python.
    model
        The problem that was solved. None in a loaded result whose problem is not registered.
    """

    problem: str
    method: str
    engine: Engine
    status: Status
    sense: Sense
    objective: float
    bound: float | None
    iterations: int
    seconds: float
    variables: Mapping[str, Any]
    metrics: Mapping[str, Any]
    names: Mapping[str, Sequence[str]]
    notes: Sequence[str]
    history: History
    seed: int
    settings: Mapping[str, Any]
    scenario: Mapping[str, Any] | None
    model: Problem | None
    versions: Mapping[str, str] = field(default_factory=_versions)

    def __post_init__(self) -> None:
        mutable = ("variables", "metrics", "names", "notes", "settings", "scenario", "versions")
        freeze(self, **{name: _frozen(getattr(self, name)) for name in mutable})

    @property
    def gap(self) -> float | None:
        """The proven distance to the global optimum, relative to the objective."""
        if self.bound is None:
            return None
        distance = abs(self.bound - self.objective)
        return distance / (abs(self.objective) or abs(self.bound) or 1.0)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `cvxcache solve --json` prints."""
        return plain(self._headline())

    def save(self, path: PathLike) -> None:
        """Write the whole result as JSON, atomically. `cvxcache.load_result` reads it."""
        rest = {
            "history": asdict(self.history),
            "seed": self.seed,
            "settings": self.settings,
            "versions": self.versions,
            "scenario": self.scenario,
            "model": None if self.model is None else self.model.to_data(),
        }
        write_text(path, to_json(self._headline() | rest) + "\n")

    def __getstate__(self) -> dict[str, Any]:
        if self.model is None or self.model.definition is None:
            return vars(self)
        from cvxcache.core.sending import pack  # plain pickle refuses the user's lambdas

        return vars(self) | {"model": pack("the model", self.model)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(state["model"], bytes):
            from cvxcache.core.sending import unpack

            vars(self).update(model=unpack(state["model"]))

    def __repr__(self) -> str:
        quantity = f"{self.model.quantity}, " if self.model else ""
        rows = [
            ("status", f"{self.status} at iteration {self.iterations}, after {self.seconds:.3g} s"),
            ("objective", f"{self.objective:.9g} ({quantity}{self.sense}imised)"),
        ]
        if self.bound is not None:
            rows += [("bound", f"{self.bound:.9g}"), ("gap", f"{self.gap:.2g}")]
        rows += [(name, _brief(value)) for name, value in self.metrics.items()]
        rows += [(name, _brief(value)) for name, value in self.variables.items()]
        rows += [("note", note) for note in self.notes]
        title = f"{self.problem}: {self.method} on the {self.engine} engine"
        return "\n".join([title, *aligned(rows, "  ")])

    def _headline(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION} | {key: getattr(self, key) for key in _HEADLINE}


class _FrozenDict(dict[str, Any]):
    """A dictionary that refuses changes and, unlike a mapping proxy, can go to a worker."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("a result is immutable; change a copy, such as dict(result.variables)")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _frozen, (dict(self),)


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _FrozenDict({key: _frozen(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return tuple(item if isinstance(item, str) else _frozen(item) for item in value)
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    return value


def _brief(value: Any) -> str:
    """Return a value on one line: itself if it is short, or else its size."""
    if isinstance(value, np.ndarray):
        if value.ndim > 1 or value.size > 12:
            return f"array, {' × '.join(map(str, value.shape))}"
        value = value.tolist()
    if isinstance(value, Mapping):
        parts = [f"{key}: {_brief(item)}" for key, item in list(value.items())[:13]]
    elif isinstance(value, list | tuple):
        parts = [_brief(item) for item in value[:13]]
    else:
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    text = f"[{', '.join(parts)}]"
    return text if len(parts) <= 12 and len(text) <= 120 else f"{len(value)} entries"
