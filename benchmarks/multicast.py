"""`multicast`: Theorem 1 at the paper's size, Algorithm 3, and the cost of the simulator."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import cvxcache as cc
from benchmarks.harness import Target, report, timed

SAMPLES = 20_000


def targets() -> Iterator[Target]:
    """Measure each figure on the preset: 500 files, with caches of 55 and 35."""
    dense: Any = cc.load("multicast")
    finite = replace(dense, user_density=3e-5, noise=1e-12)
    result, solve_time = timed(lambda: cc.solve(dense))
    placements = {
        "the optimal placement": result.variables["placement"],
        "all 500 files stored": dense.nearest(np.tile(dense.popularity, (2, 1)))["placement"],
    }
    for name, placement in placements.items():
        _, seconds = timed(partial(finite.general, placement))
        detail = f"{seconds:.3g} s and {solve_time:.3g} s"
        yield Target(
            f"Theorem 1's time over `best`'s, {name}", seconds / solve_time, most=1, detail=detail
        )

    equal = replace(dense, cache=[35, 35])
    fast, conic = (
        timed(partial(cc.solve, equal, "equal-cache", engine=engine))[1]
        for engine in ("closed-form", "cvxpy")
    )
    detail = f"{conic:.3g} s and {fast:.3g} s"
    yield Target("equal-cache, CVXPY's time over the closed form's", conic / fast, 1, detail=detail)

    for name, model in (("full load", dense), ("drawn users", finite)):
        _, seconds = timed(partial(cc.simulate, model, result, samples=SAMPLES), repeats=1)
        yield Target(f"samples a second, {name}", SAMPLES / seconds, detail=f"{SAMPLES:,} samples")


if __name__ == "__main__":
    raise SystemExit(report(targets()))
