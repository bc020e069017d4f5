"""Caching design for wireless networks, on disciplined convex programming."""

from cvxcache import families as _families  # noqa: F401  (registers the built-in problems)
from cvxcache.core.errors import CvxcacheError, InputError, MethodWarning, SolverError
from cvxcache.core.result import Result
from cvxcache.core.solve import solve, subproblem

__all__ = [
    "CvxcacheError",
    "InputError",
    "MethodWarning",
    "Result",
    "SolverError",
    "solve",
    "subproblem",
]
