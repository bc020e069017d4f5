"""Random networks far from the presets: how often multistart IPOPT beats `best` or its bound.

The arguments are how many networks of each problem to draw, and the first seed.
"""

import sys
from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np

import cvxcache as cc
from benchmarks.harness import Target, report
from benchmarks.rivals import tiers
from cvxcache.blocks.popularity import zipf
from cvxcache.core.problem import is_feasible

NETWORKS = 200
IPOPT_STARTS = 6


def network(name: str, seed: int) -> Any:
    """Draw 1 to 6 tiers, 8 to 60 files, Zipf 0 to 2.5, and thresholds over four decades."""
    rng = np.random.default_rng(seed)
    count, files = 1 + seed % 6, int(rng.choice([8, 12, 20, 40, 60]))
    fields = {
        "popularity": zipf(rng.uniform(0, 2.5), files),
        "density": 10 ** rng.uniform(-7, -3, count),
        "power": 10 ** rng.uniform(-1.5, 3, count),
        "sir_threshold": 10 ** rng.uniform(-2.5, 1.5, count),
        "cache": rng.integers(1, 0.7 * files, count),
        "path_loss_exponent": rng.uniform(2.5, 5),
    }
    if name == "robust":
        return cc.Robust(**fields, relative=rng.choice([0.1, 0.3, 0.6, 0.9, 1.0]))
    return cc.MultiTier(**fields)


def multistart(problem: Any, seed: int) -> float:
    """Return IPOPT's best feasible value, from the uniform placement and from random ones."""
    rng = np.random.default_rng(seed)
    starts = [problem.start(), *(problem.start(rng) for _ in range(IPOPT_STARTS - 1))]
    points = (tiers.compiled_ipopt(problem, inf, start)().point for start in starts)
    return max(problem.objective(p) for p in points if p and is_feasible(problem, p))


def targets(networks: int = NETWORKS, first: int = 0) -> Iterator[Target]:
    for name in ("multitier", "robust"):
        problems = [network(name, seed) for seed in range(first, first + networks)]
        results = list(map(cc.solve, problems))
        theirs = np.array([multistart(problem, seed) for seed, problem in enumerate(problems)])
        ours, bounds, gaps, seconds = np.array(
            [(r.objective, r.bound, r.gap, r.seconds) for r in results]
        ).T
        lead, of = theirs / ours - 1, f"of {networks} {name} networks"
        detail = f"its largest lead {lead.max():.1e}; it trails on {np.sum(lead < -1e-4)}"
        yield Target(f"IPOPT beats best by 1e-4, {of}", np.sum(lead > 1e-4), most=0, detail=detail)
        yield Target(f"IPOPT crosses the bound, {of}", np.sum(theirs > bounds), most=0)
        detail = (
            f"median {np.median(gaps):.1e}; {np.sum(gaps > 0.01)} over 1%; "
            f"median {np.median(seconds):.2g} s, longest {seconds.max():.2g} s"
        )
        yield Target(f"largest gap, {of}", gaps.max(), most=0.01, detail=detail)


if __name__ == "__main__":
    raise SystemExit(report(targets(*map(int, sys.argv[1:3]))))
