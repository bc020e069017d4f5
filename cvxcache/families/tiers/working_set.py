"""All tiers' surrogates under added rows, on the files that matter, with a proof for the rest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.core.subproblem import Formulation, Solution
from cvxcache.families.tiers.convex import TierSurrogate, filling_coefficients
from cvxcache.families.tiers.model import TierProblem


class WorkingSet:
    """Maximises `TierSurrogate` exactly, giving the solver only the files that have been stored.

    The others stay at their lower limits, which is optimal if no slope there is above its price.
    A file that fails that test joins the set.
    """

    def __init__(self, model: TierProblem, run: Run) -> None:
        self._model, self._run = model.within(model.region.flattened()), run
        self._lower = np.broadcast_to(model.region.lower, model.shapes()["placement"])
        # With a feasible point's files, the program is feasible.
        self._listed = self._stored(model.start() if run.best is None else run.best[1])

    def __call__(self, point: Point) -> Solution:
        self._listed |= self._stored(point)
        self._listed[np.argmax(self._model.popularity)] = True
        while True:
            part = _Part(self._model, self._listed)
            solution = self._run.solve(part, point)
            entering = ~self._listed & part.would_enter(solution)
            if not entering.any():
                return solution
            self._listed = self._listed | entering

    def _stored(self, point: Point) -> Array:
        return np.any(point["placement"] > self._lower, axis=0)


class _Part(TierSurrogate):
    """The surrogate over the `listed` files."""

    def __init__(self, model: TierProblem, listed: Array) -> None:
        self._listed, region = listed, model.region
        super().__init__(model, parametrised=False)
        self.kind = "other"
        self._lower = np.broadcast_to(region.lower, model.shapes()["placement"])
        held = self._lower * ~listed
        rows = region.rows[:, np.tile(listed, model.cache.size)]
        self._touched = np.diff(rows.indptr) > 0
        self._region = replace(
            region,
            files=int(listed.sum()),
            weights=tuple(region.weight_table[:, listed]),
            total=region.total - region.used(held),
            lower=self._lower[:, listed],
            upper=np.broadcast_to(region.upper, held.shape)[:, listed],
            rows=rows[self._touched],
            limits=(region.limits - region.rows @ held.ravel())[self._touched],
            equal=region.equal[self._touched],
        )

    @property
    def entries(self) -> int:
        return self.model.cache.size * int(self._listed.sum())

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        gain, slope, offset, cost, constant = self.pieces(point)
        lower, listed = self._lower, self._listed
        self._slopes = gain * offset / (slope * lower + offset) ** 2 - cost
        constant += np.sum((gain * lower / (slope * lower + offset) - cost * lower)[:, ~listed])
        gain, offset, cost = (x[:, listed] for x in (gain, offset, cost))
        return filling_coefficients(gain, slope, offset, cost, constant)

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        return TierSurrogate(self.model.within(self._region)).formulate(c)

    def recover(self, values: Mapping[str, Array]) -> Point:
        placement = self._lower.copy()
        placement[:, self._listed] = np.clip(
            values["placement"], self._region.lower, self._region.upper
        )
        return {"placement": placement}

    def would_enter(self, solution: Solution) -> Array:
        """Tell by file whether a slope at the lower limit is above its price."""
        region, duals = self.model.region, solution.multipliers
        if "capacity" not in duals:  # some solvers give none
            return np.ones(region.files, bool)
        prices = np.zeros(region.limits.size)
        prices[self._touched & region.equal] = duals.get("added equalities", 0)
        prices[self._touched & ~region.equal] = duals.get("added limits", 0)
        cost = np.append(duals["capacity"] * self.model.units, prices) @ region.shared()[0]
        cost = cost.reshape(self._lower.shape)
        return np.any(
            (self._slopes > cost + 1e-9 * abs(cost)) & (region.upper > self._lower), axis=0
        )
