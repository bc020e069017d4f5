"""Algorithms 1 and 2: projected gradient steps on the dual of (15), with or without momentum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.cran.closed_form import Lagrangian


@dataclass(frozen=True, eq=False)
class Answer:
    """A feasible point with its `rates` and `value` in (15), and each iteration's dual bound."""

    point: Point
    rates: Array
    value: float
    multipliers: Array
    duals: list[float]
    converged: bool


def solve_dual(
    lagrangian: Lagrangian,
    multipliers: Array | None = None,
    *,
    momentum: bool = True,
    accuracy: float = 0.0,
    tolerance: float = 1e-8,
    limit: int = 20_000,
    check_time: Callable[[], None] = lambda: None,
) -> Answer:
    """Iterate until the duality gap is `accuracy` of the gain plus `tolerance` of the value.

    Each multiplier's step is divided by its own curvature. Each case backtracks, and restarts its
    momentum, by itself.
    """
    current = ahead = lagrangian.cold() if multipliers is None else multipliers
    length, theta = np.full((len(current), 1), 0.3), np.ones((len(current), 1))
    base, duals = lagrangian.respond(ahead), []
    for count in range(1, max(limit, 1) + 1):
        check_time()
        trial = np.maximum(ahead - length * base.gradient / base.curvature, 0)  # (21), (22)
        reached, move = lagrangian.respond(trial), trial - ahead
        bend = _inner(move, reached.separable - base.separable)
        safe = length * bend <= _inner(move, base.curvature * move) + 1e-24 * lagrangian.typical
        length = np.where(safe, np.minimum(1.1 * length, 0.7), length / 2)
        previous, current = current, np.where(safe, trial, ahead)
        if not safe.all():
            reached = lagrangian.respond(current) if count % 5 == 0 or not momentum else reached
        duals.append(reached.value)
        if count % 5 == 0 or count >= limit:
            point, rates, value = lagrangian.repair(reached, current)
            bound = min(duals)
            allowed = accuracy * (bound - lagrangian.here) + tolerance * abs(bound)
            if bound - value <= allowed and lagrangian.meets_floors(point):
                break
        if not momentum:
            ahead, base = current, reached
            continue
        downhill = _inner(base.gradient, current - previous) <= 0
        theta = np.where(safe & downhill, theta, 1.0)
        following = (1 + np.sqrt(1 + 4 * theta**2)) / 2  # (24)
        ahead = np.maximum(current + (theta - 1) / following * (current - previous), 0)  # (23)
        theta, base = following, lagrangian.respond(ahead)
    return Answer(point, rates, value, current, duals, bound - value <= allowed)


def _inner(left: Array, right: Array) -> Array:
    return np.asarray(np.sum(left * right, axis=1, keepdims=True))
