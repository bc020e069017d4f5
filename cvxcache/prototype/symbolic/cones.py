"""A scaled conic program: its solve, a check of the solver's claim, and its CVXPY form."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcache.core import conic
from cvxcache.core.errors import SolverError
from cvxcache.core.fields import Array

ATTEMPTS: tuple[dict[str, Any], ...] = ({}, {"max_step_fraction": 0.8, "equilibrate_enable": False})
"""Clarabel's settings to try in turn, where full accuracy matters."""
_TOLERANCE = 1e-10
_TINY = 1e-300


@dataclass(frozen=True)
class Cones:
    """Equal cones of `size` rows each. A semidefinite one is a triangle, as in Clarabel."""

    kind: str
    rows: slice
    size: int = 1
    exponent: float = 0.0
    label: str = ""

    @property
    def count(self) -> int:
        """How many cones there are."""
        return (self.rows.stop - self.rows.start) // self.size


@dataclass(frozen=True)
class Answer:
    """What a solver returned. It is only a candidate until it is judged."""

    status: str
    u: Array
    duals: Array | None
    solver: str = "CLARABEL"

    @property
    def solved(self) -> bool:
        """Whether the solver claims an optimum."""
        return self.status in ("Solved", "AlmostSolved")


@dataclass(frozen=True, eq=False)
class Conic:
    """Minimise cost·u + Σ proximal·u²/2, with matrix @ u + offset in the cones.

    `whole` marks the integer entries of u, and is None where there is none.
    """

    cost: Array
    proximal: Array
    matrix: sparse.csc_array
    offset: Array
    cones: tuple[Cones, ...]
    whole: Array | None = None

    def narrowed(self, kind: str, matrix: Any, offset: Array) -> "Conic":
        """Return the program with further rows, which are "zero" or "nonneg"."""
        end = len(self.offset)
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], "csc"),
            offset=np.concatenate([self.offset, offset]),
            cones=(*self.cones, Cones(kind, slice(end, end + len(offset)))),
        )

    def boxed(self, radius: float, count: int) -> "Conic":
        """Return the program with its first `count` variables within `radius` of 0."""
        unit = sparse.eye_array(count, len(self.cost)) / radius
        return self.narrowed("nonneg", sparse.vstack([unit, -unit]), np.ones(2 * count))

    def solve(
        self, solver: str | None = None, time_limit: float = math.inf, **settings: Any
    ) -> Answer:
        """Solve with Clarabel directly, or else through CVXPY. `settings` are Clarabel's."""
        if not (
            np.isfinite(self.matrix.data).all()
            and np.isfinite(self.offset).all()
            and np.isfinite(self.cost).all()
        ):
            return Answer("NumericalError", np.zeros(len(self.cost)), None)
        if self.whole is not None or solver not in (None, "CLARABEL"):
            return self._through_cvxpy(solver, time_limit)
        options = clarabel.DefaultSettings()
        options.verbose, options.time_limit = False, max(time_limit, 1e-3)
        options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = _TOLERANCE
        options.max_threads = 1
        for name, value in settings.items():
            setattr(options, name, value)
        n = len(self.cost)
        square = sparse.csc_array((self.proximal, np.arange(n), np.arange(n + 1)), shape=(n, n))
        cones = [cone for block in self.cones for cone in _clarabel_cones(block)]
        try:
            found = clarabel.DefaultSolver(
                square, self.cost, -self.matrix, self.offset, cones, options
            ).solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, when an eigenvalue solve fails
                raise
            return Answer("NumericalError", np.zeros(n), None)
        return Answer(str(found.status), np.array(found.x), np.array(found.z))

    def most_gain(self, answer: Answer) -> float:
        """Return how far below 0 the objective can go, by weak duality.

        The duals are first moved into the dual cones, so this holds whatever the solver did. It
        covers points within 1 + |u| of 0 along the variables that have no proximal term.
        """
        if answer.duals is None or not np.isfinite(answer.duals).all():
            return math.inf
        duals = self.dual_feasible(answer.duals[: len(self.offset)])
        left, curved = np.abs(self.cost - self.matrix.T @ duals), self.proximal > 0
        loose = left[~curved] @ (1 + np.abs(answer.u[~curved]))
        gain = self.offset @ duals + loose + (left[curved] ** 2 / self.proximal[curved]).sum() / 2
        return float(gain) if np.isfinite(gain) else math.inf

    def dual_feasible(self, duals: Array) -> Array:
        """Return nearby multipliers that lie in the dual cones."""
        duals = duals.copy()
        for block in self.cones:
            y = duals[block.rows].reshape(-1, block.size)
            if block.kind == "nonneg":
                np.maximum(y, 0, out=y)
            elif block.kind == "soc":
                y[:, 0] = np.maximum(y[:, 0], np.linalg.norm(y[:, 1:], axis=1))
            elif block.kind == "exp":
                y[:, 0], y[:, 2] = np.minimum(y[:, 0], -_TINY), np.maximum(y[:, 2], _TINY)
                y[:, 1] = np.maximum(y[:, 1], y[:, 0] * (1 + np.log(y[:, 2]) - np.log(-y[:, 0])))
            elif block.kind == "power":
                y[:, :2], w = np.maximum(y[:, :2], 0), block.exponent
                most = (y[:, 0] / w) ** w * (y[:, 1] / (1 - w)) ** (1 - w)
                y[:, 2] = np.clip(y[:, 2], -most, most)
            elif block.kind == "psd":
                for row in y:
                    values, vectors = np.linalg.eigh(untriangle(row))
                    picks, weights = triangle(len(values))
                    row[:] = ((vectors * np.maximum(values, 0)) @ vectors.T).ravel()[
                        picks
                    ] * weights
        return duals

    def constraints(self, u: cp.Expression) -> Iterator[tuple[Cones, cp.Constraint]]:
        """Yield the cones as CVXPY constraints on `u`."""
        by_row = self.matrix.tocsr()
        for block in self.cones:
            matrix, offset = by_row[block.rows], self.offset[block.rows]
            if block.kind in ("exp", "power"):
                x, y, z = (matrix[k::3] @ u + offset[k::3] for k in range(3))
                yield (
                    block,
                    cp.ExpCone(x, y, z)
                    if block.kind == "exp"
                    else cp.PowCone3D(x, y, z, block.exponent),
                )
            elif block.kind == "soc":
                table = cp.reshape(matrix @ u + offset, (block.count, block.size), order="C")
                yield block, cp.SOC(table[:, 0], table[:, 1:], axis=1)
            elif block.kind == "psd":
                picks = untriangle(np.arange(block.size), scaled=False)
                weights = untriangle(np.ones(block.size))
                for k in range(0, len(offset), block.size):
                    entries = matrix[k + picks.ravel()] @ u + offset[k + picks.ravel()]
                    yield (
                        block,
                        cp.multiply(weights, cp.reshape(entries, picks.shape, order="C")) >> 0,
                    )
            else:
                yield (
                    block,
                    matrix @ u + offset == 0 if block.kind == "zero" else matrix @ u + offset >= 0,
                )

    def _through_cvxpy(self, solver: str | None, time_limit: float) -> Answer:
        n = len(self.cost)
        u = cp.Variable(n, integer=False if self.whole is None else np.nonzero(self.whole))
        goal = self.cost @ u
        if self.proximal.any():
            goal += cp.sum_squares(cp.multiply(np.sqrt(self.proximal / 2), u))
        blocks = list(self.constraints(u))
        problem = cp.Problem(cp.Minimize(goal), [c for _, c in blocks])
        if self.whole is not None and solver in (None, "CLARABEL", "SCS"):
            solver = "HIGHS" if problem.is_lp() else "SCIP"
        try:
            report = conic.solve(problem, solver or "CLARABEL", time_limit=time_limit)
        except SolverError as error:
            status = "DualInfeasible" if "unbounded" in str(error) else str(error)
            return Answer(
                "PrimalInfeasible" if isinstance(error, conic.Infeasible) else status,
                np.zeros(n),
                None,
            )
        status = "Solved" if report.accurate else "AlmostSolved"
        known = (
            report.duals and self.whole is None and all(c.dual_value is not None for _, c in blocks)
        )
        duals = (
            np.concatenate([[], *(_dual(*pair) for pair in blocks)]) / report.rescaled
            if known
            else None
        )
        return Answer(status, np.zeros(n) if u.value is None else u.value, duals, report.solver)


