"""Arrays as other programs hand them over, fitted to the shapes that a problem expects."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array

Shape = tuple[int, ...]


def expected(shapes: Mapping[str, Shape]) -> str:
    """Return "placement of shape (3, 20) and bandwidth of shape (3,)"."""
    return " and ".join(f"{name} of shape {shape}" for name, shape in shapes.items())


def squeezed(shape: Shape) -> Shape:
    """Return a shape without its axes of length 1, which MATLAB adds and drops freely."""
    return tuple(length for length in shape if length != 1)


def fitted(name: str, value: Any, shape: Shape) -> Any:
    """Return numbers as a finite array of `shape`. What is not numbers is left for the model."""
    if isinstance(value, Mapping) and set(value) == {"real", "imag"}:
        real, imag = (numbers(value[part]) for part in ("real", "imag"))
        if real is None or imag is None:
            return value
        return fitted(f"{name}.real", real, shape) + 1j * fitted(f"{name}.imag", imag, shape)
    given = numbers(value)
    if given is None:
        return value
    if not given.size:  # MATLAB's [] is 0 × 0, and an empty list may be a list of entries
        return value if math.prod(shape) else given.reshape(shape)
    if squeezed(given.shape) != squeezed(shape):
        raise InputError(f"{name}: expected shape {shape}, got {given.shape}{_why(given, shape)}")
    given = given.reshape(shape)
    if not (finite := np.isfinite(given)).all():
        first = tuple(map(int, np.argwhere(~finite)[0]))
        place = f" at {list(first)}, counting from 0" if first else ""
        found = "NaN" if np.isnan(given[first]) else "infinity"
        raise InputError(f"{name}: expected finite numbers of shape {shape}, got {found}{place}")
    return given


def numbers(value: Any) -> Array | None:
    """Return `value` as an array if it is one of numbers, with JSON's null as NaN."""
    if value is None or isinstance(value, Mapping):
        return None
    try:
        given = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if given.dtype == object and all(
            item is None or isinstance(item, int | float) for item in given.flat
        ):
            given = given.astype(float)
    except (ValueError, TypeError, OverflowError):
        return None
    return given if given.dtype.kind in "biufc" else None


def _why(given: Array, shape: Shape) -> str:
    have, want = squeezed(given.shape), squeezed(shape)
    if have == want[::-1]:
        return "; it looks transposed, so transpose it"
    if sorted(have) == sorted(want):
        return "; its axes look transposed, so permute them"
    if have == (math.prod(want),):
        return "; it looks flattened, and languages differ in the order, so reshape it"
    return ""
