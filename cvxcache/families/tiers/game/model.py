"""The caching game: each tier's operator counts only the requests that its own stations serve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.tiers.game.closed_form import best_response
from cvxcache.families.tiers.multicast.model import Multicast, MulticastProblem


@dataclass(frozen=True, eq=False, kw_only=True)
class Game(MulticastProblem):
    """Find a Nash equilibrium among the tiers: Problem 4 of Wang et al., for any number of them.

    The fields and the variable are those of `Multicast`. The objective, the sum of the utilities,
    is reported and not maximised: no player pursues it.
    """

    name = "game"
    quantity = "sum of the utilities"
    equilibrium = True
    optimality_metrics = (
        "stationarity",
        "deviation_gains",
        "equilibrium",
        "condition",
        "condition_holds",
    )

    def utilities(self, placement: Array) -> Array:
        """Return each player's q_j of (17): the chance that a request succeeds through its tier."""
        return self.success.by_tier(placement) @ self.popularity

    def deviation_gains(self, placement: Array) -> Array:
        """Return the most utility that each player could gain by changing its own row alone."""
        players = range(self.cache.size)
        moved = (best_response(self, {"placement": placement}, j)["placement"] for j in players)
        best = np.array([self.utilities(rows) for rows in moved]).diagonal()
        return np.maximum(best - self.utilities(placement), 0)

    def is_equilibrium(self, placement: Array) -> bool:
        """Tell whether every deviation gain is within 1e-8 of the sum of the utilities."""
        allowed = 1e-8 * self.utilities(placement).sum()
        return bool(self.deviation_gains(placement).max() <= allowed)

    @property
    def condition(self) -> float | None:
        """The left side of (29), which the paper wants below 4. It is only for two players."""
        ratio = self.success.slope * self.success.share / self.success.offset  # θ₁ / θ₃
        return float(np.prod(np.maximum(1, np.abs(1 - ratio)))) if ratio.size == 2 else None

    def joint(self) -> Multicast:
        """Return the problem of one operator who runs every tier."""
        return Multicast(**self.to_data())

    def stationarity(self, point: Point) -> float:
        """Return the most that the players gain alone to first order, over the objective.

        Each utility is concave in its own row, so this bounds the sum of the deviation gains.
        """
        placement, success = point["placement"], self.success
        divisor = success.divisor(placement)
        rest = divisor - (success.slope * success.share)[:, None] * placement
        own = self.popularity * success.share[:, None] * rest / divisor**2
        return self.region.rise(placement, own) / (self.objective(point) or 1)

    def metrics(self, point: Point) -> dict[str, Any]:
        shared, placement = super().metrics(point), point["placement"]
        found = {
            "utilities": shared.pop("success_by_tier"),
            "deviation_gains": self.deviation_gains(placement),
            "equilibrium": self.is_equilibrium(placement),
        }
        if (condition := self.condition) is not None:
            found |= {"condition": condition, "condition_holds": condition < 4}
        return found | shared
