"""From checked requests to the links that they use and the tree of their stretches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Self

import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.families.multihop.model.paths import Paths
from cvxcache.families.multihop.model.storage import Storage


@dataclass(frozen=True, eq=False)
class Hops:
    """The requests' distinct paths, laid end to end.

    Attributes
    ----------
    first, length
        By request, where its hops begin, and how many it has.
    stop, link
        By hop, the node that it leaves, and the row of `links` that the reply crosses to that.
    links
        The sender and receiver of each link that a reply crosses; at first, in the order of nodes.
    """

    first: Array
    length: Array
    stop: Array
    link: Array
    links: Array

    @classmethod
    def of(cls, requests: Sequence[Mapping[str, Any]], nodes: Sequence[str]) -> Self:
        """Return the hops of checked requests."""
        node_at = {name: k for k, name in enumerate(nodes)}
        routes: dict[tuple[str, ...], int] = {}
        route = np.array([routes.setdefault(r["path"], len(routes)) for r in requests], dtype=int)
        lengths = np.array([len(path) - 1 for path in routes], dtype=int)
        visits = np.fromiter(map(node_at.__getitem__, chain.from_iterable(routes)), int)
        onward = np.delete(np.arange(visits.size), np.cumsum(lengths + 1) - 1)
        pairs, link = np.unique(
            visits[onward + 1] * len(nodes) + visits[onward], return_inverse=True
        )
        first, links = np.cumsum(lengths) - lengths, np.column_stack(np.divmod(pairs, len(nodes)))
        return cls(first[route], lengths[route], visits[onward], link, links)

    def with_links(self, order: Array) -> Self:
        """Return the same hops, with the links in another order."""
        return replace(self, link=np.argsort(order)[self.link], links=self.links[order])


def compile_paths(hops: Hops, item: Array, load: Array, storage: Storage) -> Paths:
    """Grow all stretches together, a hop at a time. `item` and `load` go by request."""
    items, cells = storage.sizes.size, storage.sizes.size * storage.capacity.size
    going, stretch = np.flatnonzero(load > 0), np.zeros(load.size, dtype=int)
    levels, keys, crossings = [1], [going[:0]], [(going[:0], going[:0], load[:0])]
    for depth in range(hops.length.max(initial=0)):
        going = going[hops.length[going] > depth]
        hop = hops.first[going] + depth
        stop = hops.stop[hop]
        caching = storage.size(stop, item[going]) <= storage.capacity[stop]
        grown = going[caching]
        key = stretch[grown] * cells + stop[caching] * items + item[grown]
        new, which = np.unique(key, return_inverse=True)
        stretch[grown] = levels[-1] + which
        levels.append(levels[-1] + new.size)
        keys.append(new)
        crossings.append((hops.link[hop], stretch[going], load[going]))
    link, missed, weight = map(np.concatenate, zip(*crossings, strict=True))
    parent, cell = np.divmod(np.concatenate(keys), cells)
    distinct, slot = np.unique(cell, return_inverse=True)
    node, item = np.divmod(distinct, items)
    return Paths(
        parent=parent,
        slot=slot,
        levels=np.unique(levels),
        rates=sparse.csr_array((weight, (link, missed)), shape=(len(hops.links), levels[-1])),
        node=node,
        item=item,
        size=storage.size(node, item),
        capacity=storage.capacity,
        rows=sparse.csr_array((0, node.size)),
    )
