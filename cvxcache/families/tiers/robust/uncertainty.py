"""The uncertainty set: every popularity that lies between two limits and sums to 1."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from cvxcache.blocks.projection import project_capped_simplex
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Box:
    """The set 𝒜 of Ye et al."""

    lower: Array
    upper: Array

    def worst(self, values: Array) -> Array:
        """Return the popularity with the least mean of `values`.

        Above the lower limits, the spare mass goes to the lowest values first. Files of equal
        value share it in proportion to their room.
        """
        room = self.upper - self.lower
        threshold = self.threshold(values)
        below, tied = values < threshold, values == threshold
        left, tied_room = 1 - self.lower.sum() - room @ below, room @ tied
        part = min(max(left, 0.0), tied_room) / tied_room if tied_room > 0 else 0.0
        return self.lower + room * (below + part * tied)

    def threshold(self, values: Array) -> float:
        """Return the value r at which the spare mass runs out: -ν in Problem 4."""
        order = np.argsort(values)
        filled = np.cumsum((self.upper - self.lower)[order])
        return float(values[order[np.searchsorted(filled[:-1], 1 - self.lower.sum())]])

    def flattest(self, sizes: float | Array = 1.0) -> Array:
        """Return clip(level·sizes, lower, upper): for equal sizes, every other one majorises it."""
        room, spare, root = self.upper - self.lower, 1 - self.lower.sum(), np.sqrt(sizes)
        point = project_capped_simplex(-self.lower / root, spare, room / root, weights=root)
        point = self.lower + point * root
        free = (point > self.lower + 1e-12 * room) & (point < self.upper - 1e-12 * room)
        if free.any():  # equal but for rounding
            sizes = np.broadcast_to(sizes, point.shape)[free]
            point[free] = sizes * point[free].sum() / sizes.sum()
        return point


def nonempty(lower: Array, upper: Array, names: Sequence[str] | None) -> Box:
    """Return the set between the limits, or say why it is empty."""
    empty = "the uncertainty set is empty"
    for n in np.flatnonzero(lower > upper).tolist():
        file = f"[{n}]" if names is None else f" of {names[n]!r}"
        raise InputError(
            f"lower{file}: {empty}, as this limit, {lower[n]:g}, is above the upper one, "
            f"{upper[n]:g}; swap or widen them"
        )
    if lower.sum() > 1 + _ROUNDING:
        raise InputError(
            f"lower: {empty}, as the lower limits sum to {lower.sum():.10g} and a popularity "
            "sums to 1; reduce them"
        )
    if upper.sum() < 1 - _ROUNDING:
        raise InputError(
            f"upper: {empty}, as the upper limits sum to {upper.sum():.10g} and a popularity "
            "sums to 1; raise them"
        )
    return Box(lower / max(lower.sum(), 1.0), upper / min(upper.sum(), 1.0))


def confidence_limits(counts: Array, confidence: float) -> tuple[Array, Array]:
    """Return limits that hold for all files at once with at least the chance `confidence`.

    They are Clopper and Pearson's exact intervals with Bonferroni's correction.
    """
    tail, total = (1 - confidence) / (2 * counts.size), counts.sum()
    seen, index = np.unique(counts, return_inverse=True)
    lower = np.where(seen > 0, special.betaincinv(seen, total - seen + 1, tail), 0.0)
    upper = np.where(seen < total, special.betainccinv(seen + 1, total - seen, tail), 1.0)
    return lower[index], upper[index]
