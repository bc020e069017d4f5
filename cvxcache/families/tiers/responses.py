"""The best that each file can do at prices of its own, by branch and bound along its edges."""

from collections.abc import Callable

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.families.tiers.edges import Along, count_lines, edges
from cvxcache.families.tiers.region import Region
from cvxcache.families.tiers.success import Success

_ACCURACY = 1e-7
"""Each maximum is bounded to within this share of the file's popularity times its best success."""
_LINES_A_BATCH = 40_000  # lines searched at once
_MOST_HALVINGS = 80


class Responses:
    """Maximises a_n v(t) - cost_n·t over each file's polytope."""

    def __init__(self, success: Success, region: Region) -> None:
        self._success, self._region = success, region
        self._batch = max(1, _LINES_A_BATCH // count_lines(region.total.size, len(region.normals)))
        self._edges: dict[int, tuple[Along, Array, Array, Array]] = {}

    def __call__(
        self, popularity: Array, cost: Array, check_time: Callable[[], None]
    ) -> tuple[Array, Array]:
        """Return a proven upper bound on each file's maximum, and a placement that nears it."""
        most, placement = np.empty(popularity.size), np.empty(cost.shape)
        for first in range(0, popularity.size, self._batch):
            check_time()
            files = slice(first, first + self._batch)
            found = self._search(popularity[files], cost[:, files], *self._batch_edges(files))
            most[files], placement[:, files] = found
        return most, placement

    def _batch_edges(self, files: slice) -> tuple[Along, Array, Array, Array]:
        """Return the files' edges, their files, and v at both ends. The first few are kept."""
        if found := self._edges.get(files.start):
            return found
        start, end, file = edges(self._region, files)
        along, count = Along(self._success, start, end), len(range(self._region.files)[files])
        if not file.any():  # one polytope for all
            along = along.only(np.tile(np.arange(file.size), count))
            file = np.repeat(np.arange(count), file.size)
        found = along, file, self._success(along.start), self._success(along.start + along.step)
        if len(self._edges) < 10:
            self._edges[files.start] = found
        return found

    def _search(
        self, a: Array, cost: Array, along: Along, file: Array, at_start: Array, at_end: Array
    ) -> tuple[Array, Array]:
        base, slope = (
            np.sum(cost.take(file, axis=1) * x, axis=0) for x in (along.start, along.step)
        )
        weight = a[file]
        best, placement = np.full(a.size, -np.inf), np.zeros(cost.shape)

        def offer(edge: Array, s: Array, values: Array) -> None:
            np.maximum.at(best, file[edge], values)
            won = np.flatnonzero(values == best[file[edge]])
            edge = edge[won]
            placement[:, file[edge]] = along.start[:, edge] + along.step[:, edge] * s[won]

        edge, left, width = np.arange(file.size), np.zeros(file.size), 1.0
        low, high = weight * at_start - base, weight * at_end - base - slope
        offer(edge, left + (high > low), np.maximum(low, high))
        margin = _ACCURACY * a * max(at_start.max(), at_end.max())
        cells = along
        for halvings in range(_MOST_HALVINGS + 1):
            # A cell lies under its chord plus a parabola of the greatest curvature.
            bulge = weight[edge] * cells.curvature(left) * width**2 / 2
            rise = np.maximum(bulge - np.abs(high - low), 0)
            top = np.maximum(low, high) + rise**2 / (4 * np.where(rise > 0, bulge, 1))
            open_ = np.flatnonzero(top > (best + margin)[file[edge]])
            if not open_.size or halvings == _MOST_HALVINGS or open_.size > 20 * _LINES_A_BATCH:
                break
            edge, left, low, high, width = (
                edge[open_],
                left[open_],
                low[open_],
                high[open_],
                width / 2,
            )
            middle = left + width
            value = weight[edge] * self._success(cells.only(open_).at(middle))
            value -= base[edge] + slope[edge] * middle
            offer(edge, middle, value)
            edge, left = np.tile(edge, 2), np.append(left, middle)
            low, high, cells = np.append(low, value), np.append(value, high), along.only(edge)
        most = best + margin
        np.maximum.at(most, file[edge], top)
        return most, placement
