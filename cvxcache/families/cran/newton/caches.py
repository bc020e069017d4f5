"""The Newton step in the caches, once the beamformers' response has been eliminated."""

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.families.cran.backhaul import Backhaul

DAMPING = 0.3
"""Curvature, in units of a station's share of its cluster's rate, where the model has none."""


class CacheModel:
    """A concave quadratic in the cached fractions, held by (file, station).

    Its gradient is Σ λ_k R_g by the envelope theorem. Its curvature is that of the cases' dual
    problems, within each cluster and file, so that it has one small block a file.
    """

    def __init__(
        self, problem: Backhaul, cache: Array, multipliers: Array, rates: Array, stiffness: Array
    ) -> None:
        self.problem = problem
        count, files = problem.cluster_of.size, problem.demand.shape[1]
        self.sizes = problem.capacity.reshape(count, files).T
        self.centre = self.fractions(cache)
        together = problem.membership @ problem.membership.T
        rates = rates[:, problem.cluster_of]
        weighted = problem.cases.weight[:, None] * rates
        place = problem.cases.requests[:, problem.cluster_of] * count + np.arange(count)

        def gathered(values: Array, index: Array, *shape: int) -> Array:
            return np.bincount(index.ravel(), values.ravel(), np.prod(shape)).reshape(shape)

        self.gradient = gathered(weighted * multipliers, place, files, count)
        blocks = together * stiffness * weighted[..., None] * rates[:, None]
        pairs = place[..., None] * count + np.arange(count)
        self.curvature = gathered(blocks, pairs, files, count, count)
        missing = (1 - self.centre) @ together / together.sum(axis=0)
        share = gathered(weighted, place, files, count) / together.sum(axis=0)
        self.damping = DAMPING * share / np.maximum(missing, 1e-12) ** 2

    def fractions(self, cache: Array) -> Array:
        """Return a cache as fractions by (file, station)."""
        return np.asarray(cache.reshape(self.sizes.T.shape).T / self.sizes)

    def maximise(self, length: float = 1.0, anchor: Array | None = None) -> Array:
        """Return the best cache for the curvature over `length`, damped towards `anchor`."""
        problem, gradient = self.problem, self.gradient
        if anchor is not None:
            gradient = gradient - self.damping * (self.centre - self.fractions(anchor))
        scale = max(self.gradient.max(), 1e-100)
        curvature = self.curvature + self.damping[..., None] * np.eye(gradient.shape[1])
        best = _budgeted_box(
            gradient / scale,
            curvature / (scale * length),
            self.centre,
            self.sizes,
            problem.cache_budget,
        )
        return problem.nearest_cache((best * self.sizes).T.reshape(problem.capacity.shape))


def _budgeted_box(
    gradient: Array, curvature: Array, centre: Array, sizes: Array, budget: float
) -> Array:
    """Maximise the quadratic over 0 ≤ x ≤ 1 with Σ sizes·x = budget, by interior points."""
    x = np.full(centre.shape, budget / sizes.sum())
    room, below, above = 1 - x, np.ones(x.shape), np.ones(x.shape)
    cost, identity = sizes / sizes.max(), np.eye(centre.shape[1])
    enough = 1e-12 * budget / sizes.max()
    for _ in range(60):
        gap = np.sum(x * below + room * above)
        if gap <= enough:
            break
        aim = 0.02 * gap / x.size
        slope = gradient - (curvature @ (x - centre)[..., None])[..., 0] + aim / x - aim / room
        system = curvature + (below / x + above / room + 1e-9)[..., None] * identity
        free, priced = np.linalg.solve(system, np.stack([slope, cost], axis=2)).transpose(2, 0, 1)
        move = free - np.vdot(cost, free) / np.vdot(cost, priced) * priced
        values = np.array([x, room, below, above])
        changes = np.array(
            [move, -move, (aim - below * move) / x - below, (aim + above * move) / room - above]
        )
        x, room, below, above = values + 0.99 / max(np.max(-changes / values), 0.99) * changes
    return np.where(x < 1e-5 * below * budget / sizes.max(), 0.0, x)
