"""Sweeps: a grid over scenario keys, methods and seeds that resumes and scales out."""

from cvxcache.io.sweep.runner import sweep
from cvxcache.io.sweep.table import SweepTable

__all__ = ["SweepTable", "sweep"]
