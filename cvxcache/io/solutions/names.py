"""A solution's rows and columns, put in the order of the problem's names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.io.text import Remark

Names = Mapping[str, Sequence[str]]

_AXES = {
    "placement": (("tiers", "picos"), ("files",)),
    "bandwidth": (("picos",),),
    "cached": (("nodes",), ("items",)),
}
"""By variable and axis, the keys of `Problem.names` that may run along it."""


def axes_of(variable: str, names: Names) -> list[str | None]:
    """Return the key of `names` that runs along each axis of a variable, where that is known."""
    return [next((key for key in keys if key in names), None) for keys in _AXES.get(variable, ())]


def in_order(variables: dict[str, Any], given: Names, names: Names, remark: Remark) -> None:
    """Reorder arrays whose axes follow the `given` names, so that they follow `names`."""
    arrays = [name for name, value in variables.items() if isinstance(value, np.ndarray)]
    for key in names:
        if not arrays or key not in given:
            continue
        order = _order(key, [str(name) for name in given[key]], names[key], remark)
        if order is None:
            continue
        moved = [name for name in arrays if key in axes_of(name, names)]
        if not moved:
            raise InputError(
                f"lists the {key} in another order than the scenario, and this problem's "
                "variables cannot be reordered; use the scenario that it was computed for"
            )
        for name in moved:
            variables[name] = variables[name].take(order, axis=axes_of(name, names).index(key))
        remark(f"the {key} were in another order, and were matched by name")


def _order(key: str, given: list[str], wanted: Sequence[str], remark: Remark) -> list[int] | None:
    """Return where each wanted name is among those given, or None to leave them as they are."""
    if given == list(wanted):
        return None
    place, known = {name: at for at, name in enumerate(given)}, set(wanted)
    if len(given) == len(wanted):
        if place.keys() == known:
            return [place[name] for name in wanted]
        if all(name == want or name not in known for name, want in zip(given, wanted, strict=True)):
            remark(f"the {key} are not named as in the scenario, so they were taken in order")
            return None
    lacking = next((name for name in wanted if name not in place), None)
    fault = f"lack {lacking!r}" if lacking is not None else f"number {len(given)}"
    raise InputError(f"its {key} {fault}; expected the scenario's {len(wanted)}, in any order")
