"""From a cell of the grid to jobs: build its models, and give each method its own settings."""

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from cvxcache.core import registry
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.problem import Problem
from cvxcache.core.solve import method_options
from cvxcache.io.files import Files
from cvxcache.io.scenario import Source, build_model, read_scenario
from cvxcache.io.validation import validated
from cvxcache.sweeps.fingerprint import digest, model_digest
from cvxcache.sweeps.grid import Cell, Keys
from cvxcache.sweeps.keys import assign, seed_tables
from cvxcache.sweeps.store import Record
from cvxcache.sweeps.work import Job, Measure, failure, version

Scenario = Source | Problem | Callable[..., Problem | Mapping[str, Any]]

_LIMITS = ("time_limit", "max_iterations", "tolerance")
_SETTINGS = ("method", "engine", "solver", *_LIMITS)
_OPTION = "options."


@dataclass(frozen=True)
class Planned:
    """A row of the table to come, with the job that fills it or else the reason there is none."""

    row: Keys
    outcome: tuple[str, Job] | Record


@dataclass(frozen=True)
class _Model:
    name: str
    methods: Mapping[str, registry.Method]
    pickled: bytes
    digest: str


class Planner:
    """Builds the models of one cell at a time, reading each data file once for the whole sweep."""

    def __init__(self, scenario: Scenario, engines: list[str], measure: Measure | None) -> None:
        self._engines = engines
        self._base: Problem | Callable[..., Any] | dict[str, Any]
        if isinstance(scenario, Problem) or callable(scenario):
            self._base, folder = scenario, Path()
        else:
            self._base, folder = read_scenario(scenario)
        self._files = Files(folder)
        if measure is not None and not callable(measure):
            raise InputError("measure: expected a function from a result to its extra columns")
        self._measure = _pickled("measure", measure), digest(measure)

    def plan(self, cell: Cell) -> list[Planned]:
        """Return a cell's rows. An unknown method or option raises; a bad model fails its rows."""
        built: dict[str, _Model | Record] = {}
        planned, asked, accepted = [], set[str](), set[str]()
        for label, keys in cell.methods.items():
            changes = {k: v for k, v in keys.items() if k not in _SETTINGS and not _is_option(k)}
            if repr(changes) not in built:
                built[repr(changes)] = self._prepare(changes, cell.seed)
            model = built[repr(changes)]
            row = cell.shown | {"method": label, "engine": keys.get("engine"), "seed": cell.seed}
            if not isinstance(model, _Model):
                planned.append(Planned(row, model))
                continue
            name = keys.get("method", next(iter(model.methods)))
            if not isinstance(name, str) or name not in model.methods:
                raise unknown(f"{model.name} method", name, model.methods)
            asked |= {key.removeprefix(_OPTION) for key in keys if _is_option(key)}
            accepted |= set(method_options(model.methods[name].function))
            for settings in self._settings(model.methods[name], keys):
                settings |= {"method": name, "seed": cell.seed}
                job = Job(model.pickled, settings, self._measure[0], version())
                fingerprint = digest([model.digest, settings, self._measure[1], job.version])
                named = {"method": label or name, "engine": settings["engine"]}
                planned.append(Planned(row | named, (fingerprint, job)))
        if asked - accepted and all(isinstance(model, _Model) for model in built.values()):
            raise unknown("option", min(asked - accepted), sorted(accepted))
        return planned

    def _settings(self, method: registry.Method, keys: Keys) -> Iterator[Keys]:
        """Yield the arguments of `solve` for each engine, less what the method has no use for."""
        given = {key: value for key, value in keys.items() if value is not None}
        if "engine" in given:
            engines = [given["engine"]]
        else:
            wanted = self._engines or (["cvxpy"] if "solver" in given else [])
            engines = [name for name in wanted if name in method.engines] or [method.engines[0]]
        names = method_options(method.function)
        options = {name: given[_OPTION + name] for name in names if _OPTION + name in given}
        for engine in engines:
            usable = (*_LIMITS, "solver") if engine == "cvxpy" else _LIMITS
            limits = {key: given[key] for key in usable if key in given}
            yield limits | {"engine": engine, "options": options}

    def _prepare(self, changes: Keys, seed: int | None) -> _Model | Record:
        try:
            model = self._build(changes, seed)
            definition = registry.definition_of(model)
            # A worker knows the built-in problems, but not one that this process registered.
            foreign = not definition.model.__module__.startswith("cvxcache.")
            fingerprint = model_digest(model, definition)
            pickled = _pickled("the model", (model, definition if foreign else None))
        except Exception as error:
            return failure(error)
        return _Model(model.name, definition.methods, pickled, fingerprint)

    def _build(self, changes: Keys, seed: int | None) -> Problem:
        base = self._base
        if isinstance(base, Problem):
            if changes:
                raise InputError(
                    f"{next(iter(changes))}: a built model has no keys to set; "
                    "sweep its scenario, or a function that builds it"
                )
            return base
        if callable(base):
            made = base(**deepcopy(changes) | ({} if seed is None else {"seed": seed}))
            if isinstance(made, Mapping):
                return build_model(read_scenario(made)[0], self._files)
            return made
        table = _edited(deepcopy(base), changes)
        if seed is not None:
            schema = registry.definition(str(table.get("problem"))).scenario
            for drawn in list(seed_tables(schema and validated(schema, table), table)):
                drawn["seed"] = seed
            pinned = {k: v for k, v in changes.items() if k.split(".")[-1] == "seed"}
            _edited(table, {key: value for key, value in pinned.items() if value is not None})
        return build_model(table, self._files)


def _is_option(key: str) -> bool:
    return key.startswith(_OPTION)


def _edited(table: dict[str, Any], changes: Keys) -> dict[str, Any]:
    for key, value in changes.items():
        assign(table, key, value)
    return table


def _pickled(field: str, value: Any) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"{field}: cannot be sent to a worker ({error}); "
            "it must hold no open file, lock or solved CVXPY problem"
        ) from None
