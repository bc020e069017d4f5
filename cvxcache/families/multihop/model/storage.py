"""The room in each cache: a number of items, or a total of their sizes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.families.multihop.model.graph import Graph
from cvxcache.families.multihop.model.packing import FIT


@dataclass(frozen=True, eq=False)
class Storage:
    """The items' `sizes` and the nodes' `capacity`.

    A node with a `unit` measures both in it: a power of two near its storage, which keeps sums
    exact and solvers well scaled. Where the unit is 0, the capacity counts items.
    """

    sizes: Array
    capacity: Array
    unit: Array

    @classmethod
    def of(cls, graph: Graph, sizes: Array | None, items: int) -> Self:
        """Return the storage of a checked graph."""
        nodes = graph.nodes.values()
        counts = np.array([min(data.get("cache", 0), items) for data in nodes], dtype=float)
        room = np.array([data.get("storage", 0.0) for data in nodes])
        if sizes is None and room.any():
            raise InputError(
                f"node {list(graph)[room.argmax()]!r}: its storage is a size, and the items have "
                "none; give `sizes`, or a `cache` that counts items"
            )
        sizes = np.ones(items) if sizes is None else sizes
        room = np.minimum(room, sizes.sum())
        unit = np.where(room > 0, np.ldexp(1.0, np.frexp(room)[1]), 0.0)
        return cls(sizes, np.divide(room * (1 + FIT), unit, out=counts, where=unit > 0), unit)

    def size(self, node: Array, item: Array) -> Array:
        """Return the room that each item takes at its node. One of size 0 takes next to none."""
        unit = self.unit[node]
        size = np.divide(self.sizes[item], unit, out=np.ones(unit.shape), where=unit > 0)
        return np.maximum(size, 1e-30)

    def violations(self, cached: Array) -> dict[str, float]:
        """Return the violations of (7). Whole items that pass a storage by a byte are too many."""
        node, item = np.divmod(np.flatnonzero(cached != 0), self.sizes.size)
        entries, size = cached[node, item], self.size(node, item)
        scale = np.where(self.capacity > 0, self.capacity, 1)
        excess, whole = (
            np.max((np.bincount(node, x * size, scale.size) - self.capacity) / scale, initial=0)
            for x in (entries, entries > 0.5)
        )
        return {
            "cache capacity": float(max(excess, 1e-5) if whole > FIT / 2 else excess),
            "whole items": float(np.max(np.minimum(abs(entries), abs(entries - 1)), initial=0)),
        }


def checked_sizes(sizes: Any, catalogue: Sequence[str]) -> Array | None:
    """Return the items' sizes, given by name or in the catalogue's order."""
    if sizes is None:
        return None
    if isinstance(sizes, Mapping):
        named = {str(item): size for item, size in sizes.items()}
        for item in catalogue:
            if item not in named:
                raise InputError(f"sizes: item {item!r} has none; give every item a size")
        sizes = [named[item] for item in catalogue]
    return fields.array("sizes", sizes, (len(catalogue),), least=0, most=1e100)
