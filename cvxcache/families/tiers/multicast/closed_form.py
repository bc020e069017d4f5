"""The hand-derived optimum for equal caches: (24) to (27) of Wang et al."""

import numpy as np

from cvxcache.blocks.water_filling import water_fill
from cvxcache.core.problem import Point
from cvxcache.families.tiers.model import TierProblem


def pooled_optimum(model: TierProblem) -> Point:
    """Return the optimum of Problem 3, which pools the tiers, as the row of every tier."""
    success = model.success
    row = water_fill(model.popularity, success.slope[0], success.offset[0], 0.0, model.stored[0])
    return {"placement": np.tile(row, (model.cache.size, 1))}
