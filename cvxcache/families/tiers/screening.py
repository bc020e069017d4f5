"""The tier surrogate on the few files that can be stored, with a certificate for the rest."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxcache.blocks.projection import project_capped_simplex
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.families.tiers.convex import TierSurrogate, filling_coefficients
from cvxcache.families.tiers.model import TierProblem


class ScreenedSurrogate:
    """Maximises `TierSurrogate` exactly, giving the solver only each tier's most promising files.

    A file that is left out stays at 0, which is optimal if its slope there is no more than the
    multiplier of the capacity. Whenever that test fails, the shortlist doubles.
    """

    def __init__(self, model: TierProblem, run: Run, tier: int | None) -> None:
        self._model, self._run, self._tier = model, run, tier
        most = model.stored.max() if tier is None else model.stored[tier]
        self._shortlist = _Shortlist(model, tier, int(1.5 * most) + 16)

    def __call__(self, point: Point) -> Point:
        while True:
            shortlist = self._shortlist
            solution = self._run.solve(shortlist, point)
            if shortlist.length == self._model.popularity.size:
                return solution.point
            price = solution.multipliers["capacity"]
            if np.all(shortlist.best_left_out <= price + 1e-9 * np.abs(price)):
                return solution.point
            self._shortlist = _Shortlist(self._model, self._tier, 2 * shortlist.length)


class _Shortlist(TierSurrogate):
    """The surrogate over the `length` files of each tier whose slope at 0 is steepest."""

    def __init__(self, model: TierProblem, tier: int | None, length: int) -> None:
        self.length = min(length, model.popularity.size)
        super().__init__(model, tier=tier)
        self.kind = "other"  # the iterate itself may use files that are left out

    @property
    def entries(self) -> int:
        return self.model.cache.size * self.length

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        gain, slope, offset, cost, constant = self.pieces(point)
        steepness = gain / offset - cost
        order = np.argsort(-steepness, axis=1, kind="stable")
        self._kept, rest = order[:, : self.length], order[:, self.length :]
        self.best_left_out = np.take_along_axis(steepness, rest[:, :1], axis=1).ravel()
        gain, offset, cost = (np.take_along_axis(x, self._kept, 1) for x in (gain, offset, cost))
        return filling_coefficients(gain, slope, offset, cost, constant)

    def recover(self, values: Mapping[str, Array]) -> Point:
        placement = self.point["placement"].copy()
        for tier, kept, row in zip(self.rows, self._kept, values["placement"], strict=True):
            placement[tier] = 0
            placement[tier, kept] = project_capped_simplex(row, self.model.stored[tier])
        return {"placement": placement}
