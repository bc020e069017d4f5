"""The hybrid design, in which no file is stored in both tiers."""

import numpy as np

from cvxcache.blocks.water_filling import water_fill
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.families.tiers.model import TierProblem


def hybrid(problem: TierProblem, run: Run) -> Point:
    """Tier 1 stores one set, tier 2 caches at random outside it (a stand-in for Baseline 3).

    The set is the best run of files that are consecutive in popularity, and the second tier's
    placement is optimal given the set.
    """
    _require_room(problem)
    order = np.argsort(-problem.popularity, kind="stable")
    ranked, size = problem.popularity[order], problem.stored[0]
    share, slope, offset = problem.success.share, problem.success.slope, problem.success.offset
    fixed_worth = share[0] / (slope[0] * share[0] + offset[0])

    def second_tier(popularity: Array) -> tuple[Array, float]:
        gain, bend = popularity * share[1], slope[1] * share[1]
        row = water_fill(gain, bend, offset[1], 0.0, problem.stored[1])
        return row, float(gain @ (row / (bend * row + offset[1])))

    unhindered, best = second_tier(ranked)[1], -1.0
    for first in range(ranked.size - size + 1):
        inside = slice(first, first + size)
        fixed = fixed_worth * ranked[inside].sum()
        if fixed + unhindered <= best:  # and later runs are less popular still
            break
        if first and ranked[first - 1] == ranked[first + size - 1]:
            continue
        row, value = second_tier(np.delete(ranked, inside))
        if fixed + value > best:
            best, placement = fixed + value, np.zeros((2, ranked.size))
            placement[0, order[inside]], placement[1, np.delete(order, inside)] = 1, row
            run.offer({"placement": placement})
        run.check_time()
    return {"placement": placement}


def _require_room(problem: TierProblem) -> None:
    if problem.cache.size != 2:
        raise InputError(
            f"tiers: hybrid needs exactly two, got {problem.cache.size}; choose another method"
        )
    if problem.stored.sum() > problem.popularity.size:
        raise InputError(
            f"cache: hybrid stores no file in both tiers, so it needs {problem.stored.sum()} "
            f"files, and there are {problem.popularity.size}; use smaller caches or another method"
        )
