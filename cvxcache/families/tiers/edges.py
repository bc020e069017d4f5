"""The edges of one file's polytope, on which a·v(t) - ν·t has a maximiser.

For a fixed S = w·t both parts are linear in t. So a maximiser is a vertex of that slice of the
polytope, which is a point on one of the polytope's edges.
"""

import itertools
import math
from typing import Self

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.families.tiers.region import Region
from cvxcache.families.tiers.success import Success

MOST_LINES = 12_000
"""Every choice of M - 1 limits is tried for an edge, so there may be no more choices than this."""

_ROUNDING = 1e-12


def count_lines(tiers: int, normals: int) -> int:
    """Return how many choices of limits `edges` tries."""
    return math.comb(2 * tiers + normals, tiers - 1)


def edges(region: Region, files: slice = slice(None)) -> tuple[Array, Array, Array]:
    """Return the two ends of each edge, tier × edge, and its file's place among `files`.

    Where all files share one polytope, it is given once.
    """
    tiers = region.total.size
    normals = np.vstack([-np.eye(tiers), np.eye(tiers), region.normals])
    parts = [
        x if x.shape[1] == 1 else x[:, files] for x in (region.lower, region.upper, region.heights)
    ]
    count = max(part.shape[1] for part in parts)
    lower, upper, rest = (np.broadcast_to(part, (len(part), count)) for part in parts)
    heights = np.vstack([-lower, upper, rest])

    chosen = np.array(list(itertools.combinations(range(len(normals)), tiers - 1)), dtype=int)
    left, singular, right = np.linalg.svd(normals[chosen])
    line = np.all(singular > _ROUNDING, axis=1)
    chosen, left, singular, right = chosen[line], left[line], singular[line], right[line]
    direction = right[:, -1]
    origin = (right[:, :-1].mT / singular[:, None]) @ left.mT @ heights[chosen]

    pace, room = (direction @ normals.T)[..., None], heights - normals @ origin
    crosses = np.abs(pace) > _ROUNDING
    reach = room / np.where(crosses, pace, 1)
    first = np.max(reach, axis=1, where=crosses & (pace < 0), initial=-np.inf)
    last = np.min(reach, axis=1, where=crosses & (pace > 0), initial=np.inf)
    # Rounding must lose no edge. One that it adds is within 1e-9 of the polytope.
    line, file = np.nonzero((first <= last + 1e-9) & np.all(crosses | (room >= -1e-9), axis=1))
    start, end = (
        np.clip(
            origin[line, :, file].T + direction[line].T * s[line, file],
            lower[:, file],
            upper[:, file],
        )
        for s in (first, last)
    )
    return start, end, file


class Along:
    """v along segments from `start` to `end`, tier × segment, each turned so that S rises.

    Each tier's term is then a ratio of affine functions, concave or convex throughout, and its
    curvature fades along the segment.
    """

    def __init__(self, success: Success, start: Array, end: Array) -> None:
        w, theta = success.share[:, None], success.slope[:, None]
        falls = success.share @ (end - start) < 0
        self.start, end = np.where(falls, end, start), np.where(falls, start, end)
        self.step = end - self.start
        self.first = success.divisor(self.start)
        self.rate = theta * np.maximum(success.share @ self.step, 0)
        self.bend = 2 * w * np.maximum(self.step - self.start * self.rate / self.first, 0)

    def only(self, segments: Array) -> Self:
        """Return these segments, in this order."""
        part = object.__new__(type(self))
        vars(part).update({name: x.take(segments, axis=1) for name, x in vars(self).items()})
        return part

    def at(self, s: Array) -> Array:
        """Return the points that lie `s` of the way."""
        return self.start + self.step * s

    def curvature(self, s: Array) -> Array:
        """Return a bound on -v'' from `s` onwards: the sum over the concave terms at `s`."""
        divisor = self.first + self.rate * s
        return np.sum(self.bend / divisor * (self.rate / divisor) * (self.first / divisor), axis=0)
