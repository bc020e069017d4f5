"""Digests of everything that decides a point's result, so that a stale one is never reused."""

import hashlib
import io
import json
import re
import sys
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import cloudpickle
import numpy as np

from cvxcache.core.problem import Problem
from cvxcache.core.registry import Definition
from cvxcache.core.sending import is_cvxpy

_INCIDENTAL = re.compile(r"id|constr_id|dual_variables|_lazy_.*|.*__cache__")
"""The attributes of a CVXPY object that tell when it was made, or what it was asked."""


def digest(value: Any) -> str:
    """Return a digest of data, arrays and functions that is the same in every process."""
    return hashlib.sha256(json.dumps(value, default=_content).encode()).hexdigest()


def model_digest(model: Problem, definition: Definition) -> str:
    """Return the digest of a model. Its data files count by what they hold, not by their names."""
    if type(model).__module__.startswith("cvxcache.families."):
        return digest([model.name, model.to_data(), model.scenario, model.remarks])
    # Anyone else's model can change with no new version of cvxcache, so its code counts too.
    return digest([model, [method.function for method in definition.methods.values()]])


def _content(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind != "O":
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    stream = io.BytesIO()
    _CodePickler(stream).dump(value)
    return hashlib.sha256(stream.getbuffer()).hexdigest()


class _CodePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes what code does, rather than its name or its line number. It is never read back."""

    def reducer_override(self, value: Any) -> Any:
        parts: tuple[Any, ...]
        if isinstance(value, CodeType):
            parts = value.co_code, value.co_consts, value.co_names, value.co_exceptiontable
            return tuple, (parts,)
        if (content := _stated(value)) is not None:
            kind = type(value)  # an atom of the user's own counts by its code
            name = kind.__qualname__ if kind.__module__.startswith("cvxpy.") else kind
            return tuple, ((name, content),)
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
            return tuple, (reduced[1][:4],), reduced[2]  # less a tag that is new in each process
        if isinstance(value, FunctionType) and reduced is not NotImplemented:
            reduced[2][1].pop("_cloudpickle_submodules", None)  # those imported so far
        named = reduced is NotImplemented and isinstance(value, FunctionType | type)
        if not named or not (source := _source(value.__module__)):
            return reduced
        # The code too, since a session can go on running what its file no longer says.
        return tuple, ((value.__qualname__, source, getattr(value, "__code__", None)),)


def _stated(value: Any) -> Any:
    """Return what a CVXPY object states, without the numbers that CVXPY gave it. Else None."""
    if is_cvxpy(value):
        return value.objective, value.constraints
    if is_cvxpy(value, "Constant"):
        return (value.value,)
    if not (is_cvxpy(value, "Expression") or is_cvxpy(value, "Constraint")):
        return None
    parts = {name: part for name, part in vars(value).items() if not _INCIDENTAL.fullmatch(name)}
    if "_name" in parts and parts["_name"] in (f"var{value.id}", f"param{value.id}"):
        del parts["_name"]
    return sorted(parts.items())


def _source(module: str) -> bytes | None:
    """Return the digest of a module's Python file. cvxcache's own are covered by its version."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    if file.endswith(".py") and not module.startswith("cvxcache."):
        with suppress(OSError):
            return hashlib.sha256(Path(file).read_bytes()).digest()
    return None
