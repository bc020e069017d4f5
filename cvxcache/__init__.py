"""Caching design for wireless networks, on disciplined convex programming."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from cvxcache import families as _families  # noqa: F401  (registers the built-in problems)
from cvxcache.core.errors import CvxcacheError, InputError, MethodWarning, SolverError
from cvxcache.core.result import Result
from cvxcache.core.solve import solve, subproblem

# Everything else is imported on first use, so that a program loads only the libraries it needs.
_LAZY = {
    "MultiTier": "families.tiers.model",
    "Robust": "families.tiers.robust.model",
    "Online": "families.tiers.online.model",
    "StochasticSca": "families.tiers.online.learners",
    "RunningCounts": "families.tiers.online.learners",
    "load_learner": "io.learners",
    "Multicast": "families.tiers.multicast.model",
    "Game": "families.tiers.game.model",
    "Buffer": "families.buffer.model",
    "BufferGeometry": "families.buffer.geometry",
    "Multihop": "families.multihop.model",
    "Cran": "families.cran.model",
    "evaluate_cache": "families.cran.evaluation",
    "extend": "core.prototype.extend",
    "define": "core.prototype.define",
    "multipliers": "core.sensitivity",
    "audit": "checking.audit",
    "check": "checking.solution",
    "check_solver": "checking.solver",
    "replay": "checking.solver",
    "export_cases": "checking.solver",
    "validate": "checking.validation",
    "Comparison": "core.comparison",
    "load": "io.scenario",
    "load_result": "io.results",
    "read_popularity": "io.demand",
    "plot": "io.plots",
    "simulate": "core.simulation",
    "sweep": "io.sweep",
    "SweepTable": "io.sweep",
}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'cvxcache' has no attribute {name!r}")
    return getattr(_import_module(f"cvxcache.{_LAZY[name]}"), name)
