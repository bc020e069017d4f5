"""The CVXPY builder of a player's best response."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation
from cvxcache.families.tiers.convex import TierSurrogate, filling_coefficients
from cvxcache.families.tiers.model import TierProblem


class Response(TierSurrogate):
    """Problem 6 of Wang et al.: one `tier` maximises its own utility, with the others held."""

    def __init__(
        self, model: TierProblem, *, tier: int = 0, parametrised: bool | None = None
    ) -> None:
        super().__init__(model, tier=tier, parametrised=parametrised)
        self.kind = "other"

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        success, rows = self.model.success, self.rows
        others = np.array(point["placement"])
        others[rows] = 0
        gain = self.model.popularity * success.share[rows, None]
        slope = (success.slope * success.share)[rows, None]
        offset = success.divisor(others)[rows]
        held = {"held": np.delete(others, rows, axis=0)} if len(others) > 1 else {}
        return filling_coefficients(gain, slope, offset, np.zeros(gain.shape)) | held

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        form = super().formulate(c)
        return replace(form, equations=dict.fromkeys(form.equations, "Wang, Problem 6"))
