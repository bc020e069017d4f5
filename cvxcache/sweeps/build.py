"""A model from whatever states it, with some keys set: a scenario, a problem or a function."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

import cvxcache
from cvxcache.checking.outside import Solver, WithData, label_of
from cvxcache.core import fields, registry
from cvxcache.core.errors import InputError, suggest, unknown
from cvxcache.core.problem import Problem
from cvxcache.core.sending import is_cvxpy, pack, unpack
from cvxcache.io.files import Files
from cvxcache.io.scenario import Source, build_model, read_scenario
from cvxcache.io.validation import validated
from cvxcache.sweeps.grid import Keys
from cvxcache.sweeps.keys import assign, seed_tables

if TYPE_CHECKING:
    import cvxpy as cp

Scenario: TypeAlias = "Source | Problem | cp.Problem | Callable[..., Any]"


@dataclass(frozen=True)
class Built:
    """A model, and the keys that made it.

    `stated` is the user's own object, perhaps a CVXPY problem, without the `parameters` set.
    `data` is what a function returned beside it, for the user's solvers.
    """

    model: Problem
    keys: Keys
    stated: Any
    parameters: Keys
    data: Mapping[str, Any] | None

    def adapted(self, solver: Solver) -> Solver:
        """Return a solver as a function that takes the problem first."""
        return solver if self.data is None else WithData(solver, deepcopy(self.data))

    def apart(self, solver: Solver) -> tuple[Solver, Any]:
        """Return a solver with its own copy of the problem, for a call in this process."""
        solver = self.adapted(solver)
        try:  # together, since it may know the variables and parameters by their global names
            solver, stated = unpack(pack("the solver", (solver, self.stated)))
        except InputError:
            stated = unpack(pack("the problem", self.stated))
        return solver, with_parameters(stated, self.parameters)


class Builder:
    """Builds the models of one scenario, reading each data file once. `name` is a CVXPY one's."""

    def __init__(self, scenario: Scenario, name: str | None = None) -> None:
        base: Any = scenario
        self._base, folder = base, Path()
        if not (is_problem(scenario) or callable(scenario)):
            self._base, folder = read_scenario(base)
        self.files = Files(folder)
        name = name or (label_of(scenario) if callable(scenario) else "problem")
        self._name = f"own {name}" if name in registry.problem_names() else name
        every = inspect.signature(scenario).parameters.values() if callable(scenario) else ()
        self._open = any(p.kind is p.VAR_KEYWORD for p in every)
        self.arguments = {
            p.name: p for p in every if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
        }

    def build(self, changes: Keys, seed: int | None = None) -> Built:
        """Return the model with these keys set, and with `seed` wherever one is taken."""
        made, parameters, data = self._base, {}, None
        if callable(made):
            given = self._checked(changes, seed)
            changes = {name: p.default for name, p in self.arguments.items()} | given
            changes.pop("rng", None)  # a solver gets a generator of its own
            made = made(**deepcopy(given))
            if isinstance(made, tuple) and len(made) == 2 and isinstance(made[1], Mapping):
                made, data = made
            if isinstance(made, Mapping) and "problem" in made:
                made = build_model(read_scenario(made)[0], self.files)
            elif not is_problem(made):
                raise InputError(
                    f"{self._name}: returned {type(made).__name__}; return a cvxpy.Problem, "
                    'a cvxcache problem, or a scenario\'s dictionary with its "problem"'
                )
        elif isinstance(made, dict):
            made = build_model(_edited(made, changes, seed), self.files)
        elif changes:
            parameters = changes
        model = with_parameters(unpack(pack("the problem", made)), changes) if parameters else made
        if is_cvxpy(model):
            model = cvxcache.from_cvxpy(model, name=self._name)
        return Built(model.current(), changes, made, parameters, data)

    def _checked(self, changes: Keys, seed: int | None) -> Keys:
        """Return the function's arguments, or say which is unknown or missing."""
        takes_seed = seed is not None and (self._open or "seed" in self.arguments)
        given = ({"seed": seed} if takes_seed else {}) | changes
        rng = self.arguments.get("rng")
        if rng is not None and rng.default is rng.empty and "rng" not in given:
            seed = fields.integer("seed", given.get("seed", seed or 0))
            given = {k: x for k, x in given.items() if k != "seed" or k in self.arguments}
            given["rng"] = np.random.default_rng(seed)
        for key in given:
            if key not in self.arguments and not self._open:
                remedy = suggest(key, self.arguments)
                raise InputError(f"{self._name} has no argument {key!r}; {remedy}")
        for key, parameter in self.arguments.items():
            if key not in given and parameter.default is parameter.empty:
                raise InputError(f"{self._name} needs its argument {key!r}; set it, or vary it")
        return given


def is_problem(value: Any) -> bool:
    """Tell whether `value` is a model or a CVXPY problem."""
    return isinstance(value, Problem) or is_cvxpy(value)


def with_parameters(problem: Any, changes: Keys) -> Any:
    """Set the named parameters of a CVXPY problem, and return it."""
    if changes and (isinstance(problem, Problem) or not problem.parameters()):
        raise InputError(
            f"{next(iter(changes))}: a built model has no keys to set; "
            "give its scenario, or a function that builds it"
        )
    for key, value in changes.items():
        if key not in problem.param_dict:
            raise unknown("parameter", key, problem.param_dict)
        try:
            problem.param_dict[key].value = value
        except (TypeError, ValueError) as error:
            raise InputError(f"{key}: cannot be {value!r} ({error})") from None
    return problem


def _edited(scenario: dict[str, Any], changes: Keys, seed: int | None) -> dict[str, Any]:
    table = deepcopy(scenario)
    for key, value in changes.items():
        assign(table, key, value)
    if seed is not None:
        schema = registry.definition(str(table.get("problem"))).scenario
        for drawn in list(seed_tables(schema and validated(schema, table), table)):
            drawn["seed"] = seed
        for key, value in changes.items():
            if key.split(".")[-1] == "seed" and value is not None:
                assign(table, key, value)
    return table
