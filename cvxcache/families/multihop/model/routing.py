"""Requests, each with a checked path from its user to a source of its item."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import filterfalse, pairwise
from typing import Any

import networkx as nx

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.memory import require_memory
from cvxcache.families.multihop.model.graph import Graph, is_list, require_known, sources_of
from cvxcache.families.multihop.model.radio import gain_at
from cvxcache.families.multihop.model.shortest import Delays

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
    rates = fields.array("rate of requests", [r.get("rate", 1.0) for r in listed], (None,), least=0)
    router, items = _Router(graph, exponent, noise), [str(request["item"]) for request in listed]
    paths: list[Path] = [()] * len(listed)
    unrouted: dict[frozenset[str], dict[int, str]] = defaultdict(dict)
    for index, (request, item) in enumerate(zip(listed, items, strict=True)):
        field, given, user = f"requests[{index}]", request.get("path"), request.get("user")
        if (given is None) == (user is None):
            raise InputError(f"{field}: give either a path or a user")
        if not sources[item]:
            raise InputError(f"{field}: item {item!r} has no source; make a node its source")
        if given is None:
            require_known(field, "node", [str(user)], graph)
            unrouted[sources[item]][index] = str(user)
        elif not is_list(given):
            raise InputError(f"{field}: path must list nodes, from the user to a source")
        else:
            paths[index] = router.checked(field, tuple(map(str, given)), item, sources[item])
    hops, done = sum(map(len, paths)), len(listed) - sum(map(len, unrouted.values()))
    for holders, users in unrouted.items():
        found = router.network.shortest(holders, users.values())
        for index, user in users.items():
            if user not in found:
                raise router.unreachable(f"requests[{index}]", user, items[index], holders)
            paths[index] = found[user]
            hops, done = hops + len(found[user]), done + 1
        if done > 1000:  # enough to foresee the rest
            _require_room(hops * len(listed) / done)
    _require_room(hops)
    return tuple(
        {"item": item, "rate": rate, "path": path}
        for item, rate, path in zip(items, rates.tolist(), paths, strict=True)
    )


def _require_room(hops: float) -> None:
    remedy = "use fewer requests, as with demand.requests"
    require_memory(250 * hops, f"about {hops:,.0f} hops of requests", remedy)


class _Router:
    """Checks each path and each link once, and holds the network in which others are found."""

    def __init__(self, graph: Graph, exponent: float, noise: float) -> None:
        self.graph, self.exponent, self.noise = graph, exponent, noise
        self.paths: dict[tuple[Path, frozenset[str]], Path] = {}
        self.hops: set[tuple[str, str]] = set()

    @cached_property
    def network(self) -> Delays:
        return Delays(self.graph, self._lone_delay)

    def unreachable(self, field: str, user: str, item: str, sources: frozenset[str]) -> InputError:
        cause = "link them, or add a source"
        for source in sorted(sources):
            if nx.has_path(self.graph, source, user):
                hops = pairwise(nx.shortest_path(self.graph, source, user))
                cause = next(filter(None, (self._fault(*hop) for hop in hops)), cause)
                break
        return InputError(f"{field}: item {item!r} has no source that can reach {user!r}; {cause}")

    def checked(self, field: str, path: Path, item: str, sources: frozenset[str]) -> Path:
        if (path, sources) in self.paths:
            return self.paths[path, sources]
        if not self.hops.issuperset(pairwise(path)) or len(path) < 2:
            require_known(field, "node", path, self.graph)
        if len(set(path)) < len(path):
            name = next(name for name, visits in Counter(path).items() if visits > 1)
            raise InputError(f"{field}: the path loops through {name!r}; visit each node once")
        end = next((k for k, name in enumerate(path) if name in sources), None)
        if end is None:
            raise InputError(
                f"{field}: the path {list(path)} reaches no source of item {item!r}; "
                f"extend it to one, such as {min(sources)!r}"
            )
        used = self.paths[path, sources] = path[: end + 1]
        for receiver, sender in filterfalse(self.hops.__contains__, pairwise(used)):
            if fault := self._fault(sender, receiver):
                raise InputError(f"{field}: {fault}")
            self.hops.add((receiver, sender))
        return used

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
