"""Water-filling for saturating gains with linear costs, from the KKT conditions."""

from functools import partial

import numpy as np
from scipy.optimize import brentq

from cvxcache.blocks.projection import meet_total, weighed
from cvxcache.core.fields import Array


def water_fill(
    gain: Array,
    slope: float | Array,
    offset: float | Array,
    cost: float | Array,
    total: float,
    *,
    weights: float | Array = 1.0,
    at_most: bool = False,
) -> Array:
    """Maximise Σ gain·x / (slope·x + offset) - cost·x over 0 ≤ x ≤ 1 with Σx = `total`.

    With a, θ, c, g for the four coefficients, x = clip((√(a c / (ν + g)) - c) / θ, 0, 1) at the
    level ν that meets the total. The gain must be non-negative, and the slope and offset positive.
    The cost and the level may have either sign. An entry with no gain is linear: it jumps from
    1 to 0 at one level, where the tied entries share what is left equally.

    Parameters
    ----------
    weights
        Positive. The total is then Σ weights·x, and an entry's level is ν times its weight.
    at_most
        The total need not be reached, so the level is not negative.

    Returns
    -------
    numpy.ndarray
        The maximiser x, of the shape of `gain`.

    Examples
    --------
    >>> cc.blocks.water_fill(np.array([9.0, 4.0, 1.0]), 1.0, 1.0, 0.0, 1.0).round(3).tolist()
    [0.8, 0.2, 0.0]
    """
    x = np.zeros(np.shape(gain))
    whole = weighed(x + 1, weights)
    if total <= 0 or not x.size or (total >= whole and not at_most):
        return x + (total > 0)
    a, theta, c, g = np.broadcast_arrays(gain / weights, slope, offset, cost / weights)
    empty_at = a / c - g
    full_at = np.minimum(a * c / (theta + c) ** 2 - g, empty_at)
    if at_most:
        free = _shares((a * c, theta, c, g, empty_at, full_at), 0.0, 0.0)
        if weighed(free, weights) <= total:
            return free
    # At this level enough entries are full, so those that are already empty there stay empty.
    rank = int(max(x.size - np.ceil(total / np.min(weights)), 0))
    used = np.flatnonzero(empty_at >= np.partition(full_at, rank)[rank])
    terms = (part[used] for part in (a * c, theta, c, g, empty_at, full_at))
    x[used] = _fill(
        tuple(terms), total, weights[used] if isinstance(weights, np.ndarray) else weights
    )
    return x


def _shares(terms: tuple[Array, ...], level: float, ties: float) -> Array:
    product, theta, c, g, empty_at, full_at = terms
    x = np.where(level <= full_at, np.where(level >= empty_at, ties, 1.0), 0.0)
    inside = np.flatnonzero((full_at < level) & (level < empty_at))
    root = np.sqrt(product[inside] / (level + g[inside]))
    x[inside] = np.clip((root - c[inside]) / theta[inside], 0, 1)
    return x


def _fill(terms: tuple[Array, ...], total: float, weights: float | Array) -> Array:
    shares = partial(_shares, terms)
    levels = np.unique(np.concatenate(terms[-2:]))
    low, high = 0, levels.size
    while high - low > 1:
        middle = (low + high) // 2
        enough = weighed(shares(levels[middle], 1.0), weights) >= total
        low, high = (middle, high) if enough else (low, middle)
    over = shares(levels[low], 0.0)
    if weighed(over, weights) <= total:
        return meet_total(over, shares(levels[low], 1.0), total, weights)

    # Between two breakpoints the sum is smooth. Blending the last answers on either side of the
    # root meets the total exactly, even where one rounding step of the level moves it a lot.
    bracket = {True: over, False: shares(levels[high], 1.0)}

    def excess(level: float) -> float:
        x = shares(level, float(level > levels[low]))
        beyond = weighed(x, weights) - total
        bracket[bool(beyond >= 0)] = x
        return beyond

    width = max(1e-13 * (levels[high] - levels[low]), 1e-300)
    brentq(excess, levels[low], levels[high], xtol=width, disp=False)
    return meet_total(bracket[False], bracket[True], total, weights)
