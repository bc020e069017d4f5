"""Added linear constraints on the placement, which `best` keeps and its bound prices."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.problem import FEASIBILITY, Point
from cvxcache.core.run import Run
from cvxcache.families.multihop.closed_form.highs import NoPlacement
from cvxcache.families.multihop.model import Multihop
from cvxcache.families.multihop.model.paths import Paths
from cvxcache.families.multihop.model.storage import Storage
from cvxcache.prototype.narrowing import Added, solve_relaxation

DROPPABLE = ("cache capacity",)


class _Confined(Multihop):
    """A model whose `paths` hold only what is left to choose. The `pinned` items are in place."""

    pinned: Array

    def placement(self, held: Array) -> Array:
        return np.asarray(super().placement(held) + self.pinned)

    def violations(self, point: Point) -> dict[str, float]:
        held = self.paths.held(point["cached"])
        outside = float(np.max(abs(self.placement(held) - point["cached"])))
        unmet = float(np.max(self.paths.rows @ held - self.paths.limits, initial=outside))
        return super().violations(point) | {"added": unmet}


def narrowed(model: Multihop, run: Run, added: Added) -> Point | None:
    """Run `best` under the added constraints that concern the placement alone."""
    storage = model.storage
    if "cache capacity" in added.without:
        everything = storage.sizes.sum() / np.where(storage.unit > 0, storage.unit, np.inf)
        storage = replace(storage, capacity=everything + storage.sizes.size)
    try:
        pinned, paths = _left_to_choose(model.paths, storage, added)
        confined = object.__new__(_Confined)
        fields.freeze(
            confined, **vars(model) | {"storage": storage, "paths": paths, "pinned": pinned}
        )
        return solve_relaxation(run, confined)
    except NoPlacement:
        raise InputError(
            f"constraints {', '.join(map(repr, added.labels))}: found no whole items that meet "
            "them within the caches; loosen them"
        ) from None


def _left_to_choose(paths: Paths, storage: Storage, added: Added) -> tuple[Array, Paths]:
    """Return the placement that the bounds force, and the paths of the other choices."""
    lower, upper = added.lower["cached"], added.upper["cached"]
    pinned, banned, items = lower > FEASIBILITY, upper < 1 - FEASIBILITY, storage.sizes.size
    impossible = (lower > 1 + FEASIBILITY) | (upper < -FEASIBILITY) | (pinned & banned)
    if impossible.any() or storage.violations(1.0 * pinned)["cache capacity"] > FEASIBILITY:
        raise NoPlacement
    node, item = np.nonzero(pinned)
    room = storage.capacity - np.bincount(node, storage.size(node, item), storage.capacity.size)
    rows, limits = _rows(added)
    limits = limits - rows @ (1.0 * pinned.ravel())

    def is_open(node: Array, item: Array) -> Array:
        return ~pinned[node, item] & ~banned[node, item] & (storage.size(node, item) <= room[node])

    kept = is_open(paths.node, paths.item)
    served = paths.covered(1.0 * pinned[paths.node, paths.item]) > 0
    part, merged = paths.pruned(kept, np.append(True, kept[paths.slot]) & ~served)
    missing = np.flatnonzero(~served)
    shape = served.size, part.parent.size + 1
    merging = sparse.csr_array((np.ones(missing.size), (missing, merged[missing])), shape=shape)
    # An item that no request would fetch from a cache can still be what a constraint asks for.
    wanted = np.unique(rows.indices[rows.data < 0])
    slots = part.node * items + part.item
    cells = np.union1d(slots, wanted[is_open(*np.divmod(wanted, items))])
    node, item = np.divmod(cells, items)
    rows = rows[:, cells]
    if np.any(limits < rows.minimum(0).sum(axis=1) - FEASIBILITY):
        raise NoPlacement
    binding = np.flatnonzero(limits < rows.maximum(0).sum(axis=1) - FEASIBILITY)
    return 1.0 * pinned, replace(
        part,
        slot=np.searchsorted(cells, slots)[part.slot],
        rates=paths.rates @ merging,
        node=node,
        item=item,
        size=storage.size(node, item),
        capacity=np.maximum(room, 0),
        rows=rows[binding],
        limits=limits[binding],
    )


def _rows(added: Added) -> tuple[sparse.csr_array, Array]:
    """Return the rows without powers, with an equality as two inequalities."""
    own = np.diff(added.rows["powers"].indptr) == 0
    upward, downward = np.flatnonzero(own), np.flatnonzero(own & added.equal)
    rows = sparse.vstack([added.rows["cached"][upward], -added.rows["cached"][downward]], "csr")
    return rows, np.append(added.limits[upward], -added.limits[downward])
