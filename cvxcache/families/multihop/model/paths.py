"""All the paths as one tree, and the traffic that a placement leaves on each link."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.families.multihop.model.packing import Shelves

Link = tuple[str, str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Paths:
    """Who can serve whom.

    A *slot* is an item at a cache that some request for it passes. A *stretch* is the slots that
    a request has passed so far: the next link carries the reply only if all of them are empty.
    Requests for one item share a stretch while they pass the same caches. Stretch 0 has no slot,
    and any other is an earlier one and one more slot, so a sum over all takes one pass.

    Attributes
    ----------
    parent, slot
        For each stretch from 1, the one that it extends, and its last slot.
    levels
        The edges of runs of stretches, from 1. No stretch has its parent in its own run.
    rates
        (link, stretch): the traffic of the link if the stretch misses.
    node, item, size
        Each slot's place in a placement, in the order of nodes, and the room that it takes.
    capacity
        Each node's room. Where a node counts its items, each has size 1.
    rows, limits
        Any added constraints, `rows` @ held ≤ `limits`.
    """

    parent: Array
    slot: Array
    levels: Array
    rates: sparse.csr_array
    node: Array
    item: Array
    size: Array
    capacity: Array
    rows: sparse.csr_array
    limits: Array = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def shelves(self) -> Shelves:
        """The slots as things to put in the caches."""
        return Shelves(self.node, self.size, self.capacity)

    @cached_property
    def sized(self) -> Array:
        """The nodes with a slot whose size is not 1."""
        return np.unique(self.node[self.size != 1])

    @cached_property
    def depth(self) -> Array:
        """The number of slots in each stretch."""
        return self.covered(np.ones(self.node.size))

    @cached_property
    def cover(self) -> sparse.csr_array:
        """(stretch, slot): 1 where the slot is in the stretch. It is large for long paths."""
        count = int(self.depth.sum())
        require_memory(100 * count, "the paths' matrix", "use fewer requests or caches")
        rows = above = np.arange(1, self.depth.size)
        entries = [np.empty((2, 0), dtype=int)]
        while rows.size:
            entries.append(np.stack([rows, self.slot[above - 1]]))
            above = self.parent[above - 1]
            rows, above = rows[above > 0], above[above > 0]
        shape = self.depth.size, self.node.size
        return sparse.csr_array((np.ones(count), tuple(np.hstack(entries))), shape=shape)

    def held(self, cached: Array) -> Array:
        """Return a placement's entry in each slot."""
        return np.clip(cached[self.node, self.item], 0.0, 1.0)

    def covered(self, held: Array) -> Array:
        """Return Σy over each stretch."""
        return self._down(np.add, np.append(0.0, held[self.slot]))

    def misses(self, held: Array) -> Array:
        """Return Π(1 - y) over each stretch, as in (3)."""
        return self._down(np.multiply, np.append(1.0, (1.0 - held)[self.slot]))

    def worth(self, weights: Array) -> Array:
        """Return, for each slot, the sum of `weights` over the stretches that it is in."""
        return np.bincount(self.slot, self._up(weights)[1:], self.node.size)

    def savings(self, weights: Array, held: Array) -> Array:
        """Return the delay that each slot saves, given all the other nodes."""
        onward = self._up(weights, np.append(1.0, (1.0 - held)[self.slot]))
        return np.bincount(self.slot, self.misses(held)[self.parent] * onward[1:], self.node.size)

    def traffic(self, held: Array) -> Array:
        """Return the expected traffic of each link."""
        return np.asarray(self.rates @ self.misses(held))

    def relaxed_traffic(self, held: Array) -> Array:
        """Return the traffic with 1 - min(1, Σy) for each stretch, as in (16)."""
        short = 1 - self.covered(held)
        return np.asarray(self.rates @ np.where(short > 1e-7, short, 0.0))  # drops solver noise

    def weights(self, delays: Array) -> Array:
        """Return what a miss of each stretch costs, given each link's delay."""
        return np.asarray(self.rates.T @ delays)

    def allows(self, held: Array) -> bool:
        """Tell whether whole slots fit their caches and meet any added constraints."""
        met = np.all(self.rows @ held <= self.limits + 1e-9)
        return bool(met and not self.shelves.overfull(held).any())

    def slots_of(self, node: int) -> slice:
        """Return a node's slots."""
        return slice(*np.searchsorted(self.node, [node, node + 1]))

    def by_node(self, values: Array) -> sparse.csr_array:
        """Return the (slot, node) matrix with each slot's value under its node."""
        places = np.arange(values.size), self.node
        return sparse.csr_array((values, places), shape=(values.size, self.capacity.size))

    def only(self, slots: Array, weights: Array) -> tuple["Paths", Array]:
        """Return the paths with just the `slots` of a mask, and where each stretch went.

        Their one link has these `weights` as its traffic.
        """
        part, merged = self.pruned(slots, np.append(True, slots[self.slot]))
        pooled = np.bincount(merged, weights, part.parent.size + 1)
        return replace(part, rates=sparse.csr_array(pooled[None])), merged

    def behind(self, link: int) -> "Paths":
        """Return the part that decides one link's traffic, without any added constraints."""
        rates = self.rates[[link]].toarray()[0]
        part, merged = self.pruned(self.worth(rates) > 0, self._up(rates) > 0)
        pooled = sparse.csr_array(np.bincount(merged, rates, part.parent.size + 1)[None])
        return replace(part, rates=pooled, rows=part.rows[:0], limits=part.limits[:0])

    def pruned(self, slots: Array, stretches: Array) -> tuple["Paths", Array]:
        """Return the masks' slots and stretches, and for each stretch its nearest kept ancestor.

        The rates are left as they were, for the caller to merge.
        """
        own = np.flatnonzero(stretches[1:]) + 1
        marks = np.zeros(stretches.size, dtype=int)
        marks[own] = 1
        depth = self._down(np.add, marks.copy())[own]
        order = np.argsort(depth, kind="stable")
        own, depth = own[order], depth[order]
        marks[own] = np.arange(1, own.size + 1)
        merged = self._down(np.maximum, marks)
        part = replace(
            self,
            parent=merged[self.parent[own - 1]],
            slot=(np.cumsum(slots) - 1)[self.slot[own - 1]],
            levels=1 + np.searchsorted(depth, np.arange(depth.max(initial=0) + 1), "right"),
            node=self.node[slots],
            item=self.item[slots],
            size=self.size[slots],
            rows=self.rows[:, np.flatnonzero(slots)],
        )
        return part, merged

    @cached_property
    def _runs(self) -> list[tuple[slice, Array]]:
        edges = pairwise(self.levels.tolist())
        return [(slice(first, last), self.parent[first - 1 : last - 1]) for first, last in edges]

    def _down(self, combine: np.ufunc, values: Array) -> Array:
        """Combine, in place, each stretch's value with those of all its ancestors."""
        for run, parents in self._runs:
            combine(values[run], values.take(parents), out=values[run])
        return values

    def _up(self, weights: Array, passed: Array | None = None) -> Array:
        """Return each stretch's weight, plus what its descendants have `passed` up to it."""
        sums = weights.astype(float)
        for run, parents in reversed(self._runs):
            np.add.at(
                sums, parents, sums[run].copy() if passed is None else sums[run] * passed[run]
            )
        return sums
