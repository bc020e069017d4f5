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
        self,
        problem: Backhaul,
        cache: Array,
        multipliers: Array,
        rates: Array,
        stiffness: Array,
        weights: Array,
    ) -> None:
        self.problem = problem
        count, files = problem.cluster_of.size, problem.demand.shape[1]
        self.sizes = problem.by_file(problem.capacity)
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
        share *= weights[problem.cluster_of]
        self.damping = DAMPING * share / np.maximum(missing, 1e-12) ** 2

    def fractions(self, cache: Array) -> Array:
        """Return a cache as fractions by (file, station)."""
        return np.asarray(self.problem.by_file(cache) / self.sizes)

    def maximise(
        self, length: float = 1.0, anchor: Array | None = None, bends: Array | None = None
    ) -> Array:
        """Return the best cache for the curvature over `length`, damped towards `anchor`.

        `bends` is a further curvature of the objective in each cluster's mean rate.
        """
        problem, gradient, sizes = self.problem, self.gradient, self.sizes
        if anchor is not None:
            gradient = gradient - self.damping * (self.centre - self.fractions(anchor))
        curvature = self.curvature + self.damping[..., None] * np.eye(gradient.shape[1])
        curvature /= length * sizes[:, None] * sizes[..., None]
        stiff = None
        if bends is not None:
            roots = (problem.membership * np.sqrt(bends)).T[bends > 0]
            stiff = roots[:, None] * self.gradient / sizes
        best = problem.region.maximise(gradient / sizes, curvature, self.centre * sizes, stiff)
        return problem.nearest_cache(best.T.reshape(problem.capacity.shape))
