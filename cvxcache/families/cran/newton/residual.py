"""How far a point is from stationary, for an objective that has kinks."""

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.cran.backhaul import BITS, Backhaul
from cvxcache.families.cran.newton.ascent import Ascent


def stationarity(problem: Backhaul, point: Point) -> float:
    """Return the gain of the best step of the local models, relative to the objective.

    The models match every station's rate to first order and are strictly concave, so the gain
    is 0 exactly where no feasible direction ascends. Power left unused counts as a gain too.
    """
    start = problem.nearest_cache(point["cache"])
    ascent = Ascent(problem, {**point, "cache": start}, free=True, barrier=0.0)
    for batch in ascent.batches:
        for barrier in (1e-2, 1e-3, 1e-3):  # the curvature depends on the prices, and they on it
            batch.prepare(ascent.missing(start), barrier, steps=5)
            batch.averaged = 0.1 * batch.averaged + 0.9 * batch.prices.multipliers
    cache, penalty, length, most = start, 0.0, 1.0, 0.0
    for barrier in np.geomspace(1e-3, 1e-9, 10).tolist():
        value = _predicted(ascent, cache, barrier) - penalty
        most = max(most, value)
        if ascent.free:
            model = ascent.cache_model(cache)
            moved = model.maximise(length, anchor=start)
            cost = float(np.sum(model.damping * model.fractions(moved - start) ** 2)) / 2
            if _predicted(ascent, moved, barrier) - cost >= value:
                cache, penalty = moved, cost
            else:
                length /= 4
    return max(1 - problem.objective(point) / (BITS * most), 0.0) if most > 0 else 0.0


def _predicted(ascent: Ascent, cache: Array, barrier: float) -> float:
    """Return the models' value, in nats, after their best step for this cache."""
    missing, values = ascent.missing(cache), []
    for batch in ascent.batches:
        batch.price(missing, barrier, steps=4)
        multipliers = batch.prices.multipliers
        change = (batch.coupling @ multipliers[..., None])[..., 0]
        rates = batch.sum_rates(batch.model.information + change, missing[batch.slots])
        values.append(rates - np.sum(multipliers * change, axis=1) / 2)
    return ascent.total(values)
