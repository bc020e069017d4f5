"""The best that one file can do at given prices: max over the unit cube of a·v(t) - ν·t.

For a fixed S = w·t both parts are linear in t, so a maximiser lies on an edge of the cube. Each
edge is replaced by a polygon that provably lies above v. Every file then chooses among the same
corners, and one convex hull of (v, ν·t) serves all popularities a at once.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import isotonic_regression

from cvxcache.core.fields import Array
from cvxcache.families.tiers.success import Success


class Envelope:
    """The corners of polygons above v on every edge of the cube, in rising order of height.

    A polygon exceeds v by about 1/`cells`² of v's range, and is exact at the cube's vertices.

    Attributes
    ----------
    corners, heights
        Tier × corner positions, and the polygon's height at each.
    """

    def __init__(self, success: Success, cells: int) -> None:
        corners, heights = map(np.hstack, zip(*_polygons(success, cells), strict=True))
        order = np.argsort(heights, kind="stable")
        self.corners, self.heights = np.ascontiguousarray(corners[:, order]), heights[order]
        rises = np.diff(self.heights, prepend=-1.0) > 0
        self._firsts, self._level = np.flatnonzero(rises), np.cumsum(rises) - 1
        self._steps = np.diff(self.heights[rises])

    def choices(self, prices: Array) -> tuple[Array, Array]:
        """Return the corners that some popularity chooses, and the popularities between them.

        A file takes `chosen[k]` if its popularity lies between `breaks[k - 1]` and `breaks[k]`.
        """
        cost = prices @ self.corners
        cheapest = np.minimum.reduceat(cost, self._firsts)
        attains = np.flatnonzero(cost == cheapest[self._level])
        corner = np.empty(cheapest.size, dtype=int)
        corner[self._level[attains]] = attains
        # The slopes of a lower convex hull are the isotonic regression of the chords' slopes.
        hull = isotonic_regression(np.diff(cheapest) / self._steps, weights=self._steps)
        return corner[hull.blocks], hull.x[hull.blocks[:-1]]


def _polygons(success: Success, cells: int) -> Iterator[tuple[Array, Array]]:
    """Yield the corners and heights of each edge's polygon.

    Along an edge only the moving tier's own term is concave; the others are convex. So on a cell
    of width h, -v'' is at most that term's curvature κ at the left end, and v lies under its chord
    plus a tent of height κh²/4.
    """
    w, theta, c = success.share, success.slope, success.offset
    for m in range(w.size):
        for others in itertools.product((0.0, 1.0), repeat=w.size - 1):
            origin = np.insert(others, m, 0.0)
            first, rate = theta[m] * (w @ origin) + c[m], theta[m] * w[m]
            span = max(math.log1p(rate / first), 1e-12)
            count = math.ceil(cells * max(span, math.sqrt(span)))
            grid = np.expm1(np.linspace(0, span, count + 1)) / math.expm1(span)
            grid[-1] = 1.0
            corners = np.repeat(origin[:, None], 2 * count + 1, axis=1)
            corners[m, ::2], corners[m, 1::2] = grid, (grid[:-1] + grid[1:]) / 2
            values = success(corners[:, ::2])
            divisor = first + rate * grid[:-1]
            curvature = 2 * (w[m] / divisor) * (rate / divisor) * (first / divisor)
            heights = np.empty(2 * count + 1)
            heights[::2] = values
            heights[1::2] = (values[:-1] + values[1:]) / 2 + curvature * np.diff(grid) ** 2 / 4
            yield corners, heights
