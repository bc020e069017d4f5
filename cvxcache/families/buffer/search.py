"""A dense search over the cached volumes: the reference where the problem is not convex.

It uses no derivative and no closed form but the optimal fronthaul delay of (20a), and that files
fill in order of popularity. CVXPY checks both of those. It suits a few picos and a few files.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.buffer.model import Buffer


def search(model: Buffer, *, bandwidth: Array | None = None, others: Array | None = None) -> Point:
    """Return the best point, at a fixed `bandwidth` or with every row but the first at `others`."""
    order = np.argsort(-model.popularity)
    before = np.empty(order.size)
    before[order] = np.cumsum(model.sizes[order]) - model.sizes[order]
    ends, traffic = before + model.sizes, model.popularity * model.sizes
    held = np.zeros((0, order.size)) if others is None else others

    def rows(volumes: Array) -> Array:
        return np.where(
            volumes[:, None] >= ends, 1.0, np.clip((volumes[:, None] - before) / model.sizes, 0, 1)
        )

    def delay(axes: Sequence[Array]) -> Array:
        """Return the delay at each combination of the picos' volumes, less the held picos' own."""
        total, load = np.zeros(()), np.sqrt(model.cost[len(axes) :] * model.missed(held)).sum()
        for pico, (volumes, grid) in enumerate(zip(axes, np.ix_(*axes), strict=True)):
            missed = ((1 - rows(volumes)) @ traffic).reshape(grid.shape)
            total = total + model.buffer_delay * missed / np.maximum(
                model.storage[pico] - grid, 1e-200
            )
            if bandwidth is None:
                load = load + np.sqrt(model.cost[pico] * missed)
            else:
                total = total + model.cost[pico] * missed / bandwidth[pico]
        return total + load**2 / model.bandwidth

    free = model.storage[: model.cost.size - len(held)]
    # Stop just short of a full store, unless it holds the last requested file but for rounding.
    needed = ends[traffic > 0].max()
    tops = np.where(free * (1 + 1e-12) >= needed, needed, free * (1 - 1e-10))
    placement = np.vstack([rows(_zoom(delay, tops, ends)), held])
    if bandwidth is not None:
        return {"placement": placement}
    loads = np.sqrt(model.cost * model.missed(placement))
    return {"placement": placement, "bandwidth": model.bandwidth * loads / max(loads.sum(), 1e-200)}


def _zoom(cost: Callable[[Sequence[Array]], Array], tops: Array, kinks: Array) -> Array:
    """Minimise over a box: a grid through every kink, then finer grids round its best point."""
    count = {1: 4000, 2: 200}.get(tops.size, 30)
    axes = [np.append(np.linspace(0, top, count), kinks[kinks < top]) for top in tops]
    for level in range(24):
        values = cost(axes)
        index = np.unravel_index(values.argmin(), values.shape)
        found = np.array([axis[i] for axis, i in zip(axes, index, strict=True)])
        offsets = np.arange(-8, 9) / (2 * count * 3.0**level)
        axes = [np.clip(x + top * offsets, 0, top) for x, top in zip(found, tops, strict=True)]
    return found
