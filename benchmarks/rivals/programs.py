"""A nonlinear program in vectors, written once and handed to IPOPT or to SCIP."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.rivals.contest import Answer
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point

Reader = Callable[[Sequence[Array]], Point]
"""Makes a point from the values of the variables, given in the order of their creation."""


class Program(ABC):
    """Vectors support elementwise arithmetic with numbers, arrays and vectors of one entry."""

    @abstractmethod
    def variable(self, start: Array, least: Any, most: Any) -> Any:
        """Return a new vector between limits."""

    @abstractmethod
    def times(self, matrix: Any, vector: Any) -> Any:
        """Return a constant matrix, or one row, times a vector."""

    @abstractmethod
    def require(self, vector: Any, least: Any = -np.inf, most: Any = np.inf) -> None:
        """Keep a vector between limits."""

    @abstractmethod
    def solve(self, gain: Any, read: Reader, deadline: float, scale: float = 1.0) -> Answer:
        """Maximise `gain`, which is `scale` times the true objective."""


class Ipopt(Program):
    """IPOPT through CasADi, with exact derivatives unless `options` say otherwise."""

    def __init__(self, **options: Any) -> None:
        import casadi

        self._casadi, self._options = casadi, options
        self._variables: list[Any] = []
        self._constraints: list[Any] = []
        self._numbers: dict[str, list[float]] = {k: [] for k in ("x0", "lbx", "ubx", "lbg", "ubg")}

    def variable(self, start: Array, least: Any, most: Any) -> Any:
        self._variables.append(self._casadi.MX.sym(f"x{len(self._variables)}", start.size))
        self._record(start.size, x0=start, lbx=least, ubx=most)
        return self._variables[-1]

    def times(self, matrix: Any, vector: Any) -> Any:
        return self._casadi.mtimes(self._casadi.DM(sparse.csc_matrix(matrix, dtype=float)), vector)

    def require(self, vector: Any, least: Any = -np.inf, most: Any = np.inf) -> None:
        self._constraints.append(vector)
        self._record(vector.numel(), lbg=least, ubg=most)

    def solve(self, gain: Any, read: Reader, deadline: float, scale: float = 1.0) -> Answer:
        return self.compiled(gain, read, deadline)()

    def compiled(self, gain: Any, read: Reader, deadline: float) -> Callable[[], Answer]:
        """Build the derivatives, and return the solve."""
        stack, left = self._casadi.vcat, np.clip(deadline - perf_counter(), 1e-3, 1e20)
        program = {"x": stack(self._variables), "f": -gain, "g": stack(self._constraints)}
        options = {"print_level": 0, "sb": "yes", "max_wall_time": float(left)} | self._options
        settings: dict[str, Any] = {"print_time": False, "ipopt": options}
        solver = self._casadi.nlpsol("ipopt", "ipopt", program, settings)
        ends = np.cumsum([variable.numel() for variable in self._variables])

        def solve() -> Answer:
            values = solver(**self._numbers)["x"].full().ravel()
            status = solver.stats()["return_status"]
            words = {"Solve_Succeeded": "converged", "Maximum_WallTime_Exceeded": "time limit"}
            point = read(np.split(values, ends[:-1])) if np.isfinite(values).all() else None
            return Answer(point, words.get(status, status.replace("_", " ").lower()))

        return solve

    def _record(self, size: int, **numbers: Any) -> None:
        for key, value in numbers.items():
            self._numbers[key] += np.broadcast_to(value, size).tolist()


class Scip(Program):
    """SCIP's spatial branch and bound. Vectors are NumPy arrays of its scalar expressions."""

    def __init__(self) -> None:
        import pyscipopt

        self._sum, self._model = pyscipopt.quicksum, pyscipopt.Model()
        self._model.hideOutput()
        self._variables: list[tuple[Array, Array]] = []

    def variable(self, start: Array, least: Any, most: Any, kind: str = "C") -> Any:
        limits = np.broadcast(start, least, most)
        vector = _objects([self._model.addVar(vtype=kind, lb=lo, ub=hi) for _, lo, hi in limits])
        self._variables.append((vector, start))
        return vector

    def times(self, matrix: Any, vector: Any) -> Any:
        rows = sparse.lil_matrix(matrix, dtype=float)
        pairs = zip(rows.rows, rows.data, strict=True)
        return _objects([self._sum(vector[at] * np.array(weights)) for at, weights in pairs])

    def require(self, vector: Any, least: Any = -np.inf, most: Any = np.inf) -> None:
        for entry, lo, hi in np.broadcast(vector, least, most):
            self._model.addCons((entry <= float(hi)) >= float(lo))

    def solve(self, gain: Any, read: Reader, deadline: float, scale: float = 1.0) -> Answer:
        """Maximise `gain`, which must be linear, from the start as a first incumbent."""
        model = self._model
        model.setObjective(gain.item(), "maximize")
        first = model.createSol()
        for vector, start in self._variables:
            for entry, value in zip(vector, start, strict=True):
                model.setSolVal(first, entry, value)
        model.addSol(first)
        model.setParams({"limits/time": max(deadline - perf_counter(), 0), "limits/gap": 1e-6})
        model.optimize()
        point, bound, status = None, model.getDualbound(), model.getStatus()
        if model.getNSols():
            point = read([np.array([model.getVal(x) for x in xs]) for xs, _ in self._variables])
        words = {"timelimit": "time limit", "gaplimit": "converged", "optimal": "converged"}
        proven = None if model.isInfinity(abs(bound)) else bound / scale
        return Answer(point, words.get(status, f"failed: {status}"), proven)


def _objects(entries: list[Any]) -> Array:
    """Return a vector of expressions, which `np.array` would try to iterate over."""
    return np.fromiter(entries, dtype=object, count=len(entries))
