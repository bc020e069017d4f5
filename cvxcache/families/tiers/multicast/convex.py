"""The CVXPY builder of the convex problem that equal caches give."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation
from cvxcache.families.tiers.convex import (
    PlacementSubproblem,
    filling_coefficients,
    filling_formulation,
)
from cvxcache.families.tiers.model import TierProblem
from cvxcache.families.tiers.multicast.model import require_equal_caches


class Pooled(PlacementSubproblem[TierProblem]):
    """Problem 3 of Wang et al., in R over its upper limit, which is then every tier's row (27)."""

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        require_equal_caches(self.model)
        gain, success = self.model.popularity[None], self.model.success
        slope, offset = (np.full(gain.shape, value[0]) for value in (success.slope, success.offset))
        return filling_coefficients(gain, slope, offset, np.zeros(gain.shape))

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        model = self.model
        most = model.popularity.max() / (model.success.slope[0] + model.success.offset[0])
        form = filling_formulation(c, model, scale=1 / most, tiers=np.arange(1))
        return replace(
            form,
            variables={"placement": np.ones((model.cache.size, 1)) @ form.variables["placement"]},
            equations=dict.fromkeys(form.equations, "Wang, Problem 3"),
        )
