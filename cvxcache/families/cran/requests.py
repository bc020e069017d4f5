"""The cases that the objective averages: each channel sample with some tuples of requests."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from cvxcache.core.fields import Array


@dataclass(frozen=True, eq=False)
class Cases:
    """By case: its channel `sample`, the file that each cluster `requests`, and its `weight`.

    The cases of one channel sample are adjacent, and the weights sum to 1. `sampled` tells
    whether the tuples were drawn instead of enumerated.
    """

    sample: Array
    requests: Array
    weight: Array
    sampled: bool


def tuples_used(popularity: Array, most: int) -> int:
    """Return how many tuples of requests go with each channel sample."""
    return min(math.prod(np.count_nonzero(popularity, axis=1).tolist()), most)


def make_cases(popularity: Array, samples: int, most: int, rng: np.random.Generator) -> Cases:
    """Pair each sample with every tuple of requests or, beyond `most`, with that many drawn.

    The draw is a Latin hypercube: each file gets its expected number of cases, to within one.
    """
    if tuples_used(popularity, most + 1) <= most:
        tuples = np.array(list(product(*map(np.flatnonzero, popularity))))
        chance = popularity[np.arange(len(popularity)), tuples].prod(axis=1)
        sample = np.repeat(np.arange(samples), len(tuples))
        return Cases(
            sample, np.tile(tuples, (samples, 1)), np.tile(chance / samples, samples), False
        )
    count = samples * most
    columns = []
    for row in popularity:
        edges = np.cumsum(row)
        comb = (rng.permutation(count) + rng.random()) / count * edges[-1]
        columns.append(np.minimum(edges.searchsorted(comb, "right"), np.flatnonzero(row)[-1]))
    sample = np.repeat(np.arange(samples), most)
    return Cases(sample, np.column_stack(columns), np.full(count, 1 / count), True)
