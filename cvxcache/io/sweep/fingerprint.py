"""Digests of everything that decides a point's result, so that a stale one is never reused."""

import hashlib
import io
import json
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from cvxcache.core.problem import Problem
from cvxcache.core.registry import Definition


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
    # A function in an importable module pickles as its name alone.
    _CodePickler(stream).dump((value, getattr(value, "__code__", None)))
    return hashlib.sha256(stream.getbuffer()).hexdigest()


class _CodePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles code without its place in a file, so that editing other lines changes nothing."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            parts = value.co_code, value.co_consts, value.co_names, value.co_exceptiontable
            return tuple, (parts,)
        return super().reducer_override(value)
