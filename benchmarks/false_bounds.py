"""False bounds: every kind of bound, on small random problems, against dense search.

The arguments are how many problems to draw, and the first seed.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from unittest.mock import patch

import numpy as np

import cvxcache as cc
from benchmarks.harness import Target, report
from benchmarks.random_problems import Case, case
from cvxcache.prototype.relaxation.ranges import narrowed
from cvxcache.prototype.relaxation.scip import Export
from cvxcache.prototype.symbolic.cones import Answer, Conic
from cvxcache.prototype.typed.bounding import prover_of

ROUNDING = 1e-11
"""What the search's own arithmetic may be off by, relatively."""

_exact = Conic.solve


def gaps(found: Case, nodes: int = 300) -> dict[str, float]:
    """Return how far each bound is from the searched value, relatively; below 0 it is false.

    The bounds are taken as they are proven, before any good point of ours can hide a fault.
    """
    problem, rng = cc.from_cvxpy(found.typed), np.random.default_rng(0)
    start, searched = problem.drawn(rng), problem.program.sign * found.searched
    prover = prover_of(problem, start)
    values = {"relaxation": prover.objective(prover.prove().bound)}
    with patch.object(Conic, "solve", _careless):
        prover = prover_of(problem, start)
        prover.tighten(1, 2)
        values["inexact solver"] = prover.objective(prover.prove().bound)
    prover = prover_of(problem, start, "envelopes")
    prover.cutoff = searched + abs(searched) * 10.0 ** -(found.seed % 5)
    prover.program = narrowed(prover.program, prover.cutoff)
    prover.tighten(1, 4)
    values["tightened"] = prover.prove().bound
    if not prover.relaxed().unbounded():
        export = Export(prover.program, start)
        export.model.setParam("limits/totalnodes", nodes)
        bound = -np.inf if export.unsafe else export.search(1, 1e-5, incumbent=False).bound
        values["SCIP"] = min(bound, prover.cutoff)
    return {way: (searched - bound) / found.size for way, bound in values.items()}


def global_gap(found: Case) -> float:
    """Return the same for the method `global`; -inf if it had to withhold a bound."""
    with warnings.catch_warnings(action="ignore", category=cc.MethodWarning):
        result = cc.solve(found.typed, "global", time_limit=10)
    if any("excludes" in note for note in result.notes):
        return -np.inf
    if result.bound is None:
        return np.inf
    return (found.searched - result.bound) / found.size * (-1) ** (result.sense == "max")


def _careless(conic: Conic, *arguments: object) -> Answer:
    """Stop early, spoil the multipliers, and claim an optimum."""
    answer, rng = _exact(conic, max_iter=7), np.random.default_rng(0)
    if answer.duals is None:
        return answer
    noise = 1e-3 * rng.normal(size=(2, len(answer.duals)))
    return replace(answer, status="Solved", duals=answer.duals * (1 + noise[0]) + noise[1] / 100)


def targets(count: int = 1000, first: int = 0) -> Iterator[Target]:
    false, tried, finite, close = list[str](), Counter[str](), Counter[str](), Counter[str]()
    for seed in range(first, first + count):
        found = case(seed)
        ways = gaps(found) | ({"global": global_gap(found)} if seed % 7 == 0 else {})
        for way, gap in ways.items():
            tried[way] += 1
            finite[way] += gap < np.inf
            close[way] += gap < 1e-4
            if gap < -ROUNDING:
                false.append(f"{found.name}, {way}: past by {-gap:.2g}")
    yield Target(f"false bounds in {count:,} problems", len(false), most=0, detail="; ".join(false))
    for way, number in tried.items():
        detail = f"{finite[way]} of {number} finite, {close[way]} within 1e-4"
        yield Target(f"share with a bound, {way}", finite[way] / number, detail=detail)


if __name__ == "__main__":
    raise SystemExit(report(targets(*map(int, sys.argv[1:]))))
