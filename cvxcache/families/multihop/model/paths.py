"""All the paths as two sparse matrices, and the traffic that a placement leaves on each link."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory

Link = tuple[str, str]


def largest(values: Array, owner: Array, counts: Array) -> Array:
    """Return the mask of each owner's largest values, `counts[owner]` of them; ties go first."""
    order = np.lexsort((-values, owner))
    ranked = owner[order]
    chosen = np.empty(values.size, dtype=bool)
    chosen[order] = np.arange(values.size) - np.searchsorted(ranked, ranked) < counts[ranked]
    return chosen


@dataclass(frozen=True, eq=False, kw_only=True)
class Paths:
    """Who can serve whom.

    A *slot* is an item at a cache that some request for it passes. A *stretch* is the slots that
    a request has passed so far: the next link carries the reply only if all of them are empty.
    Requests for one item share a stretch while they pass the same caches.

    Attributes
    ----------
    cover
        (stretch, slot): 1 where the slot is in the stretch. Stretch 0 has none.
    rates
        (link, stretch): the rate of replies over the link if the stretch misses.
    node, item
        Each slot's place in a placement, in the order of nodes.
    capacity
        Each node's cache size.
    """

    cover: sparse.csr_array
    rates: sparse.csr_array
    node: Array
    item: Array
    capacity: Array

    def held(self, cached: Array) -> Array:
        """Return a placement's entry in each slot."""
        return np.clip(cached[self.node, self.item], 0.0, 1.0)

    def misses(self, held: Array) -> Array:
        """Return Π(1 - y) over each stretch, as in (3)."""
        return _product(self.cover, held)

    def traffic(self, held: Array) -> Array:
        """Return the expected rate of replies over each link."""
        return np.asarray(self.rates @ self.misses(held))

    def relaxed_traffic(self, held: Array) -> Array:
        """Return the traffic with 1 - min(1, Σy) for each stretch, as in (16)."""
        short = 1 - self.cover @ held
        return np.asarray(self.rates @ np.where(short > 1e-7, short, 0.0))  # drops solver noise

    def weights(self, delays: Array) -> Array:
        """Return what a miss of each stretch costs, given each link's delay."""
        return np.asarray(self.rates.T @ delays)

    def behind(self, link: int) -> "Paths":
        """Return the part that decides one link's traffic."""
        rates = self.rates[[link]]
        cover = self.cover[rates.indices]
        slots = np.unique(cover.indices)
        return replace(
            self,
            cover=cover[:, slots],
            rates=rates[:, rates.indices],
            node=self.node[slots],
            item=self.item[slots],
        )

    def slots_of(self, node: int) -> slice:
        """Return a node's slots."""
        return slice(*np.searchsorted(self.node, [node, node + 1]))

    def savings(self, weights: Array, held: Array, node: int) -> Array:
        """Return the delay that each of a node's slots saves, given all the other nodes."""
        slots = self.slots_of(node)
        mine, others = self._by_slot[slots], held.copy()
        others[slots] = 0.0
        saved = weights[mine.indices] * _product(self.cover[mine.indices], others)
        return np.add.reduceat(saved, mine.indptr[:-1]) if saved.size else saved

    @cached_property
    def _by_slot(self) -> sparse.csr_array:
        return sparse.csr_array(self.cover.T)


def compile_paths(
    requests: Sequence[Mapping[str, Any]],
    nodes: Sequence[str],
    items: Sequence[str],
    links: Sequence[Link],
    capacity: Array,
) -> Paths:
    """Return the matrices of checked requests, growing all stretches together, a hop at a time."""
    node_at, item_at, link_at = ({x: k for k, x in enumerate(xs)} for xs in (nodes, items, links))
    routes: dict[tuple[str, ...], int] = {}
    active = [request for request in requests if request["rate"] > 0]
    route = np.array([routes.setdefault(r["path"], len(routes)) for r in active], dtype=int)
    item = np.array([item_at[request["item"]] for request in active], dtype=int)
    rate = np.array([request["rate"] for request in active], dtype=float)
    lengths = np.array([len(path) - 1 for path in routes], dtype=int)
    hop_count = float(lengths[route].sum())
    require_memory(200 * hop_count, f"{hop_count:,.0f} hops of requests", "use fewer requests")
    firsts = np.cumsum(lengths) - lengths
    stops = np.array([node_at[name] for path in routes for name in path[:-1]], dtype=int)
    crossed = np.array([link_at[b, a] for path in routes for a, b in pairwise(path)], dtype=int)

    # Stretches form a tree: each is its parent and one more cell (node × item) of the placement.
    parent, cell = np.zeros(1, dtype=int), np.zeros(1, dtype=int)
    stretch = np.zeros(len(active), dtype=int)
    hops = [(stretch[:0], stretch[:0], rate[:0])]
    for depth in range(lengths.max(initial=0)):
        going = np.flatnonzero(lengths[route] > depth)
        hop = firsts[route[going]] + depth
        caching = capacity[stops[hop]] > 0
        grown = going[caching]
        pairs = np.stack([stretch[grown], stops[hop[caching]] * len(items) + item[grown]])
        new, which = np.unique(pairs, axis=1, return_inverse=True)
        stretch[grown] = parent.size + which.ravel()
        parent, cell = np.append(parent, new[0]), np.append(cell, new[1])
        hops.append((crossed[hop], stretch[going], rate[going]))
    link, missed, weight = map(np.concatenate, zip(*hops, strict=True))
    cells, slot = np.unique(cell[1:], return_inverse=True)
    return Paths(
        cover=_ancestry(parent, slot, cells.size),
        rates=sparse.csr_array((weight, (link, missed)), shape=(len(links), parent.size)),
        node=cells // len(items),
        item=cells % len(items),
        capacity=capacity,
    )


def _ancestry(parent: Array, slot: Array, slots: int) -> sparse.csr_array:
    """Return the matrix that marks the last slot of each stretch and of all its ancestors."""
    rows = above = np.arange(1, parent.size)
    entries, count = [np.empty((2, 0), dtype=int)], 0
    while rows.size:
        count += rows.size
        if len(entries) % 32 == 0:  # only long paths can outgrow the hops themselves
            require_memory(200 * count, "the paths' matrix", "use fewer requests or caches")
        entries.append(np.stack([rows, slot[above - 1]]))
        rows, above = rows[parent[above] > 0], parent[above][parent[above] > 0]
    places = tuple(np.hstack(entries))
    return sparse.csr_array((np.ones(count), places), shape=(parent.size, slots))


def _product(cover: sparse.csr_array, held: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.exp(cover @ np.log(1.0 - held)))
