"""From a cell of the grid to jobs: build its models, and give each method its own settings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from cvxcache.checking.outside import Solver, arguments_for, keywords_of
from cvxcache.core import registry
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.problem import Sense
from cvxcache.core.sending import pack
from cvxcache.core.solve import method_options
from cvxcache.sweeps.build import Builder, Built, Scenario
from cvxcache.sweeps.fingerprint import digest, model_digest
from cvxcache.sweeps.grid import Cell, Keys
from cvxcache.sweeps.store import Record
from cvxcache.sweeps.work import Job, Measure, failure, version

_LIMITS = ("time_limit", "max_iterations", "tolerance")
_OPTION = "options."


@dataclass(frozen=True)
class Planned:
    """A row of the table to come, with the job that fills it or else the reason there is none.

    Rows with the same `model` solve the same problem, so a bound in one holds for all.
    """

    row: Keys
    outcome: tuple[str, Job] | Record
    model: tuple[str, Sense] | None = None


@dataclass(frozen=True)
class _Model:
    built: Built
    methods: Mapping[str, registry.Method]
    packed: bytes
    digest: str


class Planner:
    """Builds the models of one cell at a time. `far` workers share no disk with this process."""

    def __init__(
        self, scenario: Scenario, engines: list[str], measure: Measure | None, *, far: bool = False
    ) -> None:
        self._builder, self._engines = Builder(scenario), engines
        self._pack = partial(pack, far=far)
        # A function's own argument of one of these names is the function's.
        self._settings = {"method", "engine", *{"solver", *_LIMITS} - set(self._builder.arguments)}
        if measure is not None and not callable(measure):
            raise InputError("measure: expected a function from a result to its extra columns")
        self._measure = self._pack("measure", measure), digest(measure)

    def plan(self, cell: Cell) -> list[Planned]:
        """Return a cell's rows. An unknown method or option raises; a bad model fails its rows."""
        built: dict[str, _Model | Record] = {}
        planned, asked, accepted = [], set[str](), set[str]()
        for label, keys in cell.methods.items():
            given = {k: v for k, v in keys.items() if k in self._settings or k.startswith(_OPTION)}
            changes = {k: v for k, v in keys.items() if k not in given}
            if repr(changes) not in built:
                built[repr(changes)] = self._prepare(changes, cell.seed)
            model = built[repr(changes)]
            row = cell.shown | {"method": label, "engine": keys.get("engine"), "seed": cell.seed}
            if not isinstance(model, _Model):
                planned.append(Planned(row, model))
                continue
            method = given.get("method", next(iter(model.methods)))
            given = {key: value for key, value in given.items() if value is not None}
            asked |= {key.removeprefix(_OPTION) for key in given if key.startswith(_OPTION)}
            if callable(method):
                method = model.built.adapted(method)
                accepted |= set(keywords_of(method))
                jobs = [self._own_job(model, method, given, cell.seed)]
            elif isinstance(method, str) and method in model.methods:
                accepted |= set(method_options(model.methods[method].function))
                jobs = list(self._jobs(model, method, given, cell.seed))
            else:
                raise unknown(f"{model.built.model.name} method", method, model.methods)
            for job, content in jobs:
                fingerprint = digest([model.digest, content, self._measure[1], job.version])
                named = {"method": label or method, "engine": job.settings["engine"]}
                identity = model.digest, model.built.model.sense
                planned.append(Planned(row | named, (fingerprint, job), identity))
        if asked - accepted and all(isinstance(model, _Model) for model in built.values()):
            raise unknown("option", min(asked - accepted), sorted(accepted))
        return planned

    def _jobs(
        self, model: _Model, name: str, given: Keys, seed: int | None
    ) -> Iterator[tuple[Job, Any]]:
        """Yield a job for each engine, with the settings that the method has a use for."""
        method = model.methods[name]
        if "engine" in given:
            engines = [given["engine"]]
        else:
            wanted = self._engines or (["cvxpy"] if "solver" in given else [])
            engines = [each for each in wanted if each in method.engines] or [method.engines[0]]
        names = method_options(method.function)
        options = {key: given[_OPTION + key] for key in names if _OPTION + key in given}
        for engine in engines:
            usable = (*_LIMITS, "solver") if engine == "cvxpy" else _LIMITS
            settings = {key: given[key] for key in usable if key in given}
            settings |= {"engine": engine, "options": options, "method": name, "seed": seed}
            yield Job(model.packed, settings, self._measure[0], version()), settings

    def _own_job(
        self, model: _Model, solver: Solver, given: Keys, seed: int | None
    ) -> tuple[Job, Any]:
        """Return the job of a user's function, which gets its own copy of the problem."""
        seed = getattr(model.built.model, "seed", 0) if seed is None else seed
        offered = model.built.keys | {
            key.removeprefix(_OPTION): value
            for key, value in given.items()
            if key not in ("method", "engine")
        }
        arguments = arguments_for(solver, offered, seed or 0)
        stated = model.built.stated, model.built.parameters
        call = self._pack("methods", (solver, stated, arguments))
        settings = {"engine": "own", "seed": seed}
        job = Job(model.packed, settings, self._measure[0], version(), call)
        return job, [settings, solver, arguments]

    def _prepare(self, changes: Keys, seed: int | None) -> _Model | Record:
        try:
            built = self._builder.build(changes, seed)
            definition = registry.definition_of(built.model)
            # A worker knows the built-in problems, but not one that this process registered.
            foreign = not definition.model.__module__.startswith("cvxcache.")
            fingerprint = model_digest(built.model, definition)
            packed = self._pack("the model", (built.model, definition if foreign else None))
        except (Exception, SystemExit) as error:
            return failure(error)
        return _Model(built, definition.methods, packed, fingerprint)
