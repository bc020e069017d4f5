"""The caching program as matrices for HiGHS."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.core.problem import FEASIBILITY
from cvxcache.families.multihop.closed_form.highs import Highs
from cvxcache.families.multihop.model.packing import FIT
from cvxcache.families.multihop.model.paths import Paths


def usage(paths: Paths) -> tuple[sparse.csr_array, Array]:
    """Return each node's capacity and then the added constraints, as a matrix and its limits."""
    stored = paths.by_node(paths.size).T
    return sparse.vstack([stored, paths.rows], format="csr"), np.append(
        paths.capacity, paths.limits
    )


def tightened(paths: Paths) -> Paths:
    """Return the paths with rows that all whole placements meet, and that fractions may not.

    Whole sizes s that fit a capacity c have Σ (⌈(k + 1) s / c⌉ - 1) ≤ k, for each whole k.
    """
    if not paths.sized.size:
        return paths
    shares, rows = paths.size / paths.capacity[paths.node] / (1 + FIT), []
    for k in (1, 2, 3):
        cuts = paths.by_node((np.ceil((k + 1) * shares) - 1) / k).T.tocsr()[paths.sized]
        rows.append(cuts[np.flatnonzero(cuts.sum(axis=1) > 1)])
    added = sparse.vstack([paths.rows, *rows], format="csr")
    added.eliminate_zeros()
    limits = np.append(paths.limits, np.ones(added.shape[0] - paths.limits.size))
    return replace(paths, rows=added, limits=limits)


class Program:
    """The program in the slots' values, and then a miss for each distinct stretch.

    Stretches with the same slots merge, and one with a single slot is a plain cost.
    """

    def __init__(self, paths: Paths, weights: Array) -> None:
        self.weights, self.count = weights, paths.node.size
        self.long = np.flatnonzero((paths.depth > 1) & (weights > 0))
        self.merged, rows = _distinct_rows(paths.cover[self.long])
        self.pooled = np.bincount(self.merged, weights[self.long], rows.shape[0])
        positive = weights[weights > 0]
        self.unit = float(np.sqrt(positive.min() * positive.max())) if positive.size else 1.0
        self.unit = max(self.unit, 1e-6 * weights.max())
        self.constant = float(weights[paths.depth <= 1].sum())
        singles = paths.worth(np.where(paths.depth == 1, weights, 0.0))
        self.cost = np.append(-singles, self.pooled) / self.unit
        self.upper = np.append(np.ones(self.count), np.full(self.pooled.size, np.inf))
        used, limits = usage(paths)
        blocks = [[-rows, -sparse.eye_array(self.pooled.size)], [used, None]]
        self.matrix = sparse.block_array(blocks, format="csc")
        self.limits = np.append(-np.ones(self.pooled.size), limits)

    def relaxed(self, seconds: float) -> tuple[Array, Array, Array]:
        """Return each slot's value, each stretch's μ, and the prices of the rows of `usage`."""
        highs = Highs(self.cost, self.matrix, self.limits, self.upper)
        highs.run(seconds, {"dual_feasibility_tolerance": 1e-9})
        pooled_duals, prices = np.split(self.unit * highs.prices(), [self.pooled.size])
        duals = self.weights.copy()
        duals[self.long] *= np.minimum(pooled_duals / self.pooled, 1)[self.merged]
        values = np.array(highs.solver.getSolution().col_value[: self.count])
        values = np.where(abs(values - values.round()) <= FEASIBILITY, values.round(), values)
        return np.clip(values, 0, 1), duals, prices

    def whole(
        self, seconds: float, nodes: int | None, keep: Callable[[Array | None, float], None]
    ) -> None:
        """Branch and bound. However it ends, `keep` gets the best slots and the lower bound."""
        highs = Highs(self.cost, self.matrix, self.limits, self.upper, np.isfinite(self.upper))
        options = {"mip_rel_gap": 1e-10, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-8}
        try:
            highs.run(seconds, options | ({} if nodes is None else {"mip_max_nodes": nodes}))
        finally:
            found = highs.answer()
            held = None if found is None else abs(found[: self.count].round())
            keep(held, max(self.constant + self.unit * highs.bound(), 0.0))


def _distinct_rows(matrix: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """Return the distinct patterns of a matrix's rows, and each row's index among them."""
    matrix.sort_indices()
    sizes = np.diff(matrix.indptr)
    table = np.full((sizes.size, sizes.max(initial=1)), -1, dtype=np.int32)
    table[np.arange(table.shape[1]) < sizes[:, None]] = matrix.indices
    keys = table.view(np.dtype((np.void, 4 * table.shape[1]))).ravel()
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    return index, matrix[first]
