"""First-order steps on a large caching program, over the few slots that may be worth a place."""

from collections.abc import Callable

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.families.multihop.closed_form.program import Program, usage
from cvxcache.families.multihop.model.paths import Paths

_PRIMAL_WEIGHT = 4.0
"""How much longer the slots' steps are, and shorter the duals', than the plain scaling gives."""


class Saddle:
    """Nears the saddle point of Σ μ (1 - Σy), over placements y and 0 ≤ μ ≤ c.

    `duals` is μ, and `prices` are those of the rows of `usage`. Only `working` slots move.
    """

    def __init__(self, paths: Paths, weights: Array, start: Array) -> None:
        self.paths, self.weights, self.held = paths, weights, start
        self.duals = weights * 0.5 ** paths.covered(start)
        self.prices = np.zeros(paths.capacity.size + paths.limits.size)
        worth = self.worth()
        out = paths.shelves.in_part(worth) < 1
        np.maximum.at(self.prices, paths.node[out], (worth / paths.size)[out])
        self.working = paths.shelves.leading(worth, 2) | (start > 0)

    def worth(self) -> Array:
        """Return what each slot is worth at the duals, less its cost in added constraints."""
        paths = self.paths
        return np.asarray(paths.worth(self.duals) - self.prices[paths.capacity.size :] @ paths.rows)

    def bound(self, filled: float) -> float:
        """Return the bound of the duals, given that no filling of the caches is worth more."""
        charged = self.prices[self.paths.capacity.size :] @ self.paths.limits
        return float(self.duals.sum() - charged - filled)

    def review(self, drop: bool = True) -> float:
        """Price all slots into or out of `working`; return a bound free of any solver's tolerance.

        For any 0 ≤ μ ≤ c, a term is at least μ (1 - Σy). Their sum is least at the top slots.
        """
        paths, worth = self.paths, self.worth()
        top, cost = paths.shelves.in_part(worth), self.prices[paths.node] * paths.size
        near = paths.shelves.leading(worth * (worth > 0.97 * cost), 4)
        staying = self.working & (worth > 0.9 * cost) if drop else self.working
        self.working = (self.held > 0) | (top > 0) | near | staying
        return self.bound(float(worth @ top))

    def advance(self, steps: int, tick: Callable[[], None], push: float = 0.0) -> None:
        """Take Pock and Chambolle's preconditioned steps, with Halpern's pull to their start.

        A `push` rewards each slot for nearing 0 or 1, by that share of the price of its room.
        """
        part, merged = self.paths.only(self.working, self.weights)
        weights, (used, limits) = np.bincount(merged, self.weights), usage(part)
        worth, charges = part.worth(weights), used.T.tocsr()
        typical = np.median(worth[worth > 0]) if worth.any() else 1.0
        held_step = _PRIMAL_WEIGHT / 2 / np.where(worth > 0, worth, typical)
        dual_step = weights / np.maximum(part.depth, 1) / _PRIMAL_WEIGHT
        price_step = 0.5 / np.maximum(used.power(2) @ (held_step * np.diff(charges.indptr)), 1e-100)
        reward = push * self.prices[part.node] * part.size
        first = self.held[self.working], np.bincount(merged, self.duals), self.prices
        held, duals, prices = reached = first
        for k in range(steps):
            tick()
            pull = part.worth(duals) - charges @ prices + reward * (held - 0.5)
            moved = np.clip(held + held_step * pull, 0, 1)
            ahead = 2 * moved - held
            reached = (
                moved,
                np.clip(duals + dual_step * (1 - part.covered(ahead)), 0, weights),
                np.maximum(prices + price_step * (used @ ahead - limits), 0),
            )
            held, duals, prices = (
                start + (k + 1) / (k + 2) * (2 * new - old - start)
                for start, new, old in zip(first, reached, (held, duals, prices), strict=True)
            )
        self._take(merged, *reached)

    def finish(self, seconds: float) -> None:
        """Solve the program over the working slots exactly."""
        part, merged = self.paths.only(self.working, self.weights)
        self._take(merged, *Program(part, np.bincount(merged, self.weights)).relaxed(seconds))

    def _take(self, merged: Array, held: Array, duals: Array, prices: Array) -> None:
        """Take a part's answer. Merged stretches share only its change, and keep their detail."""
        weights, before = np.bincount(merged, self.weights), np.bincount(merged, self.duals)
        rose, fell = duals > before, duals < before
        filled = np.divide(
            duals - before, weights - before, np.zeros(rose.size), where=rose & (weights > before)
        )
        kept = np.divide(duals, before, np.ones(fell.size), where=fell)
        spread = self.duals * kept[merged] + (self.weights - self.duals) * filled[merged]
        self.duals, self.prices = np.clip(spread, 0, self.weights), prices
        self.held = np.zeros(self.held.size)
        self.held[self.working] = held
