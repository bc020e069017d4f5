"""The ellipsoid method, for the few prices of a non-smooth Lagrangian dual."""

import math
from collections.abc import Callable

import numpy as np

from cvxcache.core.fields import Array


def minimise_convex(
    function: Callable[[Array], tuple[float, Array]],
    radius: Array,
    tolerance: float,
    *,
    centre: Array | None = None,
    enough: float = -math.inf,
) -> Array:
    """Return a minimiser within relative `tolerance`, given one in the box `centre` ± `radius`.

    `function` returns its value and a subgradient. The ellipsoid is kept as a square-root
    factor, so it stays positive definite, and cuts are deep. The search also ends at any value
    that is no more than `enough`.
    """
    n = radius.size
    centre, axes = np.zeros(n) if centre is None else centre, np.diag(radius * math.sqrt(n))
    best, least, floor = centre, math.inf, -math.inf
    for _ in range(100 * n * (n + 1)):
        value, gradient = function(centre)
        if value < least:
            best, least = centre, value
        normal = gradient @ axes
        reach = math.sqrt(normal @ normal)
        floor = max(floor, value - reach)
        if least - floor <= tolerance * abs(least) or least <= enough:
            break
        depth = (value - least) / reach
        normal /= reach
        move = axes @ normal
        centre = centre - (1 + n * depth) / (n + 1) * move
        along = n * (1 - depth) / (n + 1)
        across = n * math.sqrt((1 - depth**2) / (n**2 - 1)) if n > 1 else along
        axes = across * axes + (along - across) * np.outer(move, normal)
    return best
