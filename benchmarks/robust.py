"""Speed of `robust`, and scaling of Ye et al. Run with `python -m benchmarks.robust`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import cvxcache as cc
from benchmarks.harness import Target, report, timed
from cvxcache.blocks import zipf


def speed() -> Iterator[Target]:
    """Compare the two forms of the geometric program, and `best`, on the preset."""
    problem = cc.load("robust")
    cc.solve(problem, "cgp", max_iterations=0)  # imports CVXPY
    result, thirty = timed(partial(cc.solve, problem, "cgp", max_iterations=30), repeats=1)
    best, fast = timed(partial(cc.solve, problem), repeats=5)
    literal = partial(cc.solve, problem, "cgp", max_iterations=1, options={"form": "gp"})
    printed, slow = timed(literal, repeats=1)
    assert (result.iterations, printed.iterations) == (30, 1)
    first = [each.metrics["gp_objective"][1] for each in (result, printed)]
    assert math.isclose(*first, rel_tol=1e-5)
    yield Target(
        "robust: speed of a cgp iteration in log form over gp=True",
        slow / (thirty / 30),
        least=15,
        detail=f"{thirty / 30:.3g} s, the mean of 30, against {slow:.3g} s",
    )
    yield Target(
        "robust: speed of best over 30 cgp iterations",
        thirty / fast,
        least=100,
        detail=f"{fast:.3g} s for {best.objective:.6f}, against {thirty:.3g} s for "
        f"{result.objective:.6f}",
    )


def scaling() -> Iterator[Target]:
    """Measure the paper's remark that each algorithm's time is about linear in the files."""
    for name, method, iterations, files in [
        ("multitier", "parallel-sca", 20, 20_000),
        ("robust", "cgp", 3, 1000),
        ("online", "stochastic-sca", 20, 20_000),
    ]:
        model: Any = cc.load(name)
        seconds = []
        for size in (files // 4, files):
            scaled = replace(model, popularity=zipf(0.55, size), cache=model.cache * size // 500)
            work = partial(cc.solve, scaled, method, max_iterations=iterations, tolerance=0)
            seconds.append(timed(work, repeats=1)[1])
        yield Target(
            f"{name}: exponent of the time of {method}, in the files",
            math.log(seconds[1] / seconds[0], 4),
            detail=f"{seconds[0]:.3g} s at a quarter of {files:,} files, {seconds[1]:.3g} s at all",
        )


def targets() -> Iterator[Target]:
    yield from speed()
    yield from scaling()


if __name__ == "__main__":
    raise SystemExit(report(targets()))
