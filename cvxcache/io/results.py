"""Reading a saved result: the inverse of `Result.save`."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from cvxcache.core import registry
from cvxcache.core.errors import InputError
from cvxcache.core.fields import freeze
from cvxcache.core.problem import Problem, Sense
from cvxcache.core.result import FORMAT_VERSION, Engine, History, Result, Status
from cvxcache.core.storage import PathLike, refuse_newer, require_path
from cvxcache.io.documents import read_json
from cvxcache.io.solutions.shapes import numbers
from cvxcache.io.text import naming
from cvxcache.io.validation import validated
from cvxcache.schema.tables import Table
from cvxcache.schema.units import Count, Number


class _Open(Table):
    """Later releases may add keys without changing the format's version."""

    model_config = ConfigDict(extra="ignore")


class _History(_Open):
    objective: list[Number | None] = Field(default_factory=list)
    seconds: list[Number] = Field(default_factory=list)
    feasible: list[bool] = Field(default_factory=list)
    phase: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if len({len(values) for _, values in self}) > 1:
            raise ValueError("its lists differ in length")
        return self


class _Saved(_Open):
    """What `Result.save` writes. The object that `--json` prints stops after `notes`."""

    problem: str
    method: str
    engine: Engine
    status: Status
    sense: Sense
    objective: Number | None
    bound: Number | None
    iterations: Count
    seconds: Number
    variables: dict[str, Any]
    metrics: dict[str, Any]
    names: dict[str, list[str]] = Field(default_factory=dict)
    notes: list[str] = Field(default_factory=list)
    history: _History = _History()
    seed: int = 0
    settings: dict[str, Any] = Field(default_factory=dict)
    versions: dict[str, str] = Field(default_factory=dict)
    scenario: dict[str, Any] | None = None
    model: dict[str, Any] | None = None


def load_result(path: PathLike) -> Result:
    """Return the result that `Result.save` or `cvxcache solve --out` wrote.

    The file holds the model, so neither the scenario nor its data files are needed.

    Returns
    -------
    Result
        Its `model` is None if the problem is not registered, or if the file is the shorter object
        that `--json` prints. Variables that are numbers are still arrays, 0-d for a scalar.

    Raises
    ------
    InputError
        If the file is damaged, is not a result, or is from a newer version of the format.

    Examples
    --------
    >>> cc.solve(cc.load("multitier"), "uniform").save("result.json")
    >>> result = cc.load_result("result.json")
    >>> result.problem, result.method, result.variables["placement"].ndim
    ('multitier', 'uniform', 2)
    """
    require_path(path)
    data = read_json(path)
    with naming(path):
        _check_version(data)
        with naming("is damaged"):
            saved = validated(_Saved, data)
            model, variables = _rebuilt(saved)
    history = History(
        objective=tuple(map(_number, saved.history.objective)),
        seconds=tuple(saved.history.seconds),
        feasible=tuple(saved.history.feasible),
        phase=tuple(saved.history.phase),
    )
    fields: dict[str, Any] = dict(saved)
    fields.update(
        objective=_number(saved.objective), variables=variables, model=model, history=history
    )
    return Result(**fields)


def _check_version(data: Any) -> None:
    version = data.get("format_version") if isinstance(data, dict) else None
    if not isinstance(version, int) or not 1 <= version < 2**63:
        raise InputError("is not a cvxcache result; write one with `cvxcache solve --out FILE`")
    refuse_newer(version, FORMAT_VERSION)


def _rebuilt(saved: _Saved) -> tuple[Problem | None, Mapping[str, Any]]:
    if not saved.model or saved.problem not in registry.problem_names():
        return None, {name: _array(value) for name, value in saved.variables.items()}
    kind = registry.definition(saved.problem).model
    try:
        with naming("model"):
            model = kind.from_data(saved.model)
        with naming("variables"):
            variables = model.encode(model.decode(saved.variables))
    except InputError:
        raise
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
        raise InputError(f"its model is not that of {saved.problem!r} ({error})") from None
    freeze(model, scenario=saved.scenario)
    return model, variables


def _array(value: Any) -> Any:
    """Return saved numbers as an array, and anything else, such as a list of names, as it is."""
    if isinstance(value, Mapping) and set(value) == {"real", "imag"}:
        real, imag = _array(value["real"]), _array(value["imag"])
        if all(isinstance(x, np.ndarray) for x in (real, imag)) and real.shape == imag.shape:
            whole = np.array(real, dtype=complex)
            whole.imag = imag
            return whole
    array = numbers(math.nan if value is None else value)
    return value if array is None else array


def _number(value: float | None) -> float:
    """JSON has null in place of a number that is not finite."""
    return math.nan if value is None else value
