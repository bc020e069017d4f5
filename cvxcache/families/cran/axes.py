"""A file's channels, in any order of axes or in a cell array, put in the model's order."""

from collections.abc import Sequence
from itertools import permutations
from typing import Literal, get_args

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array

Axis = Literal["sample", "station", "receive", "transmit"]
AXES: tuple[Axis, ...] = get_args(Axis)


def arranged(
    field: str, array: Array, axes: Sequence[Axis] | None, shape: Sequence[int | None]
) -> Array:
    """Return the array by (sample, station, receive, transmit), which must have `shape`.

    `axes` are the array's own. One that is not named has length 1, as have the last ones if the
    array lacks them and the scenario confirms it, since MATLAB drops those.
    """
    order = AXES if axes is None else tuple(axes)
    if len(set(order)) < len(order):
        raise InputError(f"channels.axes: names an axis twice; give each of {_listed(AXES)} once")
    if array.dtype == object:
        array = _stacked(field, array, len(order))
    wanted = dict(zip(AXES, shape, strict=True))
    lengths = dict(zip(order, array.shape, strict=False))
    absent = order[array.ndim :]
    if (
        array.ndim > len(order)
        or (axes is None and any(wanted[axis] != 1 for axis in absent))
        or any(wanted[axis] not in (None, lengths.get(axis, 1)) for axis in AXES)
    ):
        expected = ", ".join(str(wanted[axis] or "any") for axis in order)
        raise InputError(
            f"{field}: expected shape ({expected}), got {array.shape}; the axes are "
            f"({', '.join(order)}); {_remedy(array.shape, wanted)}"
        )
    full = [*order, *(axis for axis in AXES if axis not in order)]
    padded = array.reshape(array.shape + (1,) * (4 - array.ndim))
    return padded.transpose([full.index(axis) for axis in AXES])


def _stacked(field: str, cells: Array, axes: int) -> Array:
    """Return a cell array's own axes, followed by those of the arrays in its cells."""
    if not cells.size:
        raise InputError(f"{field}: the cell array is empty; put a channel in each cell")
    parts = [np.asarray(cell) for cell in cells.flat]
    parts = [_stacked(field, part, 0) if part.dtype == object else part for part in parts]
    for index, part in zip(np.ndindex(cells.shape), parts, strict=True):
        place = f"{field}: cell {{{', '.join(str(k + 1) for k in index)}}}"
        if part.dtype.kind not in "biufc":
            raise InputError(f"{place} holds no numbers; put a channel in each cell")
        if part.shape != parts[0].shape:
            raise InputError(
                f"{place} has shape {part.shape}, and the first has {parts[0].shape}; give all "
                "the same antennas, with rows of zeros for a station that has fewer"
            )
    outer = cells.shape
    if len(outer) == 2 and 1 in outer and 2 + parts[0].ndim > axes:  # MATLAB has no 1-D cells
        outer = (cells.size,)
    return np.reshape(parts, (*outer, *parts[0].shape))


def _remedy(found: tuple[int, ...], wanted: dict[Axis, int | None]) -> str:
    """Return the orders of axes that would fit, if they are few."""
    fitting = [
        _listed(order)
        for order in permutations(AXES, len(found))
        if all(
            wanted[axis] in (None, dict(zip(order, found, strict=True)).get(axis, 1))
            for axis in AXES
        )
    ]
    if not fitting:
        return f"no order fits {wanted['station']} stations and the antennas, so check those"
    choices = " or ".join(fitting) if len(fitting) <= 2 else f"their order, such as {fitting[0]}"
    return f"set channels.axes to {choices}"


def _listed(order: Sequence[str]) -> str:
    return "[" + ", ".join(f'"{axis}"' for axis in order) + "]"