def triangle(order: int) -> tuple[Array, Array]:
    """Return where Clarabel's triangle lies in a flat symmetric matrix, and each entry's weight."""
    rows, columns = np.tril_indices(order)
    return rows * order + columns, np.where(rows == columns, 1, np.sqrt(2))


def untriangle(entries: Array, *, scaled: bool = True) -> Array:
    """Return the symmetric matrix of a triangle."""
    order = math.isqrt(2 * len(entries))
    picks, weights = triangle(order)
    lower = np.zeros(order**2, dtype=float if scaled else entries.dtype)
    lower[picks] = entries / weights if scaled else entries
    square = lower.reshape(order, order)
    return square + np.tril(square, -1).T


def _dual(block: Cones, constraint: cp.Constraint) -> Array:
    value = constraint.dual_value
    if block.kind == "psd":
        picks, weights = triangle(len(value))
        return np.ravel(value)[picks] * weights
    if isinstance(value, list):
        return np.column_stack([np.reshape(x, (block.count, -1)) for x in value]).ravel()
    return np.ravel(value) * (-1 if block.kind == "zero" else 1)


def _clarabel_cones(block: Cones) -> list[Any]:
    if block.kind in ("zero", "nonneg"):
        kind = clarabel.ZeroConeT if block.kind == "zero" else clarabel.NonnegativeConeT
        return [kind(block.count)]
    if block.kind == "soc":
        return [clarabel.SecondOrderConeT(block.size)] * block.count
    if block.kind == "psd":
        return [clarabel.PSDTriangleConeT(math.isqrt(2 * block.size))] * block.count
    cone = (
        clarabel.ExponentialConeT() if block.kind == "exp" else clarabel.PowerConeT(block.exponent)
    )
    return [cone] * block.count
