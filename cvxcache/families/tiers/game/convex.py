"""The CVXPY builder of a player's best response."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation
from cvxcache.families.tiers.convex import TierSurrogate
from cvxcache.families.tiers.model import TierProblem


class Response(TierSurrogate):
    """Problem 6 of Wang et al.: one `tier` maximises its own utility, with the others held.

    With `tier=None` every player responds at once, each to the others' rows at the iterate.
    """

    def __init__(
        self, model: TierProblem, *, tier: int | None = 0, parametrised: bool | None = None
    ) -> None:
        super().__init__(model, tier=tier, parametrised=parametrised)
        self.kind = "other"

    def pieces(self, point: Point) -> tuple[Array, Array, Array, Array, float]:
        success, rows = self.model.success, self.rows
        others = (1 - np.eye(success.share.size))[rows] * success.share @ point["placement"]
        gain = self.model.popularity * success.share[rows, None]
        slope = (success.slope * success.share)[rows, None]
        offset = success.slope[rows, None] * others + success.offset[rows, None]
        return gain, slope, offset, np.zeros(gain.shape), 0.0

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        form = super().formulate(c)
        return replace(form, equations=dict.fromkeys(form.equations, "Wang, Problem 6"))
