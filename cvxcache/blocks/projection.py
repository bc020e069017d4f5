"""Exact Euclidean projection onto a box with a budget."""

import numpy as np

from cvxcache.core.fields import Array


def project_capped_simplex(
    point: Array, total: float, upper: float | Array = 1.0, *, at_most: bool = False
) -> Array:
    """Return the nearest x with 0 ≤ x ≤ `upper` and Σx = `total` (≤, with `at_most`).

    The answer is clip(point - level, 0, upper). Its sum is piecewise linear in the level, so
    a search over the breakpoints and one interpolation find it exactly.
    """
    upper = np.broadcast_to(upper, point.shape)
    if at_most and (inside := np.clip(point, 0, upper)).sum() <= total:
        return inside
    if total >= upper.sum():
        return upper.astype(float)
    if total <= 0:
        return np.zeros(point.shape)
    levels = np.sort(np.concatenate([point - upper, point], axis=None))
    low, high = 0, levels.size - 1
    full, empty = upper.astype(float), np.zeros(point.shape)
    while high - low > 1:
        middle = (low + high) // 2
        trial = np.clip(point - levels[middle], 0, upper)
        if trial.sum() >= total:
            low, full = middle, trial
        else:
            high, empty = middle, trial
    return meet_total(empty, full, total)


def meet_total(under: Array, over: Array, total: float) -> Array:
    """Return the point between `under` and `over` whose entries sum to `total`."""
    short, span = total - under.sum(), over.sum() - under.sum()
    return under + (min(max(short / span, 0.0), 1.0) if span > 0 else 0.0) * (over - under)
