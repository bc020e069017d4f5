"""The CVXPY builder of the worst case of the tier surrogates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation
from cvxcache.families.tiers.convex import PlacementSubproblem, TierSurrogate
from cvxcache.families.tiers.robust.model import Robust


class WorstCase(PlacementSubproblem[Robust]):
    """Problem 4 of Ye et al., with each file's success replaced by its concave surrogate (14).

    For one `tier` it is a lower bound on the worst case; for all at once it is only tangent.
    The multipliers of "shortfall" are the worst popularity's excess over the lower limits.
    """

    nonneg = ("curved",)
    parameter_limit = 4000

    def __init__(
        self, model: Robust, *, tier: int | None = None, parametrised: bool | None = None
    ) -> None:
        super().__init__(model, parametrised=parametrised)
        self._mean = TierSurrogate(model.with_popularity(np.ones(model.popularity.size)), tier=tier)
        self.kind = self._mean.kind

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        c, placement = dict(self._mean.coefficients(point)), point["placement"]
        files, x = placement.shape[1], placement[self._mean.rows]
        linear, curved = files * c["linear"], files * c["curved"]
        moving = linear * x - curved * (1 - x) ** 2 / (1 - c["bend"] * (1 - x))
        constant = self.model.success(placement) - moving.sum(axis=0)
        return c | {"linear": linear, "curved": curved, "constant": constant}

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        form, box = self._mean.formulate(dict(c) | {"constant": 0.0}), self.model.limits
        (x,) = form.constraints["capacity"].variables()
        (ratio,) = form.terms["diminishing returns"].variables()
        success = c["constant"] + cp.sum(
            cp.multiply(c["linear"], x) - cp.multiply(c["curved"], ratio), axis=0
        )
        threshold = cp.Variable(name="threshold")
        shortfall = cp.Variable(success.shape, name="shortfall", nonneg=True)
        terms = {
            "lower limits": box.lower @ success,
            "spare mass": (1 - box.lower.sum()) * threshold - (box.upper - box.lower) @ shortfall,
        }
        # Where the set is a single point, nothing else would hold the threshold.
        added = {"shortfall": shortfall >= threshold - success, "range": cp.abs(threshold) <= 2}
        return replace(
            form,
            terms=terms,
            constraints={**form.constraints, **added},
            scale=10 / self.model.success(np.eye(self.model.cache.size)).max(),
            equations={**form.equations, "shortfall": "Ye (20)"}
            | dict.fromkeys(terms, "Ye, Problem 4"),
        )
