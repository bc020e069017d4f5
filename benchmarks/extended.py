"""Built-in problems with one change, beside IPOPT or beside the problem without it."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

import cvxcache as cc
from benchmarks.harness import Target, report, timed
from benchmarks.rivals import tiers
from cvxcache.blocks.popularity import zipf

FLOOR = 0.01


def instance(files: int) -> Any:
    """Return the preset's tiers with a catalogue of `files`, and caches in proportion."""
    preset: Any = cc.load("multitier")
    return replace(preset, popularity=zipf(0.55, files), cache=preset.cache * files // 500)


def _against_ipopt(
    title: str, base: Any, problem: Any, least: float, repeats: int = 3, **change: Any
) -> Iterator[Target]:
    ours, our_time = timed(lambda: cc.solve(problem), repeats=5)
    solve = tiers.compiled_ipopt(base, inf, **change)  # its derivatives are not timed
    answer, their_time = timed(solve, repeats)
    theirs = base.objective(answer.point)
    detail = f"{their_time:.3g} s and {our_time:.3g} s"
    yield Target(f"IPOPT's time over best's, {title}", their_time / our_time, least, detail=detail)
    detail = f"{ours.objective:.8f} and {theirs:.8f}"
    yield Target("best's objective minus IPOPT's", ours.objective - theirs, 0, detail=detail)
    yield Target("proven gap", ours.gap or 0.0, most=1e-4)


def targets() -> Iterator[Target]:
    base = instance(5000)
    floor = cc.extend(base, constraints={"floor": lambda v: v["placement"] >= FLOOR})
    yield from _against_ipopt("5,000 files and a floor", base, floor, 10, floor=FLOOR)
    once = cc.extend(base, constraints={"once": lambda v: np.ones(3) @ v["placement"] <= 1})
    yield from _against_ipopt("5,000 files, none in two tiers", base, once, 1, once=True)
    large = instance(50_000)
    yield from _against_ipopt("50,000 files and no change", large, large, 10, repeats=1)

    cran = cc.load("cran")
    slack = cc.extend(cran, constraints={"cap": lambda v: v["cache"] <= 1e6})
    plain, plain_time = timed(lambda: cc.solve(cran), repeats=1)
    ours, our_time = timed(lambda: cc.solve(slack), repeats=1)
    detail = f"{ours.objective:.4f} and {plain.objective:.4f}"
    ratio = ours.objective / plain.objective
    yield Target("cran with a slack constraint over cran, rate", ratio, 0.99, detail=detail)
    detail = f"{our_time:.3g} s and {plain_time:.3g} s"
    yield Target("the same, time", our_time / plain_time, most=2, detail=detail)


if __name__ == "__main__":
    raise SystemExit(report(targets()))
