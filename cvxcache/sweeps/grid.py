"""A sweep's arguments, checked and laid out as cells: one value of each axis, and a seed."""

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from cvxcache.checking.outside import label_of
from cvxcache.core import fields
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.memory import require_memory
from cvxcache.core.registry import BOTH
from cvxcache.sweeps.table import FIRST_COLUMNS, LAST_COLUMNS

Keys = dict[str, Any]
Vary = Mapping[Any, Iterable[Any]]
Method = str | Callable[..., Any]
Methods = Method | Iterable[Method] | Mapping[str, Method | Mapping[str, Any]]

_BYTES_PER_ROW = 3000


@dataclass(frozen=True)
class Level:
    """One step along an axis: what the table shows, and the keys that it sets."""

    shown: Keys
    keys: Keys


@dataclass(frozen=True)
class Cell:
    """One level of every axis and a seed, with all the keys of each labelled method there."""

    shown: Keys
    seed: int | None
    methods: dict[str | None, Keys]


class Grid:
    """Every combination that a sweep runs, in the order of its table."""

    def __init__(
        self,
        vary: Vary | None,
        fixed: Mapping[str, Any] | None,
        methods: Methods | None,
        engines: str | Iterable[str] | None,
        seeds: int | Iterable[int] | None,
    ) -> None:
        if not isinstance(vary, Mapping | None):
            raise InputError(
                "vary: expected keys with their values, as {'popularity.zipf': [1, 2]}"
            )
        self._levels = [_axis(name, values) for name, values in (vary or {}).items()]
        self.axes = tuple(tuple(levels[0].shown) for levels in self._levels)
        self._fixed = _keys("fixed", {} if fixed is None else fixed)
        self._methods = _methods(methods)
        self.engines = [] if engines is None else _distinct("engines", engines)
        for engine in self.engines:
            if engine not in BOTH:
                raise unknown("engine", engine, BOTH)
        self._seeds = _seeds(seeds)
        self._check_names()
        self.cells = math.prod(map(len, self._levels)) * len(self._seeds)
        require_rows(self.cells * len(self._methods) * max(1, len(self.engines)))

    def __iter__(self) -> Iterator[Cell]:
        for levels in product(*self._levels):
            shown = {name: value for level in levels for name, value in level.shown.items()}
            varied = {key: value for level in levels for key, value in level.keys.items()}
            methods = {
                label: _merged(self._fixed, keys, varied) for label, keys in self._methods.items()
            }
            for seed in self._seeds:
                yield Cell(shown, seed, methods)

    def _check_names(self) -> None:
        taken = {*FIRST_COLUMNS, *LAST_COLUMNS}
        for levels in self._levels:
            names = {name for level in levels for name in (*level.shown, *level.keys)}
            for name in sorted(names & taken):
                if name in ("method", "engine", "seed"):
                    raise InputError(f"{name}: cannot be varied as a key; list the {name}s instead")
                raise InputError(f"{name}: is varied twice, or is the name of a result's column")
            taken |= names


def require_rows(count: float) -> None:
    """Refuse a sweep whose table alone would not fit in memory."""
    require_memory(count * _BYTES_PER_ROW, f"a table of {count:.3g} points", "use a coarser grid")


def simple(field: str, value: Any) -> Any:
    """Return a copy of `value` in JSON's types. Infinite numbers stay as they are."""

    def convert(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if isinstance(item, os.PathLike):
            return os.fspath(item)
        if isinstance(item, Mapping):
            return dict(item)
        if isinstance(item, Sequence):
            return list(item)
        raise TypeError(f"got {type(item).__name__}")

    try:
        return json.loads(json.dumps(value, default=convert))
    except (TypeError, ValueError) as error:
        raise InputError(f"{field}: expected numbers, text, lists or tables; {error}") from None


def _merged(*layers: Keys) -> Keys:
    """Return the keys of all layers, ordered so that a later layer is set later, and wins."""
    merged: Keys = {}
    for layer in layers:
        merged = {key: value for key, value in merged.items() if key not in layer} | layer
    return merged


def _axis(name: Any, values: Any) -> list[Level]:
    names = name if isinstance(name, tuple) else (name,)
    if not names or not all(isinstance(key, str) for key in names):
        raise InputError(f"vary: expected a key or a tuple of keys, got {name!r}")
    field = ",".join(names)
    if isinstance(values, Mapping):
        labels = _distinct(field, values)
        return [
            Level({field: label}, _keys(f"{field}: level {label!r}", keys))
            for label, keys in zip(labels, values.values(), strict=True)
        ]
    levels = []
    for value in _distinct(field, values):
        together = value if isinstance(name, tuple) else [value]
        if not isinstance(together, list) or len(together) != len(names):
            raise InputError(f"{field}: expected {len(names)} values at each step, got {value!r}")
        keys = dict(zip(names, together, strict=True))
        levels.append(Level(keys, keys))
    return levels


def _keys(field: str, keys: Any) -> Keys:
    if not isinstance(keys, Mapping):
        raise InputError(f"{field}: expected a dictionary of keys and values, got {keys!r}")
    return {str(key): simple(key, value) for key, value in keys.items()}


def _methods(methods: Methods | None) -> dict[str | None, Keys]:
    if methods is None:
        return {None: {}}
    given: Any = [methods] if isinstance(methods, str) or callable(methods) else methods
    if isinstance(given, Mapping):
        names, given = list(given), list(given.values())
    elif isinstance(given, Iterable):
        given = list(given)
        names = [label_of(method) if callable(method) else method for method in given]
    else:
        raise InputError(f"methods: expected a list of names or functions, got {given!r}")
    if names.count("<lambda>") > 1:
        raise InputError('methods: label functions that have no name, as {"mine": lambda p: ...}')
    found: dict[str | None, Keys] = {}
    for label, entry in zip(map(str, _distinct("methods", names)), given, strict=True):
        keys = dict(entry) if isinstance(entry, Mapping) else {"method": entry}
        found[label] = {"method": keys.pop("method", label)} | _keys(f"methods: {label}", keys)
    return found


def _seeds(seeds: int | Iterable[int] | None) -> Sequence[int | None]:
    if seeds is None:
        return [None]
    if isinstance(seeds, Iterable):
        return [fields.integer("seeds", seed) for seed in _distinct("seeds", seeds)]
    return range(fields.integer("seeds", seeds, least=1))


def _distinct(field: str, values: Any) -> list[Any]:
    """Return the values as a list. A repeat would count twice in an interval, so it is refused."""
    if isinstance(values, str):
        values = [values]
    if not isinstance(values, Iterable):
        raise InputError(f"{field}: expected a list of values, got {values!r}")
    if isinstance(values, range):
        require_rows(len(values))
    found: dict[str, Any] = {}
    for value in simple(field, list(values)):
        identity = repr(int(value) if isinstance(value, float) and value.is_integer() else value)
        if identity in found:
            raise InputError(f"{field}: {value!r} is listed twice; list each value once")
        found[identity] = value
    if not found:
        raise InputError(f"{field}: has no values; list at least one")
    return list(found.values())
