"""Popularity: the demand for each file, however it was stated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array


@dataclass(frozen=True, kw_only=True)
class Demand:
    """What a scenario's `[popularity]` table resolves to, in the user's order of files.

    Attributes
    ----------
    popularity
        Sums to 1.
    names
        None where the user gave none.
    counts
        Requests for each file, from a log or a count table.
    sizes
        Each file's size in bits, where one was given.
    stream, times
        Where asked for and read from a log: each request's file index in time order, and its
        time in seconds if the log has any.
    """

    popularity: Array
    names: tuple[str, ...] | None = None
    counts: Array | None = None
    sizes: Array | None = None
    stream: Array | None = None
    times: Array | None = None


def zipf(exponent: float, files: int) -> Array:
    """Return popularities proportional to rank^-exponent."""
    ranks = np.arange(1.0, fields.integer("files", files, least=1) + 1)
    return normalised(ranks ** -fields.number("zipf", exponent, least=0))


def normalised(values: Any, field: str = "popularity") -> Array:
    """Return non-negative weights or counts as a read-only distribution."""
    weights = fields.array(field, values, (None,), least=0)
    if not weights.any():
        raise InputError(f"{field}: needs at least one positive value")
    if weights.max() <= 1 and abs(weights.sum() - 1) <= 1e-12:  # a saved model reloads unchanged
        return weights
    weights = weights / weights.max()
    weights /= weights.sum()
    weights.flags.writeable = False
    return weights
