"""How far a point is from stationary, for an objective that has kinks."""

from collections.abc import Callable

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.cran.backhaul import BITS, Backhaul
from cvxcache.families.cran.newton.ascent import Ascent
from cvxcache.families.cran.newton.batch import Batch
from cvxcache.families.cran.newton.workers import workers


def stationarity(problem: Backhaul, point: Point, tick: Callable[[], None] = lambda: None) -> float:
    """Return the gain of the best step of the local models, relative to the objective.

    The models match every station's rate to first order and are strictly concave, so the gain
    is 0 exactly where no feasible direction ascends. Power left unused counts as a gain too.
    Floors are priced, which can only overstate the gain.
    """
    start = problem.nearest_cache(point["cache"])
    with workers(problem, tick) as each:
        ascent = Ascent(problem, {**point, "cache": start}, free=True, barrier=0.0, each=each)
        ascent.floors.cautious = True
        _settle(ascent)
        cache, penalty, length, most = start, 0.0, 1.0, 0.0
        for ascent.barrier in np.geomspace(1e-3, 1e-9, 10).tolist():
            value = _predicted(ascent, cache) - penalty
            most = max(most, value)
            if ascent.free:
                weights, bends = ascent.floors.weights, _steered(ascent, cache)
                model = ascent.cache_model(cache)
                moved = model.maximise(length, anchor=start, bends=bends)
                cost = float(np.sum(model.damping * model.fractions(moved - start) ** 2)) / 2
                if _predicted(ascent, moved) - (cost := cost * weights.mean()) >= value:
                    cache, penalty = moved, cost
                else:
                    length, ascent.floors.weights = length / 4, weights
    return max(1 - problem.objective(point) / (BITS * most), 0.0) if most > 0 else 0.0


def _settle(ascent: Ascent) -> None:
    """Build the models. Their curvature depends on the prices and weights, and those on it."""

    def prepare(batch: Batch) -> None:
        batch.prepare(ascent.missing(ascent.cache), ascent.barrier, steps=5)
        batch.averaged = 0.1 * batch.averaged + 0.9 * batch.prices.multipliers

    further = np.geomspace(1e-3, 1e-8, 12).tolist() if ascent.steered else []
    for ascent.barrier in [1e-2, 1e-3, 1e-3, *further]:
        ascent.each(prepare, ascent.batches)
        _steered(ascent, ascent.cache)


def _steered(ascent: Ascent, cache: Array) -> Array | None:
    """Move any weights towards the multipliers of the floors in the models."""
    bends = None
    for _ in range(3 * ascent.steered):
        ascent.floors.begin(2 * ascent.floors.floors, 0.0, margin=0.0)
        bends = ascent.steer(cache)
    return bends


def _predicted(ascent: Ascent, cache: Array) -> float:
    """Return the models' value, in nats, after their best step for this cache."""
    ascent.price(cache, steps=4)
    _steered(ascent, cache)
    missing, total = ascent.missing(cache), 0.0
    for batch in ascent.batches:
        reached = batch.predicted()
        effort = np.sum(batch.prices.multipliers * (reached - batch.model.information), axis=1)
        values = batch.sum_rates(reached, missing[batch.slots]) - effort / 2
        total += float(ascent.problem.cases.weight[batch.cases] @ values)
    floors = ascent.floors
    return float(total * floors.weights.mean() - (floors.weights - 1) @ floors.floors)
