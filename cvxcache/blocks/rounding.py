"""From a fractional placement to whole items: pipage and randomised rounding.

A placement has a row for each cache, and entries in [0, 1]. Neither rounding puts more items in
a cache than its row's sum, rounded up, so whole capacities that held before still hold.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cvxcache.blocks.sampling import systematic_sample
from cvxcache.core import fields
from cvxcache.core.fields import Array

_SOLVER_NOISE = 1e-6
"""How far a solver may have left an entry outside [0, 1], or a row's sum above a whole number."""


def pipage_round(
    placement: Any, gradient: Callable[[Array, int], Array], *, linear: bool = False
) -> Array:
    """Return a placement of zeros and ones that costs no more than `placement`.

    This is the method of Ageev and Sviridenko, "Pipage Rounding". Each step trades mass between
    two fractional entries of a row, downhill, until one of them is whole. The cost must be
    concave along every such trade and in each single entry, as the expected cost of independent
    caches is.

    Parameters
    ----------
    gradient
        `gradient(placement, row)` returns the cost's derivatives in that row's entries.
    linear
        The cost is linear in each row, so one gradient serves for all of a row's steps.

    Returns
    -------
    numpy.ndarray
        Of the shape of `placement`.

    Examples
    --------
    >>> cost = np.array([[-1.0, -3.0, -2.0]])
    >>> cc.blocks.pipage_round([[0.5, 0.25, 0.25]], lambda x, row: cost[row]).tolist()
    [[0.0, 1.0, 0.0]]
    """
    rounded = _checked(placement)
    for index in np.flatnonzero((rounded % 1).any(axis=1)):
        row = rounded[index]
        room = math.ceil(row.sum() - _SOLVER_NOISE)
        loose = list(np.flatnonzero(row % 1))
        slopes = gradient(rounded, int(index))
        while len(loose) > 1:
            up, down = sorted((loose.pop(), loose.pop()), key=slopes.__getitem__)
            mass = row[up] + row[down]
            row[up], row[down] = min(mass, 1.0), max(mass - 1, 0.0)
            loose += [entry for entry in (up, down) if row[entry] % 1]
            if not linear:
                slopes = gradient(rounded, int(index))
        for last in loose:
            row[last] = slopes[last] <= 0 and np.count_nonzero(row == 1) < room
    return rounded


def randomised_round(placement: Any, rng: np.random.Generator) -> Array:
    """Draw a placement of zeros and ones whose mean is `placement`.

    Rows are independent, so a cost that is linear in each row keeps its value on average.

    Returns
    -------
    numpy.ndarray
        Of the shape of `placement`.

    Examples
    --------
    >>> drawn = cc.blocks.randomised_round([[1.0, 0.5, 0.5]], np.random.default_rng(0))
    >>> float(drawn[0, 0]), float(drawn.sum())
    (1.0, 2.0)
    """
    marginals = _checked(placement)
    rounded = np.floor(marginals)
    for index in np.flatnonzero((marginals % 1).any(axis=1)):
        loose = np.flatnonzero(marginals[index] % 1)
        mass = marginals[index, loose]
        blank = max(math.ceil(mass.sum() - _SOLVER_NOISE) - mass.sum(), 0.0)  # stands for "no item"
        picked = systematic_sample(np.append(mass, blank), rng.random(1))[0]
        rounded[index, loose[picked[picked < loose.size]]] = 1
    return rounded


def _checked(placement: Any) -> Array:
    given = fields.array(
        "placement", placement, (None, None), least=-_SOLVER_NOISE, most=1 + _SOLVER_NOISE
    )
    return np.clip(given, 0, 1)
