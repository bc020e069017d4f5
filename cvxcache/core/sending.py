"""Models and functions as bytes for another process. No file's bytes are ever unpacked."""

import io
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle

from cvxcache.core.blame import is_users
from cvxcache.core.errors import InputError


def pack(field: str, value: Any, *, far: bool = False) -> bytes:
    """Return `value` as bytes. A worker that is `far` gets the code of the user's modules too."""
    if far:
        with suppress(InputError), _by_value():  # failing that, it needs its own copy of them
            return pack(field, value)
    stream = io.BytesIO()
    pickler = _Pickler(stream)
    try:
        pickler.dump(value)
    except Exception as error:
        raise InputError(
            f"{field}: cannot be sent to a worker ({error}); it must hold no open file, lock or "
            "loaded library, so open those inside the function"
        ) from None
    return pickle.dumps((_counter().count if pickler.has_cvxpy else 0, stream.getvalue()))


def unpack(packed: bytes) -> Any:
    """Return a new copy of what was packed."""
    used, content = pickle.loads(packed)
    if used:  # or a variable made here could take the number of one that was sent, and pass for it
        _counter().count = max(_counter().count, used)
    return pickle.loads(content)


def is_cvxpy(value: Any, kind: str = "Problem") -> bool:
    """Tell whether `value` is of a class that CVXPY exports, without importing CVXPY."""
    return isinstance(value, getattr(sys.modules.get("cvxpy"), kind, ()))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    has_cvxpy = False

    def reducer_override(self, value: Any) -> Any:
        self.has_cvxpy |= is_cvxpy(value, "Expression")
        if is_cvxpy(value):  # without its solver's state, which cannot be pickled
            return type(value), (value.objective, value.constraints)
        return super().reducer_override(value)


def _counter() -> Any:
    """Return the counter from which CVXPY numbers its variables and constraints."""
    from cvxpy.lin_ops.lin_utils import ID_COUNTER

    return ID_COUNTER


@contextmanager
def _by_value() -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in already
        and getattr(module, "__dict__", {}).get("__name__") == name
        and is_users(vars(module).get("__file__") or "")
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
