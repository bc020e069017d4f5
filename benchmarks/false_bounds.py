"""False bounds: every kind of bound, on small random problems, against dense search.

The argument is how many problems to draw; the full run is `python -m benchmarks.false_bounds 1000`.
A second argument is the first seed.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from unittest.mock import patch

import numpy as np

import cvxcache as cc
from benchmarks.harness import Target, report
from benchmarks.random_problems import Case, case
from cvxcache.prototype.relaxation.scip import Export
from cvxcache.prototype.symbolic.cones import Answer, Conic
from cvxcache.prototype.typed.bounding import prover_of

ROUNDING = 1e-11
"""What the search's own arithmetic may be off by, relatively."""


def bounds(found: Case, seconds: float = 2) -> dict[str, float]:
    """Return each bound on the minimised objective, before any point of ours can correct it.

    The cutoff is that of a random feasible point, so that a good incumbent hides no fault.
    """
    problem = cc.from_cvxpy(found.typed)
    start = problem.state(problem.start(np.random.default_rng(0)))
    feasible = max(problem.violations(problem.point(start)).values(), default=0) <= 1e-7
    prover, values = prover_of(problem, start), {}
    values["plain"] = prover.objective(prover.prove().bound)
    with patch.object(Conic, "solve", _careless):
        careless = prover_of(problem, start)
        careless.tighten(1, 4)
        values["inexact solver"] = careless.objective(careless.prove().bound)
    prover = prover_of(problem, start, "envelopes")
    if feasible:
        prover.cut(start)
    prover.tighten(1, 8)
    values["tightened"] = prover.prove().bound
    if not prover.relaxed().unbounded():
        tree = Export(prover.program, start).search(seconds, 1e-5, incumbent=feasible)
        values["SCIP"] = min(tree.bound, prover.cutoff)
    return values


_exact = Conic.solve


def _careless(conic: Conic, *arguments: object) -> Answer:
    """Stop early, spoil the multipliers, and claim an optimum."""
    answer, rng = _exact(conic, max_iter=7), np.random.default_rng(0)
    if answer.duals is None:
        return answer
    noise = 1e-3 * rng.normal(size=(2, len(answer.duals)))
    return replace(answer, status="Solved", duals=answer.duals * (1 + noise[0]) + noise[1] / 100)


def targets(count: int = 48, first: int = 0) -> Iterator[Target]:
    false, given, proven = list[str](), Counter[str](), 0
    for seed in range(first, first + count):
        found = case(seed)
        sign = cc.from_cvxpy(found.typed).program.sign
        values = bounds(found)
        with warnings.catch_warnings(record=True) as caught, suppress(cc.InputError):
            warnings.simplefilter("always")
            result = cc.solve(found.typed, "global", time_limit=5)
            proven += result.status == "converged"
            values["global"] = -np.inf if result.bound is None else sign * result.bound
            if any("excludes" in note for note in result.notes) or caught:
                false.append(f"{found.name}: {result.notes} {[str(w.message) for w in caught]}")
        for way, bound in values.items():
            given[way] += bound > -np.inf
            if bound - sign * found.searched > ROUNDING * abs(found.searched):
                false.append(f"{found.name}, {way}: {sign * bound:.12g} past {found.searched:.12g}")
    counts = ", ".join(f"{way} {number}" for way, number in given.items())
    yield Target(
        f"false bounds in {count:,} problems",
        len(false),
        most=0,
        detail="; ".join([f"finite bounds: {counts}", *false]),
    )
    yield Target("share that `global` proved within 5 s", proven / count)


if __name__ == "__main__":
    raise SystemExit(report(targets(*map(int, sys.argv[1:]))))
