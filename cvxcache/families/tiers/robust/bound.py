"""The global bound that covers every threshold, for where that of one popularity is loose.

The worst case is the maximum over r of r + Σ_n min(lower_n (v_n - r), upper_n (v_n - r)). On an
interval of r, replace each minimum by a_n (v_n - r), which is no less for any a_n between the
limits: the upper one where v_n is below the interval, the lower one where it is above, and any
within. At given prices the Lagrangian dual is then convex in r, so it peaks at an end.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from cvxcache.blocks.ellipsoid import minimise_convex
from cvxcache.core.fields import Array
from cvxcache.families.tiers.bound import GOLDEN_STEP, Dual, unused
from cvxcache.families.tiers.robust.bands import Bands
from cvxcache.families.tiers.robust.model import Robust

MOST_TIERS = 6
"""The cube has M(M - 1)·2^(M-3) faces, so the thresholds are not covered for more tiers."""


class Cover:
    """Intervals that cover all thresholds, each with a bound. `refine` splits the highest.

    `check_time` is called at each evaluation, and may raise to end the search.
    """

    def __init__(self, model: Robust, check_time: Callable[[], None] = lambda: None) -> None:
        region, cells = model.region, 128 if model.cache.size <= 4 else 32
        self.model, self.check_time = model, check_time
        self.bands = Bands(model.success, region.lower[:, 0], region.upper[:, 0], cells)
        limits = np.array([model.limits.lower, model.limits.upper, region.weight_table[0]])
        # Files with equal limits and sizes are of one kind, and choose alike.
        (self.lower, self.upper, self.sizes), kind, self.counts = np.unique(
            limits, axis=1, return_inverse=True, return_counts=True
        )
        self.kind = kind.ravel()
        self._intervals = [Interval(self, self.bands.bottom, self.bands.top)]

    @property
    def highest(self) -> "Interval":
        """The interval whose `bound` is at least the worst case of every feasible placement."""
        return max(self._intervals, key=lambda interval: interval.bound)

    def refine(self, enough: float) -> None:
        """Replace the highest interval by its halves. A bound of `enough` needs no lowering."""
        parent = self.highest
        left, right = parent.ends
        middle = (left + right) / 2
        halves = [
            Interval(self, *ends, parent, enough) for ends in ((left, middle), (middle, right))
        ]
        self._intervals.remove(parent)
        self._intervals += halves


class Interval(Dual):
    """The Lagrangian dual over the thresholds from `left` to `right`."""

    def __init__(
        self,
        cover: Cover,
        left: float,
        right: float,
        parent: "Interval | None" = None,
        enough: float = -math.inf,
    ) -> None:
        self._cover, self._model, self._sorted = (
            cover,
            cover.model,
            np.sort(cover.upper / cover.sizes),
        )
        self.ends = np.array([left, right])
        levels = (cover.bands.bottom, left, right, cover.bands.top)
        self._bands = list(map(cover.bands.between, levels[:-1], levels[1:]))
        self._tried = []

        def evaluate(prices: Array) -> tuple[float, Array]:
            cover.check_time()
            value, chosen = self._respond(prices)
            used = chosen @ (cover.counts * cover.sizes)
            self._tried.append((prices, value, unused(cover.model.region, prices, used)))
            return self._tried[-1][1:]

        self.prices = minimise_convex(
            evaluate,
            self._price_limits(),
            tolerance=3e-5,
            centre=None if parent is None else parent.prices,
            enough=enough,
        )
        rounding = 1e-10 + 1e-13 * cover.kind.size * np.abs(self.prices).sum()
        self.bound = min(
            parent.bound if parent else math.inf, self._respond(self.prices)[0] + rounding
        )

    def placements(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the mixture of maximisers that fills the caches, then ways to share them out."""
        weights, prices = self._mixture()
        kind = self._cover.kind
        answers = np.array([self._respond(p)[1][:, kind] for p in prices])
        yield np.tensordot(weights, answers, 1)
        # Steps of the golden ratio share every run of similar files out evenly.
        spread = np.argsort(np.argsort(kind, kind="stable")) * GOLDEN_STEP
        while True:
            pick = np.searchsorted(np.cumsum(weights)[:-1], (spread + rng.random()) % 1)
            yield answers[pick, :, np.arange(kind.size)].T

    def _respond(self, prices: Array) -> tuple[float, Array]:
        """Return the dual function at the interval's higher end, and each kind of file's choice."""
        cover, corners, heights, weights = self._cover, [], [], []
        for band, weight in zip(self._bands, (cover.upper, None, cover.lower), strict=True):
            chosen, breaks = band.choices(prices)
            if weight is None:  # the popularity at which a file is content anywhere in the band
                rise = prices @ (band.corners[:, chosen[-1]] - band.corners[:, chosen[0]])
                weight = np.clip(
                    cover.sizes * rise / max(np.ptp(self.ends), 1e-15), cover.lower, cover.upper
                )
            taken = chosen[np.searchsorted(breaks, weight / cover.sizes)]
            corners.append(band.corners[:, taken])
            heights.append(band.heights[taken])
            weights.append(weight)
        options = np.array(corners)
        gains = np.array(weights) * (heights - self.ends[:, None, None])
        gains -= prices @ options * cover.sizes
        earned = prices @ unused(cover.model.region, prices, np.zeros(1))
        values = self.ends + gains.max(axis=1) @ cover.counts + earned
        best = gains[np.argmax(values)].argmax(axis=0)
        return float(values.max()), options[best, :, np.arange(best.size)].T
