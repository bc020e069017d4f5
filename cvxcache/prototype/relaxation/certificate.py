"""A bound from a solver's multipliers that holds however inexact they are.

For any y in the dual cones, cost·u ≥ (cost - Aᵀy)·u - offset·y at every feasible u. The residual
cost - Aᵀy is charged at the worse end of each variable's range. Where that end is infinite, y is
moved until the residual there is gone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic.cones import Answer, Conic, triangle

ROUNDING = 1e-14
"""A residual this small beside the terms that it is summed from is taken for 0."""
CLOSE = 1e-7
"""A bound this near the solver's value, in the scaled cost, needs no more work."""

_FAR = 100.0
_REPAIRS = 4
_MARGINS = (1e-9, 1e-7, 1e-5)


@dataclass(frozen=True, eq=False)
class Certifier:
    """Bounds the cost of those u in the cones that lie between `low` and `high`.

    `sizes` are the terms of each row's offset, and last those of the cost's.
    """

    conic: Conic
    low: Array
    high: Array
    sizes: Array

    @np.errstate(all="ignore")
    def floor(self, answer: Answer, solve: Callable[[Conic], Answer] | None = None) -> float:
        """Return a proven least cost, or -inf. With `solve`, it may solve again to get one.

        A new solve keeps the multipliers inside their cones, which leaves room to move them.
        """
        conic = self.conic
        if answer.duals is None or not np.isfinite(answer.duals).all():
            return -math.inf
        aim = float(conic.cost @ answer.u)
        aim -= CLOSE * (1 + abs(aim))
        best = self._repaired(answer.duals, aim)
        if solve is None or not answer.solved or not self._far.any():
            return best
        inward = _interior(conic)
        for margin in _MARGINS:
            if best >= aim - 100 * margin:
                break
            again = solve(replace(conic, cost=conic.cost - margin * (conic.matrix.T @ inward)))
            if again.duals is None or not again.solved:
                break
            best = max(
                best, self._repaired(conic.dual_feasible(again.duals) + margin * inward, aim)
            )
        return best

    def refutes(self, answer: Answer) -> bool:
        """Tell whether the multipliers prove that no point is feasible."""
        empty = replace(self, conic=replace(self.conic, cost=0 * self.conic.cost))
        return empty.floor(answer) > 0

    def blocker(self, answer: Answer) -> int | None:
        """Return the variable whose lack of a limit does most to spoil the bound."""
        if answer.duals is None or not np.isfinite(answer.duals).all():
            return None
        left = self.conic.cost - self.conic.matrix.T @ self.conic.dual_feasible(answer.duals)
        harm = np.abs(left) * np.isinf(np.where(left > 0, self.low, self.high))
        return int(harm.argmax()) if harm.any() else None

    @property
    def _far(self) -> Array:
        return np.maximum(-self.low, self.high) > _FAR

    def _value(self, y: Array) -> float:
        conic = self.conic
        left = conic.cost - conic.matrix.T @ y
        terms = np.abs(conic.cost) + abs(conic.matrix).T @ (sizes := _sizes(conic, y))
        ends = np.where(left > 0, self.low, self.high)
        charged = np.where(np.abs(left) <= ROUNDING * terms, 0, left * ends)
        reach = np.minimum(np.maximum(-self.low, self.high), _FAR)
        lost = terms @ reach + sizes @ self.sizes[:-1] + self.sizes[-1]
        value = charged.sum() - conic.offset @ y - ROUNDING * lost
        return float(value) if np.isfinite(value) else -math.inf

    def _repaired(self, duals: Array, aim: float) -> float:
        """Cancel the far variables' residuals by the least relative change of the multipliers."""
        conic, far = self.conic, self._far
        y = conic.dual_feasible(duals)
        best = self._value(y)
        if best >= aim or not far.any():
            return best
        columns = conic.matrix[:, np.flatnonzero(far)]
        for _ in range(_REPAIRS):
            weights = np.sqrt(_sizes(conic, y, free=1.0))
            weighted = sparse.diags_array(weights) @ columns
            norms = np.sqrt(np.asarray(weighted.power(2).sum(axis=0))).ravel()
            norms[norms == 0] = 1
            weighted = (weighted @ sparse.diags_array(1 / norms)).tocsc()
            shift = -1e-14 * sparse.eye_array(len(norms))
            system = sparse.block_array([[sparse.eye_array(len(y)), weighted], [weighted.T, shift]])
            try:
                factors = splu(system.tocsc())
            except RuntimeError:
                break
            for _ in range(3):
                left = (conic.cost[far] - columns.T @ y) / norms
                y = y + weights * factors.solve(np.concatenate([0 * y, left]))[: len(y)]
            if not np.isfinite(y).all():
                break
            y = conic.dual_feasible(np.where(np.abs(y) < 1e-6 * ROUNDING, 0, y))
            if (best := max(best, self._value(y))) >= aim:
                break
        return best


def _sizes(conic: Conic, y: Array, free: float = 0.0) -> Array:
    """Return each multiplier's size, which is that of its cone's; an equality's is `free` more."""
    sizes = np.abs(y)
    for block in conic.cones:
        part = sizes[block.rows].reshape(-1, block.size)
        part[:] = part.max(axis=1, keepdims=True) + free * (block.kind == "zero")
    return sizes


def _interior(conic: Conic) -> Array:
    """Return a point well inside the dual cones."""
    inward = np.zeros(len(conic.offset))
    for block in conic.cones:
        y = inward[block.rows].reshape(-1, block.size)
        if block.kind == "psd":
            order = math.isqrt(2 * block.size)
            y[:] = np.eye(order).ravel()[triangle(order)[0]]
        elif block.kind in ("exp", "power"):
            y[:] = (-1, 1, 1) if block.kind == "exp" else (1, 1, 0)
        elif block.kind != "zero":
            y[:, 0] = 1
    return inward
