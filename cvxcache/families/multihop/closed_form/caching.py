"""The best placement at fixed link delays: the relaxed program, and whole slots from it.

With a weight c for each stretch, the relaxed delay is Σ c max(0, 1 - Σy), equation (14).
"""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.run import OutOfTime
from cvxcache.families.multihop.closed_form.highs import Highs, NoPlacement
from cvxcache.families.multihop.closed_form.program import usage
from cvxcache.families.multihop.closed_form.responses import best_responses
from cvxcache.families.multihop.closed_form.saddle import Saddle
from cvxcache.families.multihop.model.packing import knapsack
from cvxcache.families.multihop.model.paths import Paths

_FEW_SLOTS = 3000
_FEW_ENTRIES = 60_000
"""Slots, summed over the stretches. HiGHS is quicker than first-order steps on fewer of both."""
_ROUND_STEPS = 100
_ROUNDS_BETWEEN_FINISHES = 6
_MOST_ROUNDS = 60

Clock = Callable[[], float]
"""Returns the seconds that are left."""


@dataclass(frozen=True)
class Caching:
    """A value for each slot, and a proven lower bound on the relaxed delay."""

    held: Array
    bound: float
    saddle: Saddle


def relaxed_caching(
    paths: Paths,
    weights: Array,
    remaining: Clock = lambda: math.inf,
    gap: float = 1e-5,
    report: Callable[[Caching], None] = lambda caching: None,
    start: Array | None = None,
) -> Caching:
    """Solve the linear program to a relative `gap`, forming only the part of it that matters.

    Most items are too rare to be worth a place. Cheap steps move the slots that may be, and the
    duals price in any that were overlooked. HiGHS finishes where that part is small; a large one
    may stop short of the gap. `report` gets each round's answer, so a time limit loses none.
    """
    start = paths.shelves.greedily(paths.worth(weights)) if start is None else start
    saddle, bound, total = Saddle(paths, weights, start), 0.0, float(weights.sum())
    if not start.size:
        return Caching(start, total, saddle)
    small = start.size <= _FEW_SLOTS and paths.depth.sum() <= _FEW_ENTRIES
    saddle.working |= small
    for count in range(1, _MOST_ROUNDS + 1):
        if small:
            saddle.finish(remaining())
        else:
            saddle.advance(_ROUND_STEPS, partial(check_time, remaining))
        bound = max(bound, saddle.review(drop=count <= _MOST_ROUNDS // 3))
        solved = saddle
        if not small and (count % _ROUNDS_BETWEEN_FINISHES == 0 or _gap(saddle, bound) <= gap):
            report(Caching(_fitted(saddle), bound, saddle))
            if paths.covered(1.0 * saddle.working)[1:] @ saddle.working[paths.slot] <= _FEW_ENTRIES:
                with suppress(NoPlacement):  # other slots may yet be priced in
                    solved = _finished(saddle, remaining())
                    bound = max(bound, solved.review())
                    saddle.working = saddle.working | solved.working
        if bound > total * (1 + 1e-6) + 1e-9:
            raise NoPlacement("the added constraints admit no placement")
        report(found := Caching(_fitted(solved), bound, solved))
        if small or _gap(solved, bound) <= gap:
            break
    return found


def whole_bound(caching: Caching, remaining: Clock) -> float:
    """Return the bound of the same duals when each cache packs whole items, which may be higher."""
    saddle, paths = caching.saddle, caching.saddle.paths
    worth = saddle.worth()
    filled = np.bincount(paths.node, worth * paths.shelves.in_part(worth), paths.capacity.size)
    for node in paths.sized:
        check_time(remaining)
        slots = paths.slots_of(node)
        filled[node] = knapsack(
            np.maximum(worth[slots], 0), paths.size[slots], paths.capacity[node]
        )[1]
    return max(saddle.bound(filled.sum()), caching.bound)


def dived(caching: Caching, remaining: Clock) -> Array:
    """Return slots nearer to whole, by pushing them apart while the others make up for it."""
    saddle = copy(caching.saddle)
    for push in np.geomspace(0.02, 1, 6):
        if np.any(abs(saddle.held - saddle.held.round()) > 1e-3):
            saddle.advance(_ROUND_STEPS // 2, partial(check_time, remaining), push)
    return _fitted(saddle)


def made_whole(paths: Paths, weights: Array, held: Array, remaining: Clock) -> Array:
    """Return whole slots near `held` that fit, and that no change of one cache improves."""
    if paths.limits.size:
        held = _nearest_whole(paths, held, remaining)
    return best_responses(paths, weights, held, partial(check_time, remaining))


def check_time(remaining: Clock) -> None:
    """Raise `OutOfTime` if no time is left."""
    if remaining() <= 0:
        raise OutOfTime


def _nearest_whole(paths: Paths, held: Array, remaining: Clock) -> Array:
    """Return whole slots that meet the added constraints, and most nearly agree with `held`."""
    used, limits = usage(paths)
    for slots in (np.flatnonzero(held > 0), np.arange(held.size)):
        ones = np.ones(slots.size)
        highs = Highs(
            (0.01 - held[slots]) * paths.size[slots], used[:, slots].tocsc(), limits, ones, ones
        )
        options = {"mip_rel_gap": 1e-2, "mip_feasibility_tolerance": 1e-10, "mip_max_nodes": 10_000}
        whole = np.zeros(held.size)
        with suppress(NoPlacement):
            if slots.size:
                highs.run(remaining(), options)
            if (answer := highs.answer()) is not None:
                whole[slots] = abs(answer.round())
        if paths.allows(whole):
            return whole
    raise NoPlacement("found no whole items that meet the added constraints")


def _finished(saddle: Saddle, seconds: float) -> Saddle:
    """Return a copy that is solved exactly. Its duals are extreme: a poor start for steps."""
    solved = copy(saddle)
    solved.finish(seconds)
    return solved


def _fitted(saddle: Saddle) -> Array:
    """Return the slots, scaled down in each cache that they overfill."""
    paths = saddle.paths
    load = paths.shelves.used(saddle.held)[paths.node] / (paths.capacity[paths.node] + 1e-300)
    return np.asarray(saddle.held / np.where(load > 1 + 1e-11, load, 1))


def _gap(saddle: Saddle, bound: float) -> float:
    paths, held = saddle.paths, _fitted(saddle)
    value = float(saddle.weights @ np.maximum(1 - paths.covered(held), 0))
    value += saddle.prices[paths.capacity.size :] @ np.maximum(paths.rows @ held - paths.limits, 0)
    return abs(value - bound) / value if value else 0.0
