"""Concrete sets with given marginals, by systematic sampling.

The construction is that of Błaszczyszyn and Giovanidis, "Optimal Geographic Caching in Cellular
Networks": lay the probabilities end to end, and pick the items under a comb of unit spacing.
"""

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array


def systematic_sample(marginals: Array, offsets: Array) -> Array:
    """Return, for each offset in [0, 1), a row of distinct indices in rising order.

    The marginals lie in [0, 1] and sum to a whole number, the length of a row. For a uniform
    offset, each index appears with its marginal probability.
    """
    count = round(float(marginals.sum()))
    if abs(marginals.sum() - count) > 1e-6 * max(count, 1):
        raise InputError(f"marginals: must sum to a whole number, got {marginals.sum():.9g}")
    support = np.flatnonzero(marginals > 0)
    teeth = np.arange(count)
    picked = np.searchsorted(np.cumsum(marginals[support]), offsets[:, None] + teeth, side="right")
    # Rounding in the running sum must neither repeat an item nor run off the end.
    lead = np.minimum(np.maximum.accumulate(picked - teeth, axis=1), support.size - count)
    return support[lead + teeth]


def sample_sets(marginals: Array, offsets: Array, sizes: Array | None = None) -> list[Array]:
    """Return a set of indices for each offset, where the marginals may have any sum.

    A set's count is that sum, rounded up or down. The items are laid out in order of their
    `sizes`, so a set's size differs from the mean by less than the largest item drawn at random.
    """
    order = np.arange(marginals.size) if sizes is None else np.argsort(sizes, kind="stable")
    total = float(marginals.sum())
    blank = max(np.ceil(total - 1e-7 * max(total, 1)) - total, 0.0)  # stands for "no item"
    picked = systematic_sample(np.append(marginals[order], blank * (blank > 1e-7)), offsets)
    return [np.sort(order[row[row < order.size]]) for row in picked]
