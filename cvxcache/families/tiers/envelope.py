"""The best that any file can do at shared prices: the maximum of a·v(t) - ν·t over a polytope.

A maximiser lies on an edge, and each edge is replaced by a polygon that provably lies above v.
Every file then chooses among the same corners, and one convex hull of (v, ν·t) serves all
popularities a at once.
"""

import math
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression

from cvxcache.core.fields import Array
from cvxcache.families.tiers.edges import Along, edges
from cvxcache.families.tiers.region import Region
from cvxcache.families.tiers.success import Success


class Envelope:
    """Points that a file may choose, in rising order of height.

    Attributes
    ----------
    corners, heights
        Tier × corner positions, and a height at each that is at least v.
    """

    def __init__(self, points: Array) -> None:
        """Take the points as columns: the tiers' chances, and last the height."""
        points = points[:, np.argsort(points[-1], kind="stable")]
        self.corners, self.heights = np.ascontiguousarray(points[:-1]), points[-1].copy()
        rises = np.diff(self.heights, prepend=-1.0) > 0
        self._firsts, self._level = np.flatnonzero(rises), np.cumsum(rises) - 1
        self._steps = np.diff(self.heights[rises])

    @classmethod
    def of(cls, success: Success, region: Region, cells: int) -> Self:
        """Return the polygons on every edge of the polytope that the region's files share."""
        ends = np.unique(np.vstack(edges(region)[:2]), axis=1).T.reshape(-1, 2, region.total.size)
        return cls(np.hstack([polygon(success, start, end, cells) for start, end in ends]))

    def choices(self, prices: Array) -> tuple[Array, Array]:
        """Return the corners that some popularity chooses, and the popularities between them.

        A file takes `chosen[k]` if its popularity lies between `breaks[k - 1]` and `breaks[k]`.
        """
        cost = prices @ self.corners
        cheapest = np.minimum.reduceat(cost, self._firsts)
        attains = np.flatnonzero(cost == cheapest[self._level])
        corner = np.empty(cheapest.size, dtype=int)
        corner[self._level[attains]] = attains
        if not self._steps.size:
            return corner, self._steps
        # The slopes of a lower convex hull are the isotonic regression of the chords' slopes.
        hull = isotonic_regression(np.diff(cheapest) / self._steps, weights=self._steps)
        return corner[hull.blocks], hull.x[hull.blocks[:-1]]


def polygon(success: Success, start: Array, end: Array, cells: int) -> Array:
    """Return the corners of a polygon above v along a segment, with their heights as a last row.

    On a cell of width h where -v'' is at most κ, v lies under its chord plus a tent of height
    κh²/4. The polygon exceeds v by about 1/`cells`² of v's range, and is exact at both ends.
    """
    along = Along(success, start[:, None], end[:, None])
    span = max(math.log1p(np.max(along.rate / along.first * (along.bend > 0))), 1e-12)
    count = math.ceil(cells * max(span, math.sqrt(span)))
    grid = np.expm1(np.linspace(0, span, count + 1)) / math.expm1(span)
    grid[-1] = 1.0
    points = np.empty((start.size + 1, 2 * count + 1))
    points[:-1, ::2] = along.at(grid)
    points[-1, ::2] = success(points[:-1, ::2])
    points[:, 1::2] = (points[:, :-1:2] + points[:, 2::2]) / 2
    points[-1, 1::2] += along.curvature(grid[:-1]) * np.diff(grid) ** 2 / 4
    return points
