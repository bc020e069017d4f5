"""Water-filling for saturating gains with linear costs, from the KKT conditions."""

import numpy as np
from scipy.optimize import brentq

from cvxcache.blocks.projection import meet_total
from cvxcache.core.fields import Array


def water_fill(
    gain: Array, slope: float | Array, offset: float | Array, cost: float | Array, total: float
) -> Array:
    """Maximise Σ gain·x / (slope·x + offset) - cost·x over 0 ≤ x ≤ 1 with Σx = `total`.

    With a, θ, c, g for the four coefficients, x = clip((√(a c / (ν + g)) - c) / θ, 0, 1) at the
    level ν that meets the total. The gain must be non-negative, and the slope and offset positive.
    The cost and the level may have either sign. An entry with no gain is linear: it jumps from
    1 to 0 at one level, where the tied entries share what is left equally.
    """
    x = np.zeros(np.shape(gain))
    if total <= 0 or total >= x.size:
        return x + (total > 0)
    a, theta, c, g = np.broadcast_arrays(gain, slope, offset, cost)
    empty_at = a / c - g
    full_at = np.minimum(a * c / (theta + c) ** 2 - g, empty_at)
    # At this level enough entries are full, so those that are already empty there stay empty.
    rank = x.size - int(np.ceil(total))
    used = np.flatnonzero(empty_at >= np.partition(full_at, rank)[rank])
    x[used] = _fill(a[used], theta[used], c[used], g[used], empty_at[used], full_at[used], total)
    return x


def _fill(
    a: Array, theta: Array, c: Array, g: Array, empty_at: Array, full_at: Array, total: float
) -> Array:
    product = a * c

    def shares(level: float, ties: float) -> Array:
        x = np.where(level <= full_at, np.where(level >= empty_at, ties, 1.0), 0.0)
        inside = np.flatnonzero((full_at < level) & (level < empty_at))
        root = np.sqrt(product[inside] / (level + g[inside]))
        x[inside] = np.clip((root - c[inside]) / theta[inside], 0, 1)
        return x

    levels = np.unique(np.concatenate([full_at, empty_at]))
    low, high = 0, levels.size
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if shares(levels[middle], 1.0).sum() >= total else (low, middle)
    over = shares(levels[low], 0.0)
    if over.sum() <= total:
        return meet_total(over, shares(levels[low], 1.0), total)

    # Between two breakpoints the sum is smooth. Blending the last answers on either side of the
    # root meets the total exactly, even where one rounding step of the level moves it a lot.
    bracket = {True: over, False: shares(levels[high], 1.0)}

    def excess(level: float) -> float:
        x = shares(level, float(level > levels[low]))
        bracket[bool(x.sum() >= total)] = x
        return float(x.sum() - total)

    width = max(1e-13 * (levels[high] - levels[low]), 1e-300)
    brentq(excess, levels[low], levels[high], xtol=width, disp=False)
    return meet_total(bracket[False], bracket[True], total)
