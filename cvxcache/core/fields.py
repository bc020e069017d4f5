"""Checks that turn a caller's values into the frozen fields of a model."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cvxcache.core.errors import InputError

Array = NDArray[Any]


def array(
    field: str,
    value: Any,
    shape: tuple[int | None, ...],
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
    dtype: type = float,
) -> Array:
    """Return a read-only copy of `value`, finite, in range and of `shape` (None: any length)."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in ("biufc" if dtype is complex else "biuf"):
            raise TypeError
    except (TypeError, ValueError):
        wanted = f"real numbers of shape {_shape(shape)}" if shape else "a real number"
        raise InputError(f"{field}: expected {wanted}") from None
    if given.ndim != len(shape) or any(
        want not in (None, have) for want, have in zip(shape, given.shape, strict=True)
    ):
        raise InputError(f"{field}: expected shape {_shape(shape)}, got {_shape(given.shape)}")
    _require(field, given, np.isfinite(given), "a finite number")
    if dtype is int:
        _require(field, given, (given % 1 == 0) & (abs(given) < 2**63), "a whole number")
    if above is not None:
        _require(field, given, given > above, f"greater than {above:g}")
    if least is not None:
        _require(field, given, given >= least, f"at least {least:g}")
    if most is not None:
        _require(field, given, given <= most, f"at most {most:g}")
    checked: Array = np.array(given, dtype=dtype, order="C")
    checked.flags.writeable = False
    return checked


def number(
    field: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> float:
    """Return `value` as a finite float in range."""
    return float(array(field, value, (), above=above, least=least, most=most))


def integer(field: str, value: Any, *, least: int = 0) -> int:
    """Return `value` as a whole number of at least `least`."""
    return int(array(field, value, (), least=least, dtype=int))


def labels(field: str, value: Iterable[object] | None, count: int) -> tuple[str, ...] | None:
    """Return `count` distinct names as text, or None where none were given."""
    if value is None:
        return None
    names = tuple(map(str, value))
    if len(names) != count:
        raise InputError(f"{field}: expected {count} names, got {len(names)}")
    if len(set(names)) != count:
        repeated = Counter(names).most_common(1)[0][0]
        raise InputError(f"{field}: {repeated!r} is used more than once; make the names distinct")
    return names


def freeze(model: object, **fields: object) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in fields.items():
        object.__setattr__(model, name, value)


def _require(field: str, values: Array, good: Any, rule: str) -> None:
    if not np.all(good):
        index = tuple(int(i) for i in np.argwhere(~np.asarray(good))[0])
        place = f"{field}{list(index)}" if index else field
        raise InputError(f"{place}: must be {rule}, got {values[index]}")


def _shape(shape: tuple[int | None, ...]) -> str:
    return f"({', '.join('any' if size is None else str(size) for size in shape)})"
