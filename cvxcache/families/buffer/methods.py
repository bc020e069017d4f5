"""The methods: the exact one, the paper's two, and successive convex approximation."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from cvxcache.core.fields import Array
from cvxcache.core.loop import Step, iterate
from cvxcache.core.problem import Point
from cvxcache.core.registry import BOTH, Method
from cvxcache.core.run import Run
from cvxcache.families.buffer import closed_form
from cvxcache.families.buffer.bound import lower_bound
from cvxcache.families.buffer.model import Buffer

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem


def best(problem: Buffer, run: Run) -> Point:
    """Price the bandwidth so that the picos' own choices are the global optimum, with its proof.

    On the CVXPY engine the point comes from `sca`, and only the bound from the price.
    """
    price = closed_form.clearing_price(problem)
    run.prove(lower_bound(problem, price))
    run.metrics["bandwidth_price"] = price
    if run.engine == "cvxpy":
        return sca(problem, run)
    placement = problem.catalogue.fill(closed_form.cache_at_price(problem, price))
    return iterate(run, lambda point, k: Step(closed_form.with_bandwidth(problem, placement), 0.0))


def icp(problem: Buffer, run: Run) -> Point:
    """Give each pico in turn its optimal placement: Algorithm 1 of Yang et al."""
    catalogue = problem.catalogue

    def sweep(point: Point, k: int) -> Point:
        loads = np.sqrt(problem.cost * problem.missed(point["placement"]))
        cached = np.empty(loads.size)
        for pico, cost in enumerate(problem.cost):
            loads[pico] = 0.0
            cached[pico] = closed_form.cache_of_pico(problem, pico, loads.sum())
            loads[pico] = np.sqrt(cost * catalogue.missed(cached[pico]))
        return closed_form.with_bandwidth(problem, catalogue.fill(cached))

    return iterate(run, sweep, monotone=True, phase="icp")


def sca(problem: Buffer, run: Run) -> Point:
    """Minimise a convex upper bound in placement and bandwidth together, again and again."""
    from cvxcache.families.buffer.convex import JointSurrogate

    surrogate, catalogue = JointSurrogate(problem), problem.catalogue
    roomy = catalogue.fits(problem.storage)

    def settled(point: Point) -> Point:
        """Store everything at the picos that can: they then need no bandwidth."""
        placement = point["placement"].copy()
        placement[roomy] = catalogue.fill(np.array([catalogue.volume]))
        return {"placement": placement, "bandwidth": np.where(roomy, 0.0, point["bandwidth"])}

    def update(point: Point, k: int) -> Point:
        return settled(run.solve(surrogate, point).point)

    start = run.initial()
    start = settled(start if math.isfinite(problem.objective(start)) else problem.start())
    return iterate(run, update, start, max_iterations=2000, monotone=True)


def annealing(
    problem: Buffer,
    run: Run,
    *,
    cooling: Annotated[float, Field(gt=0, lt=1)] = 0.99,
    step: Annotated[float, Field(gt=0, le=1)] = 0.01,
    temperature: Annotated[float, Field(gt=0)] | None = None,
) -> Point:
    """Nudge one entry at a time, from the start or else from `icp`: Algorithm 2 of Yang et al.

    It ends at a hundredth of the first `temperature`, in seconds. By default that is about what
    one move changes: `step` times the delay, over the number of entries.
    """
    start = icp(problem, run) if run.start is None else run.start
    start = closed_form.with_bandwidth(problem, start["placement"])
    picos, files = problem.shapes()["placement"]
    hottest = temperature or step * problem.objective(start) / (picos * files)

    def delay(missed: Array, cached: Array) -> float:
        """Return (20a), or infinity where a cache overflows."""
        if np.any(cached > problem.storage):
            return math.inf
        fronthaul = np.sqrt(problem.cost * np.maximum(missed, 0)).sum() ** 2 / problem.bandwidth
        return float(fronthaul + problem.buffer_delays(missed, cached).sum())

    def move(point: Point, k: int) -> Step:
        placement = point["placement"]
        pico, file = run.rng.integers(picos), run.rng.integers(files)
        fraction = np.clip(placement[pico, file] + run.rng.uniform(-step, step), 0, 1)
        added = (
            (np.arange(picos) == pico) * (fraction - placement[pico, file]) * problem.sizes[file]
        )
        # A rise ΔU is below T times an exponential variable with probability exp(-ΔU/T).
        allowed = hottest * cooling ** (k - 1) * run.rng.exponential()
        missed, cached = problem.missed(placement), placement @ problem.sizes
        after = delay(missed - problem.popularity[file] * added, cached + added)
        if added.any() and after < math.inf and after <= delay(missed, cached) + allowed:
            placement = placement.copy()
            placement[pico, file] = fraction
            point = closed_form.with_bandwidth(problem, placement)
        return Step(point, cooling**k)

    moves = math.ceil(math.log(0.01, cooling)) + 1
    return iterate(run, move, start, max_iterations=moves, tolerance=0.01, phase="annealing")


METHODS = {
    "best": Method(best, BOTH, ("joint",)),
    "icp": Method(icp),
    "sca": Method(sca, ("cvxpy",), ("joint",)),
    "annealing": Method(annealing),
}


def builders() -> dict[str, Callable[..., "Subproblem[Any]"]]:
    """Return the builders that the methods and baselines name."""
    from cvxcache.families.buffer import convex

    return {
        "joint": convex.JointSurrogate,
        "bandwidth": convex.BandwidthAllocation,
        "placement": convex.PlacementProgram,
    }
