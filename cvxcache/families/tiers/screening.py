"""The tier surrogate on the few files that can be stored, with a certificate for the rest."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxcache.blocks.projection import project_capped_simplex
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.core.subproblem import Solution
from cvxcache.families.tiers.convex import TierSurrogate, filling_coefficients
from cvxcache.families.tiers.model import TierProblem


class ScreenedSurrogate:
    """Maximises `TierSurrogate` exactly, giving the solver only each tier's most promising files.

    A file that is left out stays at its lower limit. That is optimal if its slope there, for its
    size, is no more than the multiplier of the capacity, as it is when a steeper file stays there
    too. Whenever neither shows it, the shortlist doubles.
    """

    def __init__(self, model: TierProblem, run: Run, tier: int | None) -> None:
        self._model, self._run, self._tier = model, run, tier
        most = model.stored.max() if tier is None else model.stored[tier]
        self._shortlist = _Shortlist(model, tier, int(1.5 * most) + 16)

    def __call__(self, point: Point) -> Point:
        while True:
            shortlist = self._shortlist
            whole = shortlist.length == self._model.popularity.size
            if whole or shortlist.can_fill(point):
                solution = self._run.solve(shortlist, point)
                if whole or shortlist.is_enough(solution):
                    return solution.point
            self._shortlist = _Shortlist(self._model, self._tier, 2 * shortlist.length)


class _Shortlist(TierSurrogate):
    """The surrogate over the `length` files of each tier whose first bit gains most."""

    def __init__(self, model: TierProblem, tier: int | None, length: int) -> None:
        self.length = min(length, model.popularity.size)
        super().__init__(model, tier=tier)
        self.kind = "other"  # the iterate itself may use files that are left out
        region = model.region
        self._weights = region.weight_table[self.rows]
        self._lower, self._upper = (
            np.broadcast_to(x[self.rows], self._weights.shape) for x in (region.lower, region.upper)
        )
        self._spare = region.total[self.rows] - np.sum(self._weights * self._lower, axis=1)

    @property
    def entries(self) -> int:
        return self.model.cache.size * self.length

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        gain, slope, offset, cost, constant = self.pieces(point)
        lower, upper, weights = self._lower, self._upper, self._weights
        steepness = (gain * offset / (slope * lower + offset) ** 2 - cost) / weights
        steepness[upper <= lower] = -np.inf
        order = np.argsort(-steepness, axis=1, kind="stable")
        self._kept, rest = order[:, : self.length], order[:, self.length :]
        self._best_left_out = np.take_along_axis(steepness, rest[:, :1], axis=1).ravel()
        floors = gain * lower / (slope * lower + offset) - cost * lower
        constant += floors.sum() - self._of_kept(floors).sum()
        gain, offset, cost, lower, upper, weights = map(
            self._of_kept, (gain, offset, cost, lower, upper, weights)
        )
        limits = {"total": self._spare + np.sum(weights * lower, axis=1)}
        if self.model.region.narrowed or self.model.sizes is not None:
            limits |= {"lower": lower, "upper": upper, "weights": weights}
        return filling_coefficients(gain, slope, offset, cost, constant) | limits

    def can_fill(self, point: Point) -> bool:
        """Tell whether the files listed at this iterate could take all the room that they must."""
        if not self.model.region.exact:
            return True
        self.coefficients(point)
        room = self._of_kept(self._weights * (self._upper - self._lower)).sum(axis=1)
        return bool(np.all(room > self._spare))

    def is_enough(self, solution: Solution) -> bool:
        """Tell whether no file that was left out would enter."""
        raised = self._of_kept(solution.point["placement"][self.rows] - self._lower)
        enough = (raised[:, -1] <= 1e-7) | (self._best_left_out == -np.inf)
        if (price := solution.multipliers.get("capacity")) is not None:  # some solvers give none
            price = price * self.model.units[self.rows]
            enough |= self._best_left_out <= price + 1e-9 * np.abs(price)
        return bool(enough.all())

    def recover(self, values: Mapping[str, Array]) -> Point:
        placement = self.point["placement"].copy()
        placement[self.rows] = self._lower
        for m, (tier, kept) in enumerate(zip(self.rows, self._kept, strict=True)):
            lower = self._lower[m, kept]
            placement[tier, kept] += project_capped_simplex(
                values["placement"][m] - lower,
                self._spare[m],
                self._upper[m, kept] - lower,
                at_most=not self.model.region.exact,
                weights=self._weights[m, kept],
            )
        return {"placement": placement}

    def _of_kept(self, table: Array) -> Array:
        return np.take_along_axis(table, self._kept, axis=1)
