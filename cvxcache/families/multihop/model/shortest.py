"""Paths of least delay, with Python's share of the work in proportion to the paths used."""

from collections.abc import Callable, Collection, Iterable, Mapping
from heapq import heappop, heappush
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cvxcache.families.multihop.model.graph import Graph

Weight = Callable[[str, str, Mapping[str, Any]], float | None]
"""Maps a sender, a receiver and their edge to its delay, or to None if it is unusable."""


class Delays:
    """A graph's usable links, in the graph's own order."""

    def __init__(self, graph: Graph, weight: Weight) -> None:
        self.names = list(graph)
        self.index = {name: k for k, name in enumerate(self.names)}
        self.incoming: list[list[tuple[int, float, int]]] = [[] for _ in self.names]
        links: list[tuple[int, int, float]] = []
        for sender, edges in graph.adjacency():
            for receiver, edge in edges.items():
                if (delay := weight(sender, receiver, edge)) is not None:
                    start, end = self.index[sender], self.index[receiver]
                    self.incoming[end].append((start, delay, len(links)))
                    links.append((start, end, delay))
        table = np.reshape(links, (-1, 3)).T
        shape = len(self.names), len(self.names)
        self.matrix = sparse.csr_array((table[2], table[:2].astype(np.int32)), shape=shape)

    def shortest(
        self, sources: Iterable[str], users: Collection[str]
    ) -> dict[str, tuple[str, ...]]:
        """Return the path from each user that can be reached to its nearest source.

        SciPy finds the distances. Ties then go to the sender that Dijkstra's method settles first,
        with sources by name and links in the graph's order, whatever SciPy's own order is.
        """
        starts = [self.index[name] for name in sorted(sources)]
        distance = memoryview(dijkstra(self.matrix, indices=starts, min_only=True))
        ends = {self.index[user] for user in users if distance[self.index[user]] < np.inf}
        onward = self._least_links(distance, ends)
        towards, turn = dict.fromkeys(starts, -1), count(len(starts))
        queue = [(0.0, k, start) for k, start in enumerate(starts)]
        while queue:
            node = heappop(queue)[2]
            for _, receiver in sorted(onward.get(node, ())):
                if receiver not in towards:
                    towards[receiver] = node
                    heappush(queue, (distance[receiver], next(turn), receiver))
        found = {}
        for node in ends:
            path = []
            while node >= 0:
                path.append(self.names[node])
                node = towards[node]
            found[path[0]] = tuple(path)
        return found

    def _least_links(self, distance: Any, ends: set[int]) -> dict[int, list[tuple[int, int]]]:
        """Return, by sender, the number and receiver of each link on a least path to the ends."""
        onward: dict[int, list[tuple[int, int]]] = {node: [] for node in ends}
        waiting = list(ends)
        for node in waiting:
            for sender, delay, number in self.incoming[node]:
                if distance[sender] + delay == distance[node]:
                    if sender not in onward:
                        onward[sender] = []
                        waiting.append(sender)
                    onward[sender].append((number, node))
        return onward
