"""The catalogue in order of popularity, which reduces a pico's placement to one number."""

import numpy as np

from cvxcache.core.fields import Array

_ROUNDING = 1e-12


class Catalogue:
    """The requested files, most popular first.

    For any cached volume this order misses least (Theorems 1 and 4), whatever the sizes.
    Among equally popular files the smaller go first, which gives the most hits for that delay.

    Attributes
    ----------
    order, popularity
        Each rank's file, and its popularity q.
    edges
        The volume of the files before each rank, and last of them all.
    tails
        The bits that an average request misses when the cache ends at each edge.
    """

    def __init__(self, popularity: Array, sizes: Array) -> None:
        self.files = popularity.size
        order = np.lexsort((sizes, -popularity))
        self.order = order[(popularity * sizes)[order] > 0]
        self.popularity, self._sizes = popularity[self.order], sizes[self.order]
        self.edges = np.append(0.0, np.cumsum(self._sizes))
        self.tails = np.append(np.cumsum((self.popularity * self._sizes)[::-1])[::-1], 0.0)
        self.volume = float(self.edges[-1])

    def fits(self, storage: Array) -> Array:
        """Tell which stores hold every requested file, up to rounding in the sum of the sizes."""
        return storage >= self.volume * (1 - _ROUNDING)

    def missed(self, cached: Array) -> Array:
        """Return r(t): the bits that an average request misses, for each cached volume t."""
        return np.interp(cached, self.edges, self.tails)

    def fill(self, cached: Array) -> Array:
        """Return a placement row for each cached volume: whole files, then part of one."""
        placement = np.zeros((cached.size, self.files))
        for row, volume in zip(placement, cached, strict=True):
            whole = int(np.searchsorted(self.edges, volume, side="right")) - 1
            row[self.order[:whole]] = 1.0
            if whole < self.order.size:
                row[self.order[whole]] = min((volume - self.edges[whole]) / self._sizes[whole], 1)
        return placement
