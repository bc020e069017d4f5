"""The paper's two algorithms: relax the placement, descend, round."""

from bisect import bisect_left
from typing import Annotated

import numpy as np
from pydantic import Field

from cvxcache.blocks.projection import project_capped_simplex
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.families.multihop.closed_form.powers import delay_slope, log_gradient
from cvxcache.families.multihop.methods.steps import Rounding, Steps
from cvxcache.families.multihop.model import Multihop

_LEAST_SHARE = 1e-12
"""The subgradient method keeps this much of a budget on each link, so that the link can return."""


def alternating(problem: Multihop, run: Run, *, rounding: Rounding = "pipage") -> Point:
    """Algorithm 1: the caching LP and the power step in turn, then rounding."""
    steps, paths = Steps(problem, run), problem.paths

    def update(point: Point, k: int) -> Point:
        held = steps.relaxed(point)
        powers = steps.powers(paths.relaxed_traffic(held), point["powers"])
        proposal = {"cached": problem.placement(held), "powers": powers}
        # Only bringing a silent link back can raise the delay, as its price is an estimate.
        return min(proposal, point, key=problem.relaxed_delay)

    return steps.relax_and_round(update, rounding, 100, 1e-7 if problem.wireless else np.inf)


def subgradient(
    problem: Multihop,
    run: Run,
    *,
    rounding: Rounding = "pipage",
    margin: Annotated[float, Field(gt=0, le=1)] = 0.5,
) -> Point:
    """Algorithm 2: projected subgradient steps of Polyak's size, then rounding.

    Step k aims at the least relaxed delay so far, less the fraction `margin` / √k of it.
    """
    paths, radio, least = problem.paths, problem.radio, np.inf
    caches = [(paths.slots_of(node), float(paths.capacity[node])) for node in np.unique(paths.node)]
    senders = [np.flatnonzero(radio.sender == k) for k in range(radio.budget.size)]
    budget = radio.budget[radio.sender]

    def update(point: Point, k: int) -> Point:
        nonlocal least
        held = paths.held(point["cached"])
        powers = np.maximum(point["powers"], _LEAST_SHARE * budget)
        delay, by_slot, by_power = relaxed_subgradient(problem, held, powers)
        least = min(least, delay)
        excess = delay - least * (1 - margin / np.sqrt(k))
        held = held - _polyak(excess, by_slot)
        for slots, capacity in caches:
            run.check_time()
            held[slots] = _projected(held[slots], paths.size[slots], capacity)
        shares = powers / budget - 2 * _polyak(excess, by_power * budget)
        for links in senders:
            shares[links] = project_capped_simplex(shares[links], 1.0, at_most=True)
        # Going half way to the projection keeps each power positive, and so each delay finite.
        return {"cached": problem.placement(held), "powers": (powers + shares * budget) / 2}

    return Steps(problem, run).relax_and_round(update, rounding, 2000, 1e-5, patience=100)


def relaxed_subgradient(
    problem: Multihop, held: Array, powers: Array
) -> tuple[float, Array, Array]:
    """Return D(Y, S) with a subgradient in the slots and the gradient in the powers, (28)."""
    paths, radio = problem.paths, problem.radio
    delays, traffic = problem.link_prices({"powers": powers}), paths.relaxed_traffic(held)
    by_slot = -paths.worth(paths.weights(delays) * (paths.covered(held) < 1))
    pull = traffic[: powers.size] * delay_slope(radio.sinr(powers))
    return float(traffic @ delays), by_slot, log_gradient(radio, pull, powers) / powers


def _projected(held: Array, size: Array, capacity: float) -> Array:
    """Return the nearest slots in [0, 1] whose sizes sum to at most the capacity."""
    if np.all(size == 1):
        return project_capped_simplex(held, capacity, at_most=True)

    def excess(price: float) -> float:
        return float(size @ np.clip(held - price * size, 0, 1) - capacity)

    prices = np.unique(np.maximum(np.append(held, held - 1) / np.tile(size, 2), 0))
    index = bisect_left(prices, True, key=lambda price: excess(price) <= 0)
    low, high = prices[index - 1] if index else 0.0, prices[index]
    price = np.interp(0, [excess(high), excess(low)], [high, low]) if excess(low) > 0 else low
    return np.asarray(np.clip(held - price * size, 0, 1))


def _polyak(excess: float, gradient: Array) -> Array:
    """Return the move of (29), which would remove `excess` if the delay were linear."""
    return np.asarray(excess * gradient / (gradient @ gradient or 1.0))
