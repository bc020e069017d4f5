"""The best placement at fixed link delays: the relaxed program, its integer form, and swaps.

With a weight c for each stretch, the relaxed delay is Σ c max(0, 1 - Σy), equation (14).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.families.multihop.closed_form.program import PrimalDual, Program
from cvxcache.families.multihop.model.paths import Paths, largest

_FEW_SLOTS = 3000
_PATIENCE = 5
_STEPS = 1000


@dataclass(frozen=True)
class Caching:
    """A value for each slot, and a proven lower bound on the delay of any whole placement."""

    held: Array
    bound: float


def relaxed_caching(
    paths: Paths,
    weights: Array,
    remaining: Callable[[], float] = lambda: math.inf,
    gap: float = 1e-5,
    proved: Callable[[float], None] = lambda bound: None,
) -> Caching:
    """Solve the linear program to a relative `gap`, forming only the part of it that matters.

    Most items are too rare to be worth a place. Cheap primal-dual steps find the slots that may
    be, HiGHS solves the program over those, and its duals price in any that were overlooked.
    `proved` is given the bound so far before HiGHS starts, so that a time limit does not lose it.
    """
    held, bound, value = np.zeros(paths.node.size), 0.0, float(weights.sum())
    if not held.size:
        return Caching(held, value)
    search = PrimalDual(paths, weights)
    working, rounds = np.full(held.size, held.size <= _FEW_SLOTS), 0
    while True:
        if not working.all():
            search.advance(_STEPS, remaining)
            bound = max(bound, _dual_bound(paths, search.duals)[0])
            working |= search.promising()
        if value - bound <= gap * value:
            return Caching(held, bound)
        proved(bound)
        held, duals = Program(paths, weights, working).relaxed(remaining())
        value = float(weights @ np.maximum(1 - paths.cover @ held, 0))
        proven, top = _dual_bound(paths, duals)
        bound, search.held, rounds = max(bound, proven), held, rounds + 1
        if value - bound <= gap * value or working[top].all():
            return Caching(held, bound)
        if rounds >= _PATIENCE:  # these duals are degenerate and price in far too much, but finish
            working |= top


def _dual_bound(paths: Paths, duals: Array) -> tuple[float, Array]:
    """Return a bound that rests on no solver's tolerance, and the slots that attain it.

    For any 0 ≤ μ ≤ c, a term is at least μ (1 - Σy). Their sum is least at each cache's top slots.
    """
    worth = paths.cover.T @ duals
    top = largest(worth, paths.node, paths.capacity)
    return float(duals.sum() - worth[top].sum()), top


def whole_caching(
    paths: Paths, weights: Array, seconds: float = math.inf, nodes: int | None = None
) -> Caching:
    """Solve the integer program, or go as far as `seconds` and `nodes` of its search allow."""
    if not paths.node.size:
        return Caching(np.zeros(0), float(weights.sum()))
    everything = np.ones(paths.node.size, dtype=bool)
    return Caching(*Program(paths, weights, everything).whole(seconds, nodes))


def best_responses(paths: Paths, weights: Array, held: Array, tick: Callable[[], None]) -> Array:
    """Refill one cache at a time with the items that save the most, until none would change."""
    held, changed = held.copy(), True
    while changed:
        changed = False
        for node in np.unique(paths.node):
            tick()
            slots, savings = paths.slots_of(node), paths.savings(weights, held, node)
            top = np.argsort(-savings, kind="stable")[: paths.capacity[node]]
            if savings[top].sum() > (1 + 1e-12) * (savings @ held[slots]):
                held[slots], changed = np.isin(np.arange(savings.size), top), True
    return held
