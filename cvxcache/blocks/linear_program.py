"""A sparse linear program with mixed equalities and inequalities, and its prices."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxcache.core.errors import SolverError
from cvxcache.core.fields import Array
from cvxcache.core.run import OutOfTime

_LIMIT_STATUS, _INFEASIBLE_STATUS = 1, 2


class Optimum(NamedTuple):
    """A maximiser, its value, and what one more unit of each row's limit would add to it."""

    x: Array
    value: float
    prices: Array


def maximise_linear(
    gain: Array,
    rows: sparse.csr_array,
    limits: Array,
    equal: Array,
    box: Array,
    time_limit: float = math.inf,
) -> Optimum | None:
    """Maximise gain·x with rows @ x ≤ limits, or = where `equal`. None if that is infeasible.

    `box` holds the lower and upper limit of each entry, as two columns.
    """
    from scipy.optimize import linprog

    rows = sparse.csr_array(rows)
    options = {"primal_feasibility_tolerance": 1e-9, "time_limit": max(time_limit, 1e-3)}
    found = linprog(
        -gain, rows[~equal], limits[~equal], rows[equal], limits[equal], box, options=options
    )
    if found.status == _INFEASIBLE_STATUS:
        return None
    if found.status == _LIMIT_STATUS and time_limit < math.inf:
        raise OutOfTime
    if not found.success:
        raise SolverError(f"a linear program failed: {found.message}")
    prices = np.empty(limits.size)
    prices[~equal], prices[equal] = np.maximum(-found.ineqlin.marginals, 0), -found.eqlin.marginals
    return Optimum(np.clip(found.x, *box.T), -float(found.fun), prices)
