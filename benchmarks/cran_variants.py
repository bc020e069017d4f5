"""`cran` with floors and with added constraints: python -m benchmarks.cran_variants"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import cvxpy as cp

import cvxcache as cc
from benchmarks.cran import preset
from benchmarks.harness import Target, report
from benchmarks.topologies import cpu


def targets() -> Iterator[Target]:
    """Each change to the preset, beside the preset itself."""
    problem = preset()
    plain, seconds = cpu(lambda: cc.solve(problem))
    uniform = cc.solve(problem, "uniform").objective
    for name, rule in {
        "a slack cap of 60 a station": lambda v: v["cache"] <= 60,
        "a slack limit on a norm": lambda v: cp.norm(v["cache"]) <= 100,
        "a binding cap of 20 a station": lambda v: v["cache"] <= 20,
    }.items():
        result, slower = cpu(partial(cc.solve, cc.extend(problem, constraints={"added": rule})))
        least = 0.99 * plain.objective if "slack" in name else uniform
        detail = f"{result.status}; {plain.objective:.2f} without, {uniform:.2f} with equal caches"
        yield Target(f"{name}: bit/s/Hz", result.objective, least, detail=detail)
        yield Target(
            f"{name}: time over the preset's", slower / seconds, most=2, detail=f"{slower:.2g} s"
        )
    fair, slower = cpu(lambda: cc.solve(replace(problem, min_cluster_rate=15)))
    rates = ", ".join(f"{rate:.2f}" for rate in fair.metrics["cluster_rates"])
    detail = f"{rates}; {slower / seconds:.2g} times the time"
    yield Target("min_cluster_rate = 15: bit/s/Hz", fair.objective, uniform, detail=detail)


if __name__ == "__main__":
    raise SystemExit(report(targets()))
