"""How far a point is from stationary, for an objective that has kinks."""

import numpy as np

from cvxcache.core.problem import Point
from cvxcache.families.cran.model import BITS, Cran
from cvxcache.families.cran.newton.ascent import Ascent


def stationarity(problem: Cran, point: Point) -> float:
    """Return the gain of the best step of the local models, relative to the objective.

    The models match every station's rate to first order and are strictly concave, so the gain
    is 0 exactly where no feasible direction ascends. Power left unused counts as a gain too.
    """
    start = problem.nearest_cache(point["cache"])
    ascent = Ascent(problem, {**point, "cache": start}, free=True, barrier=0.0)
    batches, cache, penalty = ascent.batches, start, 0.0
    for batch in batches:
        for barrier in (1e-2, 1e-3, 1e-3):  # the curvature depends on the prices, and they on it
            batch.prepare(ascent.missing(cache), barrier, steps=5)
            batch.averaged = 0.1 * batch.averaged + 0.9 * batch.prices.multipliers
    for barrier in np.geomspace(1e-3, 1e-10, 15).tolist():
        if ascent.free:
            model = ascent.cache_model(cache)
            cache = model.maximise(anchor=start)
            penalty = np.sum(model.damping * (model.fractions(cache - start)) ** 2) / 2
        for batch in batches:
            batch.price(ascent.missing(cache), barrier, steps=4)
    values = []
    for batch in batches:
        multipliers = batch.prices.multipliers
        change = (batch.coupling @ multipliers[..., None])[..., 0]
        rates = batch.sum_rates(
            batch.model.information + change, ascent.missing(cache)[batch.slots]
        )
        values.append(rates - np.sum(multipliers * change, axis=1) / 2)
    predicted, objective = BITS * (ascent.total(values) - penalty), problem.objective(point)
    return float(abs(predicted - objective) / max(predicted, objective, 1e-300))
