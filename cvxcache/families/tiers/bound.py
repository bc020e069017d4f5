"""The global bound, by pricing cache space, and the placements that the best prices suggest.

For any prices ν, optimum ≤ ν·K + Σ_n max over the unit cube of (a_n v(t) - ν·t).

Where slots may stay empty, a negative price earns nothing. A file of size s pays s·ν, so files
choose by popularity per bit. Limits that all files share put a smaller polytope for the cube.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import linprog

from cvxcache.blocks.ellipsoid import minimise_convex
from cvxcache.core.fields import Array
from cvxcache.families.tiers.envelope import Envelope
from cvxcache.families.tiers.model import TierProblem
from cvxcache.families.tiers.region import Region

MOST_TIERS = 8
"""The cube has M·2^(M-1) edges, so there is no bound for more tiers than this."""

GOLDEN_STEP = (5**0.5 - 1) / 2
"""Steps of this size round a circle of length 1 share any run of files out evenly."""


def reported_prices(model: TierProblem, prices: Array) -> list[float | None]:
    """Return each tier's price, or None where an empty or all-holding cache has a whole range."""
    known = (model.stored > 0) & (model.stored < model.popularity.size)
    prices = (prices if model.region.exact else np.maximum(prices, 0)) / model.units
    return [float(price) if one else None for price, one in zip(prices, known, strict=True)]


def unused(region: Region, prices: Array, used: Array) -> Array:
    """Return the dual's subgradient. A cache that need not be full is empty at a negative price."""
    return region.total * (region.exact | (prices >= 0)) - used


class Dual:
    """The Lagrangian dual of (8) over a region whose files are `alike`, at its least.

    `check_time` is called at each evaluation, and may raise to end the search.

    Attributes
    ----------
    prices
        The worth of one more slot in each tier's cache.
    bound
        At least the success probability of every feasible placement.
    """

    def __init__(self, model: TierProblem, check_time: Callable[[], None] = lambda: None) -> None:
        self._model = model
        sizes = np.broadcast_to(model.region.weights[0], model.popularity.shape)
        self._order = np.argsort(model.popularity / sizes, kind="stable")
        self._sorted = (model.popularity / sizes)[self._order]
        # Summed from the most popular, so that the few files that are cached lose no digits.
        self._above, self._volume = (
            np.append(np.cumsum(x[self._order[::-1]])[::-1], 0.0) for x in (model.popularity, sizes)
        )
        coarse, fine = (256, 4096) if model.cache.size <= 4 else (48, 1024)
        self._envelope = Envelope.of(model.success, model.region, coarse)
        self._tried: list[tuple[Array, float, Array]] = []

        def evaluate(prices: Array) -> tuple[float, Array]:
            check_time()
            value, slack = self._lagrangian(self._envelope, prices)
            self._tried.append((prices, value, slack))
            return value, slack

        self.prices = minimise_convex(evaluate, self._price_limits(), tolerance=1e-8)
        value, _ = self._lagrangian(Envelope.of(model.success, model.region, fine), self.prices)
        rounding = 1e-10 * abs(value) + 1e-13 * self._sorted.size * np.abs(self.prices).sum()
        self.bound = value + rounding if model.region.total.any() else 0.0

    def placements(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield nearly feasible placements, without end.

        The maximisers at nearby prices are mixed so that they fill the caches exactly. The first
        placements give each file one of those maximisers, sharing out the files of equal
        popularity; then comes the mixture itself, and then random shares.
        """
        weights, prices = self._mixture()
        choices = (self._choose(self._envelope, p) for p in prices)
        chosen = np.array([np.repeat(corners, np.diff(cuts)) for corners, cuts in choices])
        _, first, group, size = np.unique(
            self._sorted, return_index=True, return_inverse=True, return_counts=True
        )
        files = np.arange(self._sorted.size)
        ends, corners = np.cumsum(weights), self._envelope.corners
        back = np.argsort(self._order)

        def shared_out(shift: float | Array) -> Array:
            pick = np.searchsorted(ends[:-1], (files - first[group] + shift) / size[group])
            return corners[:, chosen[pick, files][back]]

        for middle in (ends - weights / 2)[np.argsort(-weights)]:
            yield shared_out(middle)
        yield np.einsum("k,mkn->mn", weights, corners[:, chosen[:, back]])
        while True:
            yield shared_out(rng.random(files.size))

    def _choose(self, envelope: Envelope, prices: Array) -> tuple[Array, Array]:
        """Return the chosen corners, and the ranks between which files take each."""
        chosen, breaks = envelope.choices(prices)
        cuts = np.concatenate([[0], np.searchsorted(self._sorted, breaks), [self._sorted.size]])
        return chosen, cuts

    def _lagrangian(self, envelope: Envelope, prices: Array) -> tuple[float, Array]:
        """Return the dual function and its subgradient, each cache's unused space."""
        chosen, cuts = self._choose(envelope, prices)
        mass, volume = -np.diff(self._above[cuts]), -np.diff(self._volume[cuts])
        slack = unused(self._model.region, prices, envelope.corners[:, chosen] @ volume)
        return float(mass @ envelope.heights[chosen] + prices @ slack), slack

    def _price_limits(self) -> Array:
        """Return twice a bound on |a·∂v/∂t_m|. Beyond it, a price empties or fills its tier."""
        success = self._model.success
        w, theta, c = success.share, success.slope, success.offset
        crowding = np.sum(np.minimum(1 / (4 * c), theta * w / c / c))
        limits = 2 * self._sorted[-1] * w * np.maximum(1 / c, crowding)
        # Under a limit on each file, one tier must outbid the others.
        return np.full(w.size, limits.sum()) if self._model.region.normals.size else limits

    def _mixture(self) -> tuple[Array, Array]:
        """Return weights on the prices tried whose maximisers fill the caches at least loss."""
        prices, values, slacks = map(np.array, zip(*self._tried, strict=True))
        at_best = values + np.sum((self.prices - prices) * slacks, axis=1)
        loss = (at_best.max() - at_best) / (abs(self.bound) or 1.0)
        tiers = slacks.shape[1]
        # Space that no mixture can fill or free costs a little, so that an answer always exists.
        found = linprog(
            np.concatenate([1e4 * np.minimum(loss, 1e3), np.full(2 * tiers, 1e3)]),
            A_eq=np.block(
                [
                    [slacks.T, np.eye(tiers), -np.eye(tiers)],
                    [np.ones(len(loss)), np.zeros(2 * tiers)],
                ]
            ),
            b_eq=np.append(np.zeros(tiers), 1.0),
        )
        if not found.success:
            return np.ones(1), self.prices[None]
        weights = found.x[: len(loss)]
        return weights[weights > 1e-9], prices[weights > 1e-9]
