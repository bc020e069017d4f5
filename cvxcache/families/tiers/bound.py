"""The global bound, by pricing cache space, and the placements that the best prices suggest.

For any prices ν, optimum ≤ ν·K + Σ_n max over the unit cube of (a_n v(t) - ν·t).
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import linprog

from cvxcache.blocks.ellipsoid import minimise_convex
from cvxcache.core.fields import Array
from cvxcache.families.tiers.envelope import Envelope
from cvxcache.families.tiers.model import TierProblem

MOST_TIERS = 8
"""The cube has M·2^(M-1) edges, so there is no bound for more tiers than this."""


def reported_prices(model: TierProblem, prices: Array) -> list[float | None]:
    """Return each tier's price, or None where an empty or all-holding cache has a whole range."""
    known = (model.stored > 0) & (model.stored < model.popularity.size)
    return [float(price) if one else None for price, one in zip(prices, known, strict=True)]


class Dual:
    """The Lagrangian dual of (8) for a model's popularity, minimised over the prices.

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
        self._order = np.argsort(model.popularity, kind="stable")
        self._sorted = model.popularity[self._order]
        # Summed from the most popular, so that the few files that are cached lose no digits.
        self._above = np.append(np.cumsum(self._sorted[::-1])[::-1], 0.0)
        coarse, fine = (256, 4096) if model.cache.size <= 4 else (48, 1024)
        self._envelope = Envelope(model.success, coarse)
        self._tried: list[tuple[Array, float, Array]] = []

        def evaluate(prices: Array) -> tuple[float, Array]:
            check_time()
            value, slack = self._lagrangian(self._envelope, prices)
            self._tried.append((prices, value, slack))
            return value, slack

        self.prices = minimise_convex(evaluate, self._price_limits(), tolerance=1e-8)
        value, _ = self._lagrangian(Envelope(model.success, fine), self.prices)
        rounding = 1e-10 * abs(value) + 1e-13 * self._sorted.size * np.abs(self.prices).sum()
        self.bound = value + rounding if model.stored.any() else 0.0

    def placements(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield nearly feasible placements, without end.

        The maximisers at nearby prices are mixed so that they fill the caches exactly. The first
        placements give each file one of those maximisers, sharing out the files of equal
        popularity; then comes the mixture itself, and then random shares.
        """
        weights, prices = self._mixture()
        chosen = np.array([np.repeat(*self._choose(self._envelope, p)[:2]) for p in prices])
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

    def _choose(self, envelope: Envelope, prices: Array) -> tuple[Array, Array, Array]:
        """Return the chosen corners, and the number and the total popularity of their files."""
        chosen, breaks = envelope.choices(prices)
        cuts = np.concatenate([[0], np.searchsorted(self._sorted, breaks), [self._sorted.size]])
        return chosen, np.diff(cuts), -np.diff(self._above[cuts])

    def _lagrangian(self, envelope: Envelope, prices: Array) -> tuple[float, Array]:
        """Return the dual function and its subgradient, each cache's unused space."""
        chosen, counts, mass = self._choose(envelope, prices)
        slack = self._model.stored - envelope.corners[:, chosen] @ counts
        return float(mass @ envelope.heights[chosen] + prices @ slack), slack

    def _price_limits(self) -> Array:
        """Return twice a bound on |a·∂v/∂t_m|. Beyond it, a price empties or fills its tier."""
        success = self._model.success
        w, theta, c = success.share, success.slope, success.offset
        crowding = np.sum(np.minimum(1 / (4 * c), theta * w / c / c))
        return 2 * self._sorted[-1] * w * np.maximum(1 / c, crowding)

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
