"""`multitier`: `best` against IPOPT, its growth to a million files, and the CVXPY engine."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from math import inf
from typing import Any

import cvxcache as cc
from benchmarks.harness import Target, isolated, report, timed
from benchmarks.rivals import tiers
from cvxcache.blocks.popularity import zipf


def instance(files: int) -> Any:
    """Return the preset's three tiers with a catalogue of `files`."""
    preset: Any = cc.load("multitier")
    return replace(preset, popularity=zipf(0.55, files))


def plain_cvxpy_loop(problem: Any, sweeps: int) -> float:
    """Run this many sweeps of BSUM as one would first write it."""
    *_, point = islice(tiers.sweeps(problem), sweeps)
    return problem.objective(point)


def rebuilding_loop(problem: Any, sweeps: int) -> float:
    """Run BSUM on the toolkit's own subproblem and tolerances, rebuilt for every update."""
    point = problem.start()
    for _ in range(sweeps):
        for tier in range(problem.cache.size):
            options = {"tier": tier, "parametrised": False}
            point = cc.subproblem(problem, "block", at=point, options=options).solve().point
    return problem.objective(point)


def _seconds(files: int) -> tuple[float, float | None]:
    problem = instance(files)
    result, seconds = timed(lambda: cc.solve(problem), repeats=2)
    return seconds, result.gap


def _against_ipopt(files: int, least: float) -> Iterator[Target]:
    problem = instance(files)
    ours, our_time = timed(lambda: cc.solve(problem), repeats=5)
    answer, their_time = timed(tiers.compiled_ipopt(problem, inf))  # its derivatives are not timed
    theirs = problem.objective(answer.point)
    detail = f"{their_time:.3g} s and {our_time:.3g} s"
    yield Target(
        f"IPOPT's time over best's, {files:,} files", their_time / our_time, least, detail=detail
    )
    detail = f"{ours.objective:.8f} and {theirs:.8f}; proven gap {ours.gap:.1e}"
    yield Target("best's objective minus IPOPT's", ours.objective - theirs, 0, detail=detail)


def targets() -> Iterator[Target]:
    yield from _against_ipopt(500, 1)
    yield from _against_ipopt(5000, 10)

    (small, _), _ = isolated(_seconds, 100_000)
    (large, gap), peak = isolated(_seconds, 1_000_000)
    yield Target("peak GB, a million files", peak, most=2, detail=f"proven gap {gap:.1e}")
    detail = f"{large:.3g} s and {small:.3g} s"
    yield Target("time for a million files over 100,000", large / small, most=15, detail=detail)

    problem = instance(500)
    ours, our_time = timed(lambda: cc.solve(problem, "bsum", engine="cvxpy"))
    for name, loop in (("rebuilding", rebuilding_loop), ("plain inv_pos", plain_cvxpy_loop)):
        value, seconds = timed(partial(loop, problem, ours.iterations))
        detail = f"{seconds:.3g} s and {our_time:.3g} s; {value:.8f} and {ours.objective:.8f}"
        yield Target(
            f"a {name} loop's time over the CVXPY engine's", seconds / our_time, 1, detail=detail
        )


if __name__ == "__main__":
    raise SystemExit(report(targets()))
