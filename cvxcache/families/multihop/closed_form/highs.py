"""HiGHS on its own thread, so that Ctrl-C and the time limit are heard while it works."""

import math
import threading
from collections.abc import Mapping
from time import perf_counter
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from cvxcache.core.errors import SolverError
from cvxcache.core.fields import Array
from cvxcache.core.run import OutOfTime

_PATIENCE = 0.3
"""The seconds that HiGHS gets to stop. After that it is left to stop by itself."""


class NoPlacement(SolverError):
    """The added constraints admit no placement in the slots given, or none was found."""


class Highs:
    """Minimise cost·x over 0 ≤ x ≤ upper with matrix·x ≤ limits. `whole` marks the integers."""

    def __init__(
        self,
        cost: Array,
        matrix: sparse.csc_array,
        limits: Array,
        upper: Array,
        whole: Array | None = None,
    ) -> None:
        self.solver: Any = highspy.Highs()
        self.solver.setOptionValue("output_flag", False)
        integrality = np.zeros(cost.size) if whole is None else whole
        self.solver.passModel(
            *(cost.size, limits.size, matrix.nnz),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(cost, np.zeros(cost.size), upper, np.full(limits.size, -np.inf), limits),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            integrality.astype(np.int32),
        )
        self._stop, self._done = threading.Event(), threading.Event()
        solver, stop = self.solver, self._stop
        polls = [solver.cbSimplexInterrupt, solver.cbIpmInterrupt, solver.cbMipInterrupt]
        for poll in polls:
            poll.subscribe(lambda event: event.interrupt(stop.is_set()))

    def run(self, seconds: float, options: Mapping[str, Any]) -> None:
        """Solve. After `OutOfTime` or Ctrl-C, `answer` may still hold something."""
        if seconds <= 0:
            raise OutOfTime
        for name, value in {**options, "time_limit": seconds}.items():
            self.solver.setOptionValue(name, value)
        deadline = perf_counter() + seconds
        try:
            threading.Thread(target=self._work).start()
            while not self._done.wait(0.05):
                if perf_counter() > deadline:
                    raise OutOfTime
        finally:
            self._stop.set()
            self._done.wait(_PATIENCE)
        status, known = self.solver.getModelStatus(), highspy.HighsModelStatus
        if status == known.kTimeLimit:
            raise OutOfTime
        if status in (known.kInfeasible, known.kUnboundedOrInfeasible):
            raise NoPlacement("the added constraints admit no placement")
        if status not in (known.kOptimal, known.kSolutionLimit):
            raise SolverError(f"HiGHS: {self.solver.modelStatusToString(status)}")

    def answer(self) -> Array | None:
        """Return the best feasible x found."""
        feasible = int(highspy.SolutionStatus.kSolutionStatusFeasible)
        if not self._done.is_set() or self.solver.getInfo().primal_solution_status != feasible:
            return None
        return np.array(self.solver.getSolution().col_value)

    def prices(self) -> Array:
        """Return the multipliers of a linear program's rows."""
        return np.maximum(-np.array(self.solver.getSolution().row_dual), 0)

    def bound(self) -> float:
        """Return the lower bound that branch and bound has reached."""
        if not self._done.is_set():
            return -math.inf
        info, solved = (
            self.solver.getInfo(),
            self.solver.getModelStatus() == highspy.HighsModelStatus.kOptimal,
        )
        reached = info.valid and (solved or info.mip_node_count > 0)
        return (
            float(info.mip_dual_bound) if reached and info.mip_dual_bound < math.inf else -math.inf
        )

    def _work(self) -> None:
        try:
            self.solver.run()
        finally:
            self._done.set()
