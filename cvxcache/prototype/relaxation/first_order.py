"""A conic program with a large matrix, solved roughly by SCS, which is enough for a bound."""

import math

import numpy as np
import scs
from scipy import sparse

from cvxcache.prototype.symbolic.cones import Answer, Conic, untriangle

LARGE = 36
"""Beyond this order of a matrix, an interior-point method is the slower of the two."""

_TOLERANCE, _MOST_ITERATIONS = 1e-8, 3000
_ORDER = ("zero", "nonneg", "soc", "psd", "exp", "power")
_STATUS = {1: "Solved", 2: "AlmostSolved", -1: "DualInfeasible", -2: "PrimalInfeasible"}
_INTERRUPTED = -5


def is_large(conic: Conic) -> bool:
    """Tell whether it has a matrix beyond the order `LARGE`."""
    return any(c.kind == "psd" and math.isqrt(2 * c.size) > LARGE for c in conic.cones)


def roughly(conic: Conic, seconds: float) -> Answer:
    """Solve with SCS, and return its last iterate however far it got."""
    blocks = {kind: [c for c in conic.cones if c.kind == kind] for kind in _ORDER}
    parts = []
    for block in (c for kind in _ORDER for c in blocks[kind]):
        rows = np.arange(block.rows.start, block.rows.stop).reshape(-1, block.size)
        if block.kind == "psd":  # SCS lists the other triangle
            square = untriangle(np.arange(block.size), scaled=False)
            rows = rows[:, square[np.triu_indices(len(square))]]
        parts.append(rows.ravel())
    rows = np.concatenate(parts)
    each = {kind: [c for c in blocks[kind] for _ in range(c.count)] for kind in _ORDER}
    cones = {
        "z": len(each["zero"]),
        "l": len(each["nonneg"]),
        "q": [c.size for c in each["soc"]],
        "s": [math.isqrt(2 * c.size) for c in each["psd"]],
        "ep": len(each["exp"]),
        "p": [c.exponent for c in each["power"]],
    }
    matrix = sparse.csc_matrix(-conic.matrix.tocsr()[rows])  # an older SCS warns at an array
    found = scs.solve(
        {"A": matrix, "b": conic.offset[rows], "c": conic.cost},
        cones,
        verbose=False,
        eps_abs=_TOLERANCE,
        eps_rel=_TOLERANCE,
        max_iters=_MOST_ITERATIONS,
        time_limit_secs=min(max(seconds, 1e-3), 1e9),
    )
    if (status := found["info"]["status_val"]) == _INTERRUPTED:
        raise KeyboardInterrupt
    duals = np.zeros(len(rows))
    duals[rows] = found["y"]
    return Answer(_STATUS.get(status, "MaxIterations"), found["x"], duals, "SCS")
