"""The CVXPY builder of one slot's subproblem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation
from cvxcache.families.tiers.convex import (
    PlacementSubproblem,
    TierSurrogate,
    filling_coefficients,
    filling_formulation,
)
from cvxcache.families.tiers.model import TierProblem


class SlotSurrogate(PlacementSubproblem[TierProblem]):
    """Problem 8 of Ye et al., for every tier at once.

    Attributes
    ----------
    demand, memory
        ρ·ξ and (1 - ρ)·f of (30). Until they are set, ξ is the model's popularity and ρ is 1.
    """

    def __init__(self, model: TierProblem, *, parametrised: bool | None = None) -> None:
        super().__init__(model, parametrised=parametrised)
        self._files = model.popularity.size
        self._mean = TierSurrogate(model.with_popularity(np.ones(self._files)))
        self.demand: Array = model.popularity
        self.memory: Array = np.zeros(model.shapes()["placement"])

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        gain, slope, offset, cost, _ = self._mean.pieces(point)
        weight = self._files * self.demand
        return filling_coefficients(weight * gain, slope, offset, weight * cost - self.memory)

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        form = filling_formulation(c, self.model, scale=self._files)
        return replace(form, equations={**form.equations, **dict.fromkeys(form.terms, "Ye (30)")})
