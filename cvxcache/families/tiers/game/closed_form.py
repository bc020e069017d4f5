"""A player's hand-derived best response: Lemma 5 of Wang et al."""

from cvxcache.blocks.water_filling import water_fill
from cvxcache.core.problem import Point
from cvxcache.families.tiers.closed_form import block
from cvxcache.families.tiers.model import TierProblem


def best_response(model: TierProblem, point: Point, player: int) -> Point:
    """Return the point with one row replaced by the row that maximises that tier's own success."""
    placement = point["placement"].copy()
    gain, slope, offset, _ = block(model.success, model.popularity, placement, player)
    placement[player] = water_fill(gain, slope, offset, 0.0, model.stored[player])
    return {"placement": placement}
