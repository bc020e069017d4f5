"""Rates, speed and memory of `cran` on the paper's setting: python -m benchmarks.cran"""

import os
import tomllib
from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import numpy as np

import cvxcache as cc
from benchmarks.cran_wmmse import weighted_mmse
from benchmarks.harness import Target, isolated, report, timed
from cvxcache.core.result import Result
from cvxcache.core.run import Iterate
from cvxcache.families.cran.evaluation import evaluate_cache
from cvxcache.families.cran.model import Cran
from cvxcache.families.cran.newton.search import DROPPED_AMPLITUDE
from cvxcache.io.scenario import preset_path

CONIC_ITERATIONS = 8


def preset(samples: int = 100) -> Cran:
    """Return the preset with this many samples."""
    scenario = tomllib.loads(preset_path("cran").read_text())
    scenario["channels"]["samples"] = samples
    problem = cc.load(scenario)
    assert isinstance(problem, Cran)
    return problem


def time_to(problem: Cran, method: str, rate: float) -> float:
    """Return the least time in three closed-form solves to reach `rate`, set-up included."""

    def stop(state: Iterate) -> None:
        if state.objective >= rate:
            raise KeyboardInterrupt

    def reached(result: Result) -> float:
        passed = np.array(result.history.objective) >= rate
        return float(np.min(np.array(result.history.seconds)[passed], initial=np.inf))

    return min(reached(cc.solve(problem, method, callback=stop)) for _ in range(3))


def fresh_rates() -> Iterator[Target]:
    """The rate on 400 fresh channels, against uniform caches on the same channels."""
    problem = preset()
    result = cc.solve(problem)
    yield Target("best on the preset, seconds", result.seconds, most=60, detail=result.status)
    ours = evaluate_cache(problem, result.variables["cache"]).objective
    yield Target("best on 400 fresh channels, bit/s/Hz", ours, least=70)
    for method, delivery in [("best", "the same delivery"), ("sca", "Algorithm 4")]:
        even = evaluate_cache(problem, problem.start()["cache"], method=method).objective
        claim = f"best over uniform caches with {delivery}, % gained"
        yield Target(claim, 100 * (ours / even - 1), least=15, detail=f"{ours:.2f} and {even:.2f}")


def engines() -> Iterator[Target]:
    """`sca` on both engines, from the same start."""
    problem = preset()
    conic = cc.solve(problem, "sca", engine="cvxpy", max_iterations=CONIC_ITERATIONS)
    times = [time_to(problem, "sca", rate) for rate in conic.history.objective[1:]]
    ratios = np.array(conic.history.seconds[1:]) / times
    yield Target(
        "sca: closed form reaches the conic engine's rate, times sooner",
        ratios[-1],
        least=20,
        detail=f"{conic.objective:.2f} bit/s/Hz in {times[-1]:.2f} s and {conic.seconds:.0f} s; "
        f"{ratios.min():.0f} to {ratios.max():.0f} over its {conic.iterations} iterates",
    )


def against_wmmse() -> Iterator[Target]:
    """`best` and the plain loop, from the usual start and from the first one of `best`."""
    problem = preset()

    def plain(thinned: bool) -> int:
        start = problem.start()
        if thinned:
            start["beamformers"][:, -1, :, -1] *= DROPPED_AMPLITUDE
        rates = zip(range(5000), weighted_mmse(problem, start), strict=False)
        return next(count for count, rate in rates if rate >= 68)

    fast = time_to(problem, "best", 68)
    for thinned, claim in enumerate(["plain weighted MMSE", "that loop, given best's first start"]):
        iterations, slow = timed(partial(plain, bool(thinned)))
        detail = f"{fast:.3f} s, against {slow:.3f} s for {iterations} iterations"
        least = -np.inf if thinned else 3
        yield Target(f"best passes 68 before {claim}, times", slow / fast, least, detail=detail)


def second_thread() -> Iterator[Target]:
    """Whole solves at 400 samples, on one thread and on two."""
    problem, seconds = preset(400), []
    for threads in ("1", "2"):
        with patch.dict(os.environ, OMP_NUM_THREADS=threads):
            seconds.append(timed(lambda: cc.solve(problem), repeats=2)[1])
    detail = f"{seconds[0]:.1f} s and {seconds[1]:.1f} s"
    yield Target("best: speed-up from a second thread", seconds[0] / seconds[1], detail=detail)


def whole_solve(samples: int) -> float:
    """Return the seconds that `best` takes to converge."""
    return timed(lambda: cc.solve(preset(samples)), repeats=1)[1]


def scaling() -> Iterator[Target]:
    """Whole solves, each in a fresh process."""
    (short, small), (long, large) = (isolated(whole_solve, samples) for samples in (100, 1000))
    claim = "best: {} at 1,000 samples over that at 100"
    yield Target(claim.format("time"), long / short, most=12, detail=f"{long:.1f} s, {short:.1f} s")
    yield Target(claim.format("memory"), large / small, most=10, detail=f"{small:.2f} GB at 100")
    yield Target("best: peak memory at 1,000 samples, GB", large, most=2)


def targets() -> Iterator[Target]:
    """Measure every target of the family."""
    for part in (fresh_rates, engines, against_wmmse, second_thread, scaling):
        yield from part()


if __name__ == "__main__":
    raise SystemExit(report(targets()))
