"""Exact Euclidean projection onto a box with a budget."""

import numpy as np

from cvxcache.core.fields import Array


def project_capped_simplex(
    point: Array,
    total: float,
    upper: float | Array = 1.0,
    *,
    at_most: bool = False,
    weights: float | Array = 1.0,
) -> Array:
    """Return the nearest x with 0 ≤ x ≤ `upper` and Σ weights·x = `total` (≤, with `at_most`).

    The answer is clip(point - level·weights, 0, upper), for positive weights. Its total is
    piecewise linear in the level, so a search over the breakpoints and one interpolation find it.

    Returns
    -------
    numpy.ndarray
        Of the shape of `point`. Where the total is out of reach, the nearer corner of the box.

    Examples
    --------
    >>> cc.blocks.project_capped_simplex(np.array([2.0, 0.5, 0.25]), 2).round(3).tolist()
    [1.0, 0.625, 0.375]
    """
    upper = np.broadcast_to(upper, point.shape)
    if at_most and weighed(inside := np.clip(point, 0, upper), weights) <= total:
        return inside
    if total >= weighed(upper, weights):
        return upper.astype(float)
    if total <= 0:
        return np.zeros(point.shape)
    levels = np.sort(np.concatenate([(point - upper) / weights, point / weights], axis=None))
    low, high = 0, levels.size - 1
    full, empty = upper.astype(float), np.zeros(point.shape)
    while high - low > 1:
        middle = (low + high) // 2
        trial = np.clip(point - levels[middle] * weights, 0, upper)
        if weighed(trial, weights) >= total:
            low, full = middle, trial
        else:
            high, empty = middle, trial
    return meet_total(empty, full, total, weights)


def meet_total(under: Array, over: Array, total: float, weights: float | Array = 1.0) -> Array:
    """Return the point between `under` and `over` whose weighted entries sum to `total`."""
    used = weighed(under, weights)
    short, span = total - used, weighed(over, weights) - used
    return under + (min(max(short / span, 0.0), 1.0) if span > 0 else 0.0) * (over - under)


def weighed(x: Array, weights: float | Array) -> float:
    """Return Σ weights·x, for one weight or one for each entry."""
    return float(np.vdot(weights, x) if isinstance(weights, np.ndarray) else weights * x.sum())
