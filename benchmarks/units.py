"""Verdicts in random units, and what scaling costs. Run with `python -m benchmarks.units`."""

import sys
from collections import Counter
from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import numpy as np

import cvxcache as cc
from benchmarks.harness import Target, report, timed
from benchmarks.restated import CASES, RIGHT, Restated
from cvxcache.core import Run, Subproblem, iterate
from cvxcache.prototype.surrogate import UserSurrogate

DRAWS = 1000


def verdicts(draws: int) -> Iterator[Target]:
    """Restate each case in turn, half by `define` and half typed."""
    counts, worst = Counter[str](), 0.0
    for draw in range(draws):
        case, typed = CASES[draw // 2 % len(CASES)](), bool(draw % 2)
        try:
            found = Restated(case, np.random.default_rng(draw), typed).verdicts()
        except cc.CvxcacheError as error:
            print(f"draw {draw}: {error}")
            continue
        error, converged = found.pop("error"), found["status"] == "converged"
        worst = max(worst, error)
        counts["solved"] += converged and error < 1e-6
        counts["false converged"] += converged and not error < 1e-6
        counts["false pass"] += found["short point passes"] or found["outside point is feasible"]
        counts["changed"] += found != RIGHT
        if found != RIGHT or not error < 1e-6:
            print(f"draw {draw}: error {error:.1e}, {found}")
    of = f"{draws} draws of {len(CASES)} problems"
    yield Target("units: false converged", counts["false converged"], most=0, detail=of)
    yield Target("units: false passes", counts["false pass"], most=0, detail=of)
    yield Target("units: draws with any verdict changed", counts["changed"], most=0, detail=of)
    detail = f"the worst relative error is {worst:.1e}"
    yield Target("units: share solved", counts["solved"] / draws, least=0.99, detail=detail)


def unscaled(problem: cc.core.Problem) -> float:
    """Run the same loop with each surrogate handed to CVXPY as typed, and test nothing."""
    run = Run(problem=problem, engine="cvxpy")
    with patch.object(UserSurrogate, "state", None):
        step = cc.subproblem(problem)
        point = iterate(run, lambda x, k: Subproblem.solve(step.at(x)).point, tolerance=1e-8)
    return problem.objective(point)


def scaled(problem: cc.core.Problem) -> float:
    """Run that loop with each surrogate scaled."""
    run, step = Run(problem=problem, engine="cvxpy"), cc.subproblem(problem)
    return problem.objective(iterate(run, lambda x, k: step.at(x).solve().point, tolerance=1e-8))


def overhead() -> Iterator[Target]:
    """Time the cases that CVXPY solves rightly in their own units."""
    times = {}
    for case in CASES:
        if "pos" in case().attributes:  # a geometric program goes to CVXPY either way
            continue
        stated = Restated(case(), np.random.default_rng(2), typed=False, decades=0)
        problem = stated.problem
        try:
            value, plain = timed(partial(unscaled, problem), repeats=5)
        except cc.CvxcacheError:
            continue
        if abs(value / stated.optimum - 1) < 1e-6:
            solves = (partial(work, problem) for work in (scaled, cc.solve))
            times[case.__name__] = [timed(work, repeats=5)[1] / plain for work in solves]
    loops, wholes = np.array(list(times.values())).T
    yield Target(
        "units: time with scaling over that without, at worst",
        loops.max(),
        most=1.2,
        detail=", ".join(f"{name} {ratio:.2f}" for name, (ratio, _) in times.items()),
    )
    yield Target(
        "units: the same with the test of stationarity",
        wholes.max(),
        detail=f"median {np.median(wholes):.2f}",
    )


def targets(draws: int = DRAWS) -> Iterator[Target]:
    yield from overhead()
    yield from verdicts(draws)


if __name__ == "__main__":
    raise SystemExit(report(targets(*map(int, sys.argv[1:]))))
