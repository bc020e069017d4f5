"""Memory, scaling and speed of `buffer`. Run with `python -m benchmarks.buffer`."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import cvxcache as cc
from benchmarks.harness import Target, isolated, report, timed


def scenario(picos: int, files: int) -> dict[str, Any]:
    """Return picos of unequal storage on a square grid, and files of unequal size."""
    rng, side = np.random.default_rng(0), math.ceil(picos**0.5)
    sizes = rng.lognormal(16, 1, files)
    return {
        "problem": "buffer",
        "path_loss_exponent": 3.76,
        "noise": 4e-14,
        "user_density": 5e-4,
        "bandwidth": 3e6 * picos,
        "buffer_delay": 5.0,
        "popularity": {"zipf": 0.8, "files": files, "size": sizes.tolist()},
        "macro": {"radius": 150.0 * side + 100, "power": 40.0},
        "picos": [
            {
                "position": [200 * (k - side / 2) + 70 for k in divmod(m, side)],
                "radius": 80.0,
                "power": 1.0,
                "storage": rng.uniform(0.02, 0.3) * float(sizes.sum()),
            }
            for m in range(picos)
        ],
    }


def load_and_solve(table: dict[str, Any]) -> float:
    """Build the model, its coefficients included, and return the gap that `best` proves."""
    gap = cc.solve(cc.load(table)).gap
    assert gap is not None
    return gap


def targets() -> Iterator[Target]:
    full = scenario(100, 100_000)
    gap, peak = isolated(load_and_solve, full)
    yield Target("buffer: peak GB at 100 picos and 100,000 files", peak, most=1)
    yield Target("buffer: gap at that size", gap, most=1e-6)
    _, seconds = timed(partial(load_and_solve, full))
    for axis, part in [("picos", scenario(25, 100_000)), ("files", scenario(100, 25_000))]:
        _, less = timed(partial(load_and_solve, part))
        yield Target(
            f"buffer: exponent of the time to load and solve, in the {axis}",
            math.log(seconds / less, 4),
            most=1.25,
            detail=f"{less:.3g} s at a quarter of the size, {seconds:.3g} s at full size",
        )
    problem = cc.load("buffer")
    _, slow = timed(lambda: cc.solve(problem, "sca"))
    _, fast = timed(lambda: cc.solve(problem, "best"))
    yield Target(
        "buffer: speed of best over sca, on the preset",
        slow / fast,
        least=20,
        detail=f"{fast * 1e3:.3g} ms against {slow * 1e3:.0f} ms",
    )


if __name__ == "__main__":
    raise SystemExit(report(targets()))
