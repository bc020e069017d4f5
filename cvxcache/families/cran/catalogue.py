"""Checks on the files: their sizes, their popularity, and a budget that leaves some to send."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxcache.blocks.popularity import normalised
from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array


def checked_catalogue(popularity: Any, file_size: Any, clusters: int) -> tuple[Array | None, Array]:
    """Return the popularity and the sizes by (cluster, file), or None and the sizes by cluster."""
    shape: tuple[int, ...] = (clusters,)
    if popularity is not None:
        if _depth(popularity) < 2:
            popularity = [normalised(popularity)] * clusters
        rows = fields.array("popularity", popularity, (clusters, None), least=0)
        popularity = np.array([normalised(row, f"popularity[{g}]") for g, row in enumerate(rows)])
        popularity.flags.writeable = False
        shape = popularity.shape
    given = fields.array("file_size", file_size, shape[: _depth(file_size)], above=0)
    return popularity, fields.array("file_size", np.broadcast_to(given.T, shape[::-1]).T, shape)


def check_bounded(
    demand: Array, file_size: Array, stations: Array, budget: float, labels: Sequence[str]
) -> None:
    """Refuse a budget with which all of a cluster's stations can store a requested file whole."""
    needs = np.where(demand > 0, stations[:, None] * file_size.reshape(demand.shape), np.inf)
    cluster = int(needs.min(axis=1).argmin())
    if budget >= needs.min() * (1 - 1e-9):
        raise InputError(
            f"cache_budget: {budget:g} lets every station of {labels[cluster]} store a whole "
            f"file ({stations[cluster]} × {needs.min() / stations[cluster]:g}), which then takes "
            f"no time to send, so the rate is unbounded; keep the budget below {needs.min():g}"
        )


def _depth(value: Any) -> int:
    """Return how deeply a possibly ragged value is nested."""
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    return int(np.ndim(value))
