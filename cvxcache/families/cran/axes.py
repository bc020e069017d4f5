"""A file's channels, in any order of axes, put in the model's order."""

from collections.abc import Sequence
from itertools import permutations
from typing import Literal, get_args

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
