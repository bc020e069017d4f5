"""What a family registers for each of its problems, and the table of all of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxcache.core.comparison import Comparison
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.estimate import Estimate
from cvxcache.core.problem import Point, Problem
from cvxcache.core.result import Engine, Result

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem

BOTH: tuple[Engine, ...] = ("closed-form", "cvxpy")


@dataclass(frozen=True)
class Method:
    """A named way to solve a problem.

    Attributes
    ----------
    function
        `function(problem, run, *, option=default) -> Point`. Its docstring's first line is
        the summary, and its annotated keyword-only arguments are the method's options.
    engines
        Those that it runs on; the first is its default.
    subproblems
        The names of the builders whose subproblems it solves, on either engine.
    """

    function: Callable[..., Point]
    engines: tuple[Engine, ...] = ("closed-form",)
    subproblems: tuple[str, ...] = ()
    baseline: bool = False

    @property
    def summary(self) -> str:
        """What the method does, in a line."""
        return (self.function.__doc__ or "").strip().split("\n")[0]


@dataclass(frozen=True, kw_only=True)
class Definition:
    """Everything the toolkit knows about one kind of problem.

    Attributes
    ----------
    methods
        The first is the default.
    builders
        Returns, by name, what makes each `Subproblem` from a model. A function, so that CVXPY
        is imported only when it is needed.
    joint
        The builders whose subproblems, solved in turn, move every variable while keeping the
        named variables affine. A problem with added constraints or terms is solved through them.
    amendable
        For a problem that may not be solved by searching on its true objective: the methods
        that replace that search. Each passes its subproblems, in every variable, to `Run.solve`.
    repairs_start
        Its methods accept an infeasible start.
    refusals
        By name, why a method or an engine that users may ask for does not apply.
    scenario
        The schema of its scenario files, whose `build` returns the model.
    preset
        A commented scenario file that needs no other file.
    plots
        By name, functions that draw one panel of a result on Matplotlib axes.
    simulate
        `simulate(problem, point, samples, rng, confidence)`, a Monte Carlo of the system.
    draw
        Maps a generator and a size, from 1 to about 30, to a random and often degenerate model.
    comparisons
        Returns its closed forms, each with its reference.
    """

    model: type[Problem]
    summary: str
    methods: Mapping[str, Method]
    builders: Callable[[], Mapping[str, Callable[..., "Subproblem[Any]"]]] = dict
    joint: tuple[str, ...] = ()
    amendable: tuple[str, ...] = ()
    repairs_start: bool = False
    refusals: Mapping[str, str] = field(default_factory=dict)
    scenario: type[Any] | None = None
    preset: Path | None = None
    plots: Mapping[str, Callable[[Any, Result], None]] = field(default_factory=dict)
    simulate: Callable[[Any, Point, int, np.random.Generator, float], Sequence[Estimate]] | None = (
        None
    )
    draw: Callable[[np.random.Generator, int], Problem] | None = None
    comparisons: Callable[[], Sequence[Comparison]] = tuple


_DEFINITIONS: dict[str, Definition | str] = {}


def register(name: str, definition: Definition | str) -> None:
    """Register a problem, or "module:attribute" for one to import on first use.

    An installed package can instead declare an entry point in the group `cvxcache.problems`.

    Examples
    --------
    >>> def usual(problem, run):
    ...     return problem.start()
    >>> methods = {"usual": cc.core.Method(usual)}
    >>> mine = cc.core.Definition(model=cc.MultiTier, summary="My tiers", methods=methods)
    >>> cc.core.register("my-tiers", mine)
    """
    if _DEFINITIONS.setdefault(name, definition) != definition:
        raise InputError(f"a problem named {name!r} is already registered; choose another name")


def problem_names() -> list[str]:
    """Return the name of every registered problem."""
    return list(_DEFINITIONS | _plugins())


def definition(name: str) -> Definition:
    """Return the definition of the problem called `name`."""
    found = _DEFINITIONS.get(name) or _plugins().get(name)
    if found is None:
        raise unknown("problem", name, problem_names())
    return resolve_name(found) if isinstance(found, str) else found


def definition_of(problem: Problem) -> Definition:
    """Return the definition that a model carries, or else the one registered under its name."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem: expected a model, got {type(problem).__name__}; "
            "build one, or read a scenario or preset with cvxcache.load"
        )
    return problem.definition or definition(problem.name)


@cache
def _plugins() -> dict[str, str]:
    return {entry.name: entry.value for entry in entry_points(group="cvxcache.problems")}
