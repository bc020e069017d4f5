"""Sweeps: a grid over scenario keys, methods and seeds that resumes and scales out."""

from cvxcache.sweeps.runner import sweep
from cvxcache.sweeps.table import SweepTable

__all__ = ["SweepTable", "sweep"]
