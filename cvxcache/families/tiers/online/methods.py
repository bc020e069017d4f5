"""The online methods: a learner fed slot by slot, and scored on what it never sees."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from cvxcache.core.loop import Step, iterate
from cvxcache.core.problem import Point
from cvxcache.core.registry import BOTH, Method
from cvxcache.core.run import Run
from cvxcache.families.tiers import methods
from cvxcache.families.tiers.baselines import BASELINES
from cvxcache.families.tiers.bound import MOST_TIERS
from cvxcache.families.tiers.online.learner_base import Learner
from cvxcache.families.tiers.online.learners import RunningCounts, StochasticSca, blind_order
from cvxcache.families.tiers.online.model import Online

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem

Fraction = Annotated[float, Field(ge=0, le=1)]


def best(problem: Online, run: Run, *, forgetting: Fraction = 0.0) -> Point:
    """Solve again after each slot, for the running counts, which `forgetting` discounts."""
    start = run.initial()["placement"]
    learner = RunningCounts(problem, forgetting=forgetting, seed=run.seed, start=start)
    return _follow(problem, run, learner)


def stochastic_sca(
    problem: Online, run: Run, *, gradient_exponent: Fraction = 0.9, step_exponent: Fraction = 0.95
) -> Point:
    """Maximise one stochastic surrogate a slot: Algorithm 3 of Ye et al."""
    if not 0.5 < gradient_exponent < step_exponent:
        run.note("convergence is proven only for 0.5 < gradient_exponent < step_exponent")
    learner = StochasticSca(
        problem,
        gradient_exponent=gradient_exponent,
        step_exponent=step_exponent,
        start=run.initial()["placement"],
    )
    return _follow(problem, run, learner)


def estimate_then_solve(
    problem: Online,
    run: Run,
    *,
    slots: Annotated[int, Field(ge=1)] = 5,
    method: Literal["best", "parallel-sca", "most-popular", "iid", "per-tier"] = "best",
) -> Point:
    """Count the requests of the first few `slots`, then solve once, by a `multitier` method."""
    counts = np.zeros(problem.popularity.size)
    for seen in problem.observations(slots=min(slots, problem.slots), seed=run.seed):
        run.check_time()
        counts += seen
    run.metrics["requests"] = int(counts.sum())
    if not counts.any():
        run.note("no request was observed, so the placement is still the start")
        return run.initial()
    order = blind_order(counts.size, run.seed)
    estimate = problem.with_popularity(counts, order)
    inner = run.inner(estimate)
    inner.max_iterations, inner.tolerance = run.max_iterations, run.tolerance
    named = (methods.METHODS | BASELINES)[method].function
    point = (methods.best if method == "best" else named)(estimate, inner)
    run.status, run.iterations = inner.status, inner.iterations
    return {"placement": point["placement"][:, np.argsort(order)]}


def _follow(problem: Online, run: Run, learner: Learner) -> Point:
    """Run a slot an iteration, and keep the last placement: choosing the best would need a."""
    if problem.cache.size <= MOST_TIERS:
        methods.priced(problem, run)
    slots = problem.slots if run.max_iterations is None else run.max_iterations
    if problem.stream is not None:
        slots = min(slots, problem.slots)
    run.max_iterations = slots
    observations, served = problem.observations(slots=slots, seed=run.seed), 0.0

    def update(point: Point, k: int) -> Step:
        nonlocal served
        counts = next(observations)
        placement = learner._advance(counts, run)
        served += float(counts @ problem.success(point["placement"]))
        run.metrics["requests"] = int(learner.requests)
        if learner.requests:
            run.metrics["success_on_arrival"] = served / learner.requests
        return Step({"placement": placement}, math.inf)  # only the last slot ends the run

    point = iterate(run, update, keep="last")
    if not learner.requests:
        run.note("no request was observed, so the placement is still the start")
    return point


METHODS = {
    "best": Method(best, BOTH, ("block",)),
    "stochastic-sca": Method(stochastic_sca, BOTH, ("slot",)),
    "estimate-then-solve": Method(estimate_then_solve, BOTH, baseline=True),
}


def builders() -> dict[str, Callable[..., "Subproblem[Any]"]]:
    """Return the builders that `METHODS` name, each for the first slot that has requests.

    The joint one uses the true popularity: it judges an answer, and no method solves it.
    """
    from cvxcache.families.tiers.convex import TierSurrogate
    from cvxcache.families.tiers.online.convex import SlotSurrogate

    def first(problem: Online) -> Online:
        counts = next(filter(np.any, problem.observations()), np.ones(problem.popularity.size))
        return replace(problem, popularity=counts)

    def slot(problem: Online) -> SlotSurrogate:
        return SlotSurrogate(first(problem))

    def block(problem: Online, *, tier: int = 0) -> TierSurrogate:
        return TierSurrogate(first(problem), tier=tier)

    return {"slot": slot, "block": block, "surrogate": TierSurrogate}
