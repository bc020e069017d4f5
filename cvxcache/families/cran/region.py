"""The caches that are allowed, and the best of them for a concave quadratic."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxcache.blocks.projection import project_capped_simplex
from cvxcache.core.fields import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Region:
    """Caches from `lower` to `upper` within the `budget`, with `rows`·cache ≤ `limits`.

    Caches and rows go by (file, station). The rows marked `equal` are met exactly.
    """

    lower: Array
    upper: Array
    budget: float
    rows: Array
    limits: Array
    equal: Array

    def excess(self, cache: Array) -> float:
        """Return how far a cache is outside, relative to how much each constraint can vary."""
        rows, limits, equal = self._scaled
        gaps = np.tensordot(rows, self._position(cache)) - limits
        outside = np.maximum(self.lower - cache, cache - self.upper).max() / (self.budget or 1)
        return float(np.max(np.where(equal, abs(gaps), gaps), initial=max(outside, 0)))

    def nearest(self, cache: Array) -> Array:
        """Return the nearest allowed cache. If there is none, its `excess` shows that."""
        spare, spread = self.budget - self.lower.sum(), self.upper - self.lower
        boxed = self.lower + project_capped_simplex(cache - self.lower, spare, spread, at_most=True)
        if not self.limits.size or self.excess(boxed) <= 1e-9:
            return boxed
        unit = self._width.max() or 1.0
        curvature = np.broadcast_to(np.eye(cache.shape[1]), (*cache.shape, cache.shape[1]))
        return self.maximise(np.zeros(cache.shape), curvature / unit**2, cache)

    def maximise(
        self, gradient: Array, curvature: Array, centre: Array, stiff: Array | None = None
    ) -> Array:
        """Maximise gradient·Δ - Δ·curvature·Δ/2 - ‖stiff·Δ‖²/2, where Δ = cache - `centre`.

        The curvature has one block for each file.
        """
        width, (rows, limits, equal) = self._width, self._scaled
        slope = gradient - (curvature @ (self.lower - centre)[..., None])[..., 0]
        softness = np.zeros(limits.size)
        if stiff is not None:
            rows = np.concatenate([rows, stiff * width])
            limits = np.append(limits, np.tensordot(stiff, centre - self.lower))
            equal = np.append(equal, np.ones(len(stiff), bool))
            softness = np.append(softness, np.ones(len(stiff)))
        bent = curvature * width[:, None] * width[..., None]
        limits = limits + 1e-10 * ~equal  # an interior, even where equalities use up the budget
        position = _interior_point(slope * width, bent, rows, limits, equal, softness)
        return np.asarray(np.minimum(self.lower + width * position, self.upper))

    @cached_property
    def _width(self) -> Array:
        """How far each entry can rise above its least."""
        return np.maximum(np.minimum(self.upper - self.lower, self.budget - self.lower.sum()), 0)

    def _position(self, cache: Array) -> Array:
        return np.asarray((cache - self.lower) / np.where(self._width > 0, self._width, np.inf))

    @cached_property
    def _scaled(self) -> tuple[Array, Array, Array]:
        """The budget and the rows, for entries that run from 0 to 1 over their widths."""
        rows = np.concatenate([np.ones((1, *self.lower.shape)), self.rows])
        limits = np.append(self.budget, self.limits) - np.tensordot(rows, self.lower)
        size = abs(rows * self._width).max(axis=(1, 2))
        size = np.where(size > 0, size, abs(rows).max(axis=(1, 2)) * (self.budget or 1) + 1e-300)
        rows, equal = rows * self._width / size[:, None, None], np.append(False, self.equal)
        reach = np.maximum(rows, 0).sum(axis=(1, 2)) + 1  # a higher limit never binds
        return rows, np.where(equal, limits / size, np.minimum(limits / size, reach)), equal


def _interior_point(
    slope: Array, curvature: Array, rows: Array, limits: Array, equal: Array, softness: Array
) -> Array:
    """Maximise slope·x - x·curvature·x/2 over 0 ≤ x ≤ 1 and the rows, from an infeasible start.

    An `equal` row gives way by its `softness` times its price.
    """
    shape, count, scale = slope.shape, slope.size, max(abs(slope).max(), 1e-100)
    slope, curvature, softness = slope.ravel() / scale, curvature / scale, softness * scale + 1e-14
    rows, loose, identity = rows.reshape(len(rows), -1), np.flatnonzero(~equal), np.eye(shape[1])
    x = np.full(count, min(0.5, max(limits[0], 1e-3) / max(rows[0].sum(), 1e-3)))
    # The room and the price of each inequality: x ≥ 0, then x ≤ 1, then the rows.
    room, dual = np.concatenate([x, 1 - x, np.ones(loose.size)]), np.ones(2 * count + loose.size)
    low, high, own = slice(count), slice(count, 2 * count), slice(2 * count, None)
    price = 1.0 * ~equal
    for _ in range(80):
        x, gap = room[low], room @ dual
        excess = rows @ x - limits - softness * price
        excess[loose] += room[own]
        if (gap <= 1e-12 and abs(excess).max() <= 1e-10) or gap <= 1e-20 or dual.max() > 1e15:
            break
        aim, ratio = 0.02 * gap / room.size, dual / room
        push = aim / room
        pull = slope - (curvature @ x.reshape(*shape, 1)).ravel() - price @ rows
        system = curvature + (ratio[low] + ratio[high] + 1e-9).reshape(*shape, 1) * identity
        sides = np.column_stack([pull + push[low] - push[high], rows.T])
        solved = np.linalg.solve(system, sides.reshape(*shape, -1)).reshape(count, -1)
        coupled = rows @ solved
        give = softness + 1e-14 * coupled.diagonal(1)
        give[loose] += 1 / ratio[own]
        excess[loose] += aim / dual[own] - room[own]
        rise = np.linalg.solve(coupled[:, 1:] + np.diag(give), coupled[:, 0] + excess)
        move = solved[:, 0] - solved[:, 1:] @ rise
        widening = np.concatenate([move, -move, (push[own] - rise[loose]) / ratio[own] - room[own]])
        change = push - dual - ratio * widening
        change[own] = rise[loose]
        length = 0.99 / max(-(widening / room).min(), -(change / dual).min(), 0.99)
        room, dual, price = room + length * widening, dual + length * change, price + length * rise
    x = room[low]
    return np.where(x < np.minimum(1e-5 * dual[low], 1e-9), 0.0, x).reshape(shape)
