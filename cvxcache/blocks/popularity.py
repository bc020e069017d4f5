"""Popularity: the demand for each file, however it was stated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Demand:
    """The demand for each file, in the user's order of files.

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
    remarks
        From `read_popularity`: what was skipped, merged or assumed.
    """

    popularity: Array
    names: tuple[str, ...] | None = None
    counts: Array | None = None
    sizes: Array | None = None
    stream: Array | None = None
    times: Array | None = None
    remarks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for values in vars(self).values():
            if isinstance(values, np.ndarray):
                values.flags.writeable = False

    def __repr__(self) -> str:
        requests = "" if self.counts is None else f", {self.counts.sum():,.10g} requests"
        return "\n  ".join([f"Demand: {len(self.popularity):,} files{requests}", *self.remarks])


def zipf(exponent: float, files: int) -> Array:
    """Return popularities proportional to rank^-exponent.

    Returns
    -------
    numpy.ndarray
        By file, from the most popular. They sum to 1.

    Examples
    --------
    >>> cc.blocks.zipf(1.0, 3).round(3).tolist()
    [0.545, 0.273, 0.182]
    """
    files = fields.integer("files", files, least=1)
    require_memory(40.0 * files, f"files: {files:,} files", "use fewer")
    return normalised(np.arange(1.0, files + 1) ** -fields.number("zipf", exponent, least=0))


def fit_zipf(popularity: Any) -> float:
    """Return the exponent of the Zipf law most likely to give these shares to their ranks.

    At that exponent the mean log rank of a request equals the observed one. Files with no demand
    are left out. In a short log, ranking by chance counts makes the exponent read high.

    Returns
    -------
    float
        At least 0.

    Examples
    --------
    >>> round(cc.blocks.fit_zipf([60, 30, 20, 15]), 6)
    1.0
    """
    from scipy.optimize import brentq

    shares = np.sort(normalised(popularity))[::-1]
    shares = shares[shares > 0]
    log_ranks = np.log(np.arange(1.0, len(shares) + 1))
    observed = shares @ log_ranks

    def excess(exponent: float) -> float:
        weights = np.exp(-exponent * log_ranks)
        return weights @ log_ranks / weights.sum() - observed

    # At the upper end, 2^-exponent is below the smallest float.
    return 0.0 if excess(0.0) <= 1e-12 else brentq(excess, 0.0, 1100.0, xtol=1e-10)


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
