"""What one file can attain within a band of success probabilities, for the threshold bound.

For a fixed S = w·t, both v and the price ν·t are linear in t. So within a band of v, the best t
lies on an edge of the cube, or else on a square face of it with v at the band's limit.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.families.tiers.envelope import Envelope, polygon
from cvxcache.families.tiers.success import Success


class Bands:
    """Polygons above v on the cube's edges, and the chords that join them across each face.

    A point of a face is a mixture of the two boundary points with the same S, and v mixes with
    it. Between two neighbouring corners in S both are on straight pieces, so the point lies under
    the hull of four corners. A level cuts that hull on the six chords between them.

    Points are columns: the tiers' chances, and last the height.
    """

    def __init__(self, success: Success, box: Sequence[tuple[float, float]], cells: int) -> None:
        """Take a box, as each tier's least and most chance, in place of the cube."""
        lower, upper = np.transpose(box)
        tiers, width = success.share.size, upper - lower
        edges = {
            (*origin, *(origin + step)): polygon(
                success, lower + width * origin, lower + width * (origin + step), cells
            )
            for step in np.eye(tiers)
            for origin in map(np.array, itertools.product((0.0, 1.0), repeat=tiers))
            if not origin @ step
        }
        self._corners = np.hstack(list(edges.values()))
        chords = [(edge[:, :-1], edge[:, 1:]) for edge in edges.values()]
        for across, up in itertools.combinations(np.eye(tiers), 2):
            for origin in map(np.array, itertools.product((0.0, 1.0), repeat=tiers)):
                if not origin @ (across + up):
                    top = origin + across + up
                    sides = [
                        np.hstack([edges[*origin, *turn], edges[*turn, *top]])
                        for turn in (origin + across, origin + up)
                    ]
                    a, b = _aligned(sides, success.share)
                    chords += [(a, b), (a[:, :-1], b[:, 1:]), (a[:, 1:], b[:, :-1])]
        self._starts, self._ends = map(np.hstack, zip(*chords, strict=True))
        self.top = float(self._corners[-1].max())

    def between(self, low: float, high: float) -> Envelope | None:
        """Return the envelope of the heights from `low` to `high`, or None if there are none."""
        heights = self._corners[-1]
        inside = self._corners[:, (low <= heights) & (heights <= high)]
        points = np.hstack([inside, self._crossings(low), self._crossings(high)])
        return Envelope(points) if points.size else None

    def _crossings(self, level: float) -> Array:
        crosses = (self._starts[-1] - level) * (self._ends[-1] - level) < 0
        start, end = self._starts[:, crosses], self._ends[:, crosses]
        points = start + (level - start[-1]) / (end[-1] - start[-1]) * (end - start)
        points[-1] = level
        return points


def _aligned(sides: list[Array], share: Array) -> list[Array]:
    """Return two paths, each with a corner at every S where either has one."""
    stocks = [np.maximum.accumulate(share @ side[:-1]) for side in sides]
    grid = np.union1d(*stocks)
    return [
        np.array([np.interp(grid, stock, row) for row in side])
        for stock, side in zip(stocks, sides, strict=True)
    ]
