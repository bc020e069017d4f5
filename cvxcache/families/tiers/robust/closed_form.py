"""The threshold method: one tier's best worst case, from the KKT conditions.

With the other tiers held, file n succeeds with at least the concave s_n(x_n) of (14). By duality
the worst case of s is the maximum over a threshold r of

    r + Σ_n min(lower_n (s_n - r), upper_n (s_n - r)).

At a price ν for cache space, a file is water-filled with its lower popularity if that leaves it
above r, with its upper one if that leaves it below, and otherwise stops at s_n = r. The threshold
makes the popularities that this implies sum to 1, and the price fills the cache.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from cvxcache.blocks.projection import meet_total, weighed
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.tiers.closed_form import block
from cvxcache.families.tiers.robust.model import Robust
from cvxcache.families.tiers.robust.uncertainty import Box


@dataclass(frozen=True)
class _Curves:
    """Each file's s(x) = gain·x / (slope·x + offset) - cost·x + base, from `least` to `most`."""

    gain: float
    slope: float
    offset: Array
    cost: Array
    base: Array
    least: Array
    most: Array
    size: Array

    def __call__(self, x: Array) -> Array:
        return x * (self.gain / (self.slope * x + self.offset) - self.cost) + self.base

    def only(self, files: Array) -> "_Curves":
        by_file = self.offset, self.cost, self.base, self.least, self.most, self.size
        return _Curves(self.gain, self.slope, *(part[files] for part in by_file))

    def rate(self, x: Array) -> Array:
        """Return s'(x)."""
        return self.gain * self.offset / (self.slope * x + self.offset) ** 2 - self.cost

    def priced(self, popularity: Array, price: float) -> Array:
        """Return the maximiser of popularity·s(x) - price·size·x."""
        level = price * self.size + popularity * self.cost
        root = np.sqrt(popularity * self.gain * self.offset / level)
        return np.clip(
            np.where(level > 0, (root - self.offset) / self.slope, 1), self.least, self.most
        )

    def reaching(self, height: float, rising: bool) -> Array:
        """Return where s = `height`, on its rising or its falling side."""
        short = height - self.base
        half = (self.gain - self.cost * self.offset - short * self.slope) / 2
        square, constant = self.cost * self.slope, short * self.offset
        far = half + np.copysign(np.sqrt(np.maximum(half**2 - square * constant, 0)), half)
        return np.where((far > 0) == rising, constant / far, far / square)


def maximise_block(model: Robust, point: Point, tier: int) -> Point:
    """Return the point with one tier's row replaced by the maximiser of its worst-case bound."""
    placement, region = point["placement"].copy(), model.region
    total, files, size = region.total[tier], region.files, region.weight_table[tier]
    least, most = region.span(placement, tier)
    if total <= least @ size or (region.exact and total >= most @ size):
        return point
    gain, slope, offset, cost = block(model.success, np.ones(files), placement, tier)
    moving = _Curves(gain[0], slope, offset, cost, np.zeros(files), least, most, size)
    curves = replace(moving, base=model.success(placement) - moving(placement[tier]))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        placement[tier] = _fill(curves, model.limits, total, region.exact)
    return {"placement": placement}


def _fill(curves: _Curves, box: Box, total: float, exact: bool) -> Array:
    """Search for the price, and blend the answers on either side of it to meet the total."""
    bracket = {False: curves.least, True: curves.most}
    # No file takes space at a price above this, and every file does below its negative.
    limit = 2 * box.upper.max() * np.max((curves.gain / curves.offset + curves.cost) / curves.size)

    @cache
    def excess(log_price: float, sign: float) -> float:
        x = _respond(curves, box, sign * limit * math.exp(log_price))
        beyond = weighed(x, curves.size) - total
        if abs(beyond) <= abs(weighed(bracket[beyond >= 0], curves.size) - total):
            bracket[beyond >= 0] = x
        return float(beyond)

    def search(sign: float) -> bool:
        for high, low in pairwise((0.0, -3.0, -6.0, -12.0, -32.0 - np.ptp(np.log(curves.size)))):
            if sign * excess(low, sign) >= 0:
                brentq(excess, low, high, args=(sign,), xtol=1e-7, disp=False)
                return True
        return False

    if not search(1.0):
        if not exact:  # space is free, and not all of it is wanted
            return bracket[False]
        search(-1.0)  # if this fails too, the price is 0 and the bracket surrounds it
    return meet_total(bracket[False], bracket[True], total, curves.size)


def _respond(curves: _Curves, box: Box, price: float) -> Array:
    """Return the row that is best at a non-zero price, with the threshold at its best too."""
    timid, bold = curves.priced(box.lower, price), curves.priced(box.upper, price)
    least = curves(timid)
    most = np.maximum(curves(bold), least)
    left, right = box.threshold(least), box.threshold(most)
    x = np.where(most < left, bold, timid)
    near = np.flatnonzero((most >= left) & (least <= right))
    spare = 1 - box.lower.sum() - (box.upper - box.lower) @ (most < left)
    curves, least, most = curves.only(near), least[near], most[near]
    timid, bold, lower = timid[near], bold[near], box.lower[near]
    room = box.upper[near] - lower
    first, last = (timid, bold) if price > 0 else (bold, timid)

    def row(threshold: float, side: float) -> Array:
        """Return the row for `threshold`, with each file in its state for the threshold `side`."""
        stopped = np.fmin(np.fmax(curves.reaching(threshold, price > 0), first), last)
        return np.where(most <= side, bold, np.where(least > side, timid, stopped))

    def surplus(threshold: float, side: float) -> float:
        """Return how far the implied popularities sum above 1."""
        rate = np.abs(curves.rate(row(threshold, side)))
        implied = np.minimum(np.maximum(abs(price) * curves.size / rate - lower, 0), room)
        return float(np.where(most <= side, room, implied) @ (least <= side)) - spare

    # The surplus rises with the threshold, and may jump where a file changes state.
    levels = np.unique(np.clip(np.concatenate([least, most]), left, right))
    index = bisect_left(levels[:-1], True, key=lambda level: surplus(level, level) >= 0)
    threshold = side = levels[index]
    if index and surplus(threshold, levels[index - 1]) > 0:
        side = levels[index - 1]
        threshold = brentq(surplus, side, threshold, args=(side,), xtol=1e-16, disp=False)
    x[near] = row(threshold, side)
    return x
