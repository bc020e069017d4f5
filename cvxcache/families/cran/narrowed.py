"""Added linear constraints on the caches, which the search of `best` keeps at every step."""

from dataclasses import replace

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.problem import FEASIBILITY, Point
from cvxcache.core.run import Run
from cvxcache.families.cran.model import Cran
from cvxcache.families.cran.region import Region
from cvxcache.prototype.narrowing import Added, solve_relaxation

DROPPABLE = ("cache budget", "cluster rate")
_MOST_ROW_ENTRIES = 2_000_000
"""Rows times cache entries. The rows are held as a dense array."""


class _Confined(Cran):
    """A model whose `region` has been replaced."""

    def cache_violations(self, cache: Array) -> dict[str, float]:
        return {"region": self.region.excess(self.by_file(cache))}

    def start(self, rng: np.random.Generator | None = None) -> Point:
        point = super().start(rng)
        return {**point, "cache": self.nearest_cache(point["cache"])}


def narrowed(model: Cran, run: Run, added: Added) -> Point | None:
    """Run `best` with the caches confined to what the added constraints allow."""
    rows = added.rows["cache"]
    if max(rows.shape) * rows.shape[0] > _MOST_ROW_ENTRIES or run.engine == "cvxpy":
        return None
    upper = np.minimum(added.upper["cache"], model.capacity)
    budget = float(upper.sum()) if "cache budget" in added.without else model.cache_budget
    region = Region(
        lower=model.by_file(np.maximum(added.lower["cache"], 0)),
        upper=model.by_file(upper),
        budget=budget,
        rows=rows.toarray().reshape(-1, model.cluster_of.size, model.demand.shape[1]).mT,
        limits=added.limits,
        equal=added.equal,
    )
    if not _is_inhabited(region):
        raise InputError(
            f"constraints {', '.join(map(repr, added.labels))}: no caches meet them within the "
            "budget and the files' sizes; loosen them"
        )
    if "cache budget" in added.without:
        _refuse_whole_files(model, region)
    dropped = {"min_cluster_rate": None} if "cluster rate" in added.without else {}
    confined = object.__new__(_Confined)
    fields.freeze(confined, **vars(model) | dropped | {"region": region, "cache_budget": budget})
    return solve_relaxation(run, confined)


def _is_inhabited(region: Region) -> bool:
    return region.excess(region.nearest(region.lower)) <= FEASIBILITY / 10


def _refuse_whole_files(model: Cran, region: Region) -> None:
    """Refuse a region in which all of a cluster's stations can store a requested file."""
    for cluster, file in np.argwhere(model.demand > 0):
        members, lower = model.membership[:, cluster], region.lower.copy()
        lower[file, members] = model.by_file(model.capacity)[file, members]
        if _is_inhabited(replace(region, lower=lower)):
            raise InputError(
                f"without: with no cache budget, every station of {model.cluster_labels[cluster]} "
                "can store a whole file, so the rate is unbounded; add a linear limit on the caches"
            )
