"""The caching program as matrices for HiGHS, and first-order steps that screen its slots."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, linprog, milp

from cvxcache.core.errors import SolverError
from cvxcache.core.fields import Array
from cvxcache.core.run import OutOfTime
from cvxcache.families.multihop.model.paths import Paths


class Program:
    """The program over the `working` slots: their values, then a miss for each distinct stretch.

    Stretches with the same working slots merge, and one with a single slot is a plain cost.
    """

    def __init__(self, paths: Paths, weights: Array, working: Array) -> None:
        self.working, self.weights = working, weights
        cover = paths.cover[:, np.flatnonzero(working)]
        count, self.sizes = cover.shape[1], np.diff(cover.indptr)
        self.long = np.flatnonzero((self.sizes > 1) & (weights > 0))
        self.merged, rows = _distinct_rows(cover[self.long])
        self.pooled = np.bincount(self.merged, weights[self.long], rows.shape[0])
        positive = weights[weights > 0]
        self.unit = float(np.sqrt(positive.min() * positive.max())) if positive.size else 1.0
        self.unit = max(self.unit, 1e-6 * weights.max())
        self.constant = float(weights[self.sizes <= 1].sum())
        singles = cover.T @ np.where(self.sizes == 1, weights, 0.0)
        self.cost = np.append(-singles, self.pooled) / self.unit
        self.upper = np.append(np.ones(count), np.full(self.pooled.size, np.inf))
        places = paths.node[working], np.arange(count)
        stored = sparse.csr_array((np.ones(count), places), shape=(paths.capacity.size, count))
        blocks = [[-rows, -sparse.eye_array(self.pooled.size)], [stored, None]]
        self.matrix = sparse.block_array(blocks, format="csc")
        self.limits = np.append(-np.ones(self.pooled.size), paths.capacity)

    def relaxed(self, seconds: float) -> tuple[Array, Array]:
        """Return every slot's value, and μ for every stretch; merged rows share theirs."""
        answer = linprog(
            self.cost,
            A_ub=self.matrix,
            b_ub=self.limits,
            bounds=np.column_stack([np.zeros(self.cost.size), self.upper]),
            options={"time_limit": max(seconds, 0.0), "dual_feasibility_tolerance": 1e-9},
        )
        held = self._held(answer, found=answer.success)
        pooled_duals = -self.unit * answer.ineqlin.marginals[: self.pooled.size]
        duals = self.weights.copy()
        duals[self.long] *= np.clip(pooled_duals / self.pooled, 0, 1)[self.merged]
        return held, duals

    def whole(self, seconds: float, nodes: int | None) -> tuple[Array, float]:
        """Return the best zeros and ones that branch and bound finds, and its lower bound."""
        limits = {"time_limit": max(seconds, 0.0), "node_limit": nodes}
        answer = milp(
            self.cost,
            constraints=LinearConstraint(self.matrix, ub=self.limits),
            integrality=np.isfinite(self.upper),
            bounds=Bounds(0, self.upper),
            options={"mip_rel_gap": 1e-10} | limits,
        )
        held = self._held(answer, found=answer.x is not None).round()
        return held, max(self.constant + self.unit * float(answer.mip_dual_bound), 0.0)

    def _held(self, answer: OptimizeResult, *, found: bool) -> Array:
        if not found:
            raise OutOfTime if answer.status == 1 else SolverError(f"HiGHS: {answer.message}")
        held = np.zeros(self.working.size)
        held[self.working] = np.clip(answer.x[: np.count_nonzero(self.working)].round(12), 0, 1)
        return held


class PrimalDual:
    """Steps towards the saddle point of Σ μ (1 - Σy), over placements y and 0 ≤ μ ≤ c.

    These are the diagonally preconditioned steps of Pock and Chambolle, with rows scaled by c.
    """

    def __init__(self, paths: Paths, weights: Array) -> None:
        self.paths, self.weights = paths, weights
        self.held, self.duals = np.zeros(paths.node.size), weights
        self.prices = np.zeros(paths.capacity.size)

    def advance(self, steps: int, remaining: Callable[[], float]) -> None:
        """Take some steps."""
        cover, node, capacity = self.paths.cover, self.paths.node, self.paths.capacity
        worth = cover.T @ self.weights
        held_step = np.divide(0.5, worth, out=np.zeros(worth.size), where=worth > 0)
        dual_step = self.weights / np.maximum(np.diff(cover.indptr), 1)
        price_step = 0.25 / np.maximum(np.bincount(node, held_step, capacity.size), 1e-100)
        for _ in range(steps):
            if remaining() <= 0:
                raise OutOfTime
            pull = cover.T @ self.duals - self.prices[node]
            held = np.clip(self.held + held_step * pull, 0, 1)
            ahead, self.held = 2 * held - self.held, held
            self.duals = np.clip(self.duals + dual_step * (1 - cover @ ahead), 0, self.weights)
            excess = np.bincount(node, ahead, capacity.size) - capacity
            self.prices = np.maximum(self.prices + price_step * excess, 0)

    def promising(self) -> Array:
        """Return the slots that are in use, or worth nearly the price of their cache's room."""
        worth = self.paths.cover.T @ self.duals
        return np.asarray((self.held > 0) | (worth > 0.97 * self.prices[self.paths.node]))


def _distinct_rows(matrix: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """Return the distinct patterns of a matrix's rows, and each row's index among them."""
    matrix.sort_indices()
    sizes = np.diff(matrix.indptr)
    table = np.full((sizes.size, sizes.max(initial=1)), -1, dtype=np.int32)
    table[np.arange(table.shape[1]) < sizes[:, None]] = matrix.indices
    keys = table.view(np.dtype((np.void, 4 * table.shape[1]))).ravel()
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    return index, matrix[first]
