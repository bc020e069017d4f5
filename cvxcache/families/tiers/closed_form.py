"""The hand-derived maximiser of each tier's surrogate: Lemma 1 of Ye et al., corrected."""

from typing import NamedTuple

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.tiers.model import TierProblem
from cvxcache.families.tiers.success import Success


class Block(NamedTuple):
    """One tier's surrogate (14), Σ gain·x / (slope·x + offset) - cost·x, up to a constant."""

    gain: Array
    slope: float
    offset: Array
    cost: Array


def block(success: Success, popularity: Array, placement: Array, tier: int) -> Block:
    """Keep the tier's own concave term, and linearise what it costs the other tiers."""
    w, theta, c = success.share, success.slope, success.offset
    others = np.where(np.arange(w.size) == tier, 0.0, w)
    crowding = (others * theta) @ (placement / success.divisor(placement) ** 2)
    return Block(
        gain=popularity * w[tier],
        slope=theta[tier] * w[tier],
        offset=theta[tier] * (others @ placement) + c[tier],
        cost=popularity * w[tier] * crowding,
    )


def maximise_surrogate(model: TierProblem, point: Point, tier: int | None = None) -> Point:
    """Return the point with one tier's row, or every row, replaced by its maximiser (17)."""
    before = point["placement"]
    placement = before.copy()
    for m in range(len(before)) if tier is None else [tier]:
        terms = block(model.success, model.popularity, before, m)
        placement[m] = model.region.fill(before, m, *terms)
    return {"placement": placement}
