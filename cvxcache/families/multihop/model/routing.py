"""Requests, each with a checked path from its user to a source of its item."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import networkx as nx

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.families.multihop.model.graph import Graph, is_list, require_known, sources_of
from cvxcache.families.multihop.model.radio import gain_at

Path = tuple[str, ...]
_KEYS = ("item", "rate", "path", "user")


def routed(
    graph: Graph, requests: Iterable[Mapping[str, Any]], exponent: float, noise: float
) -> tuple[dict[str, Any], ...]:
    """Return each request as its `item`, `rate` and `path`, which stops at the first source."""
    listed = list(requests) if is_list(requests) else []
    if not listed:
        raise InputError("requests: expected a list of at least one request")
    for index, request in enumerate(listed):
        if not isinstance(request, Mapping) or "item" not in request:
            raise InputError(f"requests[{index}]: expected an item, with a path or a user")
        require_known(f"requests[{index}]", "key", map(str, request), _KEYS)
    sources = sources_of(graph, (str(request["item"]) for request in listed))
    router = _Router(graph, exponent, noise)
    rates = fields.array("rate of requests", [r.get("rate", 1.0) for r in listed], (None,), least=0)
    found = []
    for index, (request, rate) in enumerate(zip(listed, rates.tolist(), strict=True)):
        item = str(request["item"])
        path = router.path(f"requests[{index}]", request, item, sources[item])
        found.append({"item": item, "rate": rate, "path": path})
    return tuple(found)


class _Router:
    """Finds and checks paths, each of them once."""

    def __init__(self, graph: Graph, exponent: float, noise: float) -> None:
        self.graph, self.exponent, self.noise = graph, exponent, noise
        self.trees: dict[frozenset[str], dict[str, list[str]]] = {}
        self.checked: dict[tuple[Path, frozenset[str]], Path] = {}

    def path(
        self, field: str, request: Mapping[str, Any], item: str, sources: frozenset[str]
    ) -> Path:
        given, user = request.get("path"), request.get("user")
        if (given is None) == (user is None):
            raise InputError(f"{field}: give either a path or a user")
        if not sources:
            raise InputError(f"{field}: item {item!r} has no source; make a node its source")
        if given is None:
            given = self._shortest(field, str(user), item, sources)
        elif not is_list(given):
            raise InputError(f"{field}: path must list nodes, from the user to a source")
        path = tuple(map(str, given))
        if (path, sources) not in self.checked:
            self.checked[path, sources] = self._check(field, path, item, sources)
        return self.checked[path, sources]

    def _shortest(self, field: str, user: str, item: str, sources: frozenset[str]) -> list[str]:
        require_known(field, "node", [user], self.graph)
        if sources not in self.trees:
            self.trees[sources] = nx.multi_source_dijkstra_path(
                self.graph, sorted(sources), weight=self._lone_delay
            )
        if user in self.trees[sources]:
            return self.trees[sources][user][::-1]
        cause = "link them, or add a source"
        for source in sorted(sources):
            if nx.has_path(self.graph, source, user):
                hops = pairwise(nx.shortest_path(self.graph, source, user))
                cause = next(filter(None, (self._fault(*hop) for hop in hops)), cause)
                break
        raise InputError(f"{field}: item {item!r} has no source that can reach {user!r}; {cause}")

    def _check(self, field: str, path: Path, item: str, sources: frozenset[str]) -> Path:
        require_known(field, "node", path, self.graph)
        for name, visits in Counter(path).items():
            if visits > 1:
                raise InputError(f"{field}: the path loops through {name!r}; visit each node once")
        end = next((k for k, name in enumerate(path) if name in sources), None)
        if end is None:
            raise InputError(
                f"{field}: the path {list(path)} reaches no source of item {item!r}; "
                f"extend it to one, such as {min(sources)!r}"
            )
        for receiver, sender in pairwise(path[: end + 1]):
            if fault := self._fault(sender, receiver):
                raise InputError(f"{field}: {fault}")
        return path[: end + 1]

    def _fault(self, sender: str, receiver: str) -> str | None:
        """Return why no reply can cross from `sender` to `receiver`, if none can."""
        link = f"from {sender!r} to {receiver!r}"
        if not self.graph.has_edge(sender, receiver):
            return f"there is no edge to carry the reply {link}; add one"
        if "delay" in self.graph.edges[sender, receiver]:
            return None
        for name, need in ((sender, "position"), (receiver, "position"), (sender, "power")):
            if not self.graph.nodes[name].get(need):
                return (
                    f"node {name!r} has no {need}, which the wireless link {link} needs; "
                    f"give it a {need}, or make the link wired with a delay"
                )
        return None

    def _lone_delay(self, sender: str, receiver: str, edge: Mapping[str, Any]) -> float | None:
        """Return a link's delay at full power with no interference, or None if it is unusable."""
        if "delay" in edge:
            return float(edge["delay"])
        start, end = self.graph.nodes[sender], self.graph.nodes[receiver]
        if not start.get("power") or self._fault(sender, receiver):
            return None
        gain = gain_at(math.dist(start["position"], end["position"]), self.exponent)
        rate = math.log1p(start["power"] * gain / end.get("noise", self.noise)) / math.log(2)
        return 1 / rate if rate else None
