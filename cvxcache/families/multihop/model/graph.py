"""A caller's graph, checked and reduced to what the model uses."""

import math
from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError, unknown

Graph: TypeAlias = "nx.Graph[Any]"


def checked_graph(graph: Graph) -> Graph:
    """Return a frozen copy with text names, checked attributes and no parallel edges.

    Of parallel edges the fastest wire is kept. Loops and other attributes are dropped.
    """
    if not isinstance(graph, nx.Graph):
        raise InputError(f"graph: expected a NetworkX graph, got {type(graph).__name__}")
    fields.labels("nodes", graph, len(graph))
    clean: Graph = nx.DiGraph() if graph.is_directed() else nx.Graph()
    clean.add_nodes_from((str(name), _node(str(name), data)) for name, data in graph.nodes.items())
    for first, second, data in graph.edges(data=True):
        ends = str(first), str(second)
        if first == second:
            continue
        known = clean.get_edge_data(*ends, {})
        if data.get("delay") is not None:
            delay = _amount(f"edge {ends}: delay", data["delay"])
            known = {"delay": min(delay, known.get("delay", delay))}
        clean.add_edge(*ends, **known)
    frozen: Graph = nx.freeze(clean)
    return frozen


def require_known(field: str, kind: str, names: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of `names` that is not a known node or item."""
    for name in names:
        if name not in known:
            message = str(unknown(kind, name, islice(known, 10_000)))
            if len(message) > len(name) + 200:  # too many to list
                message = f"unknown {kind} {name!r}: it is none of the {len(known):,} {kind}s"
            raise InputError(f"{field}: {message}")


def is_list(value: object) -> bool:
    """Tell whether `value` holds several values, as text and tables do not."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def sources_of(graph: Graph, items: Iterable[str]) -> dict[str, frozenset[str]]:
    """Return the nodes that always hold each item."""
    full = frozenset(name for name, data in graph.nodes.items() if data.get("source") is True)
    sources = dict.fromkeys(items, full)
    for name, data in graph.nodes.items():
        if name not in full:
            for item in data.get("source", ()):
                if item in sources:
                    sources[item] |= {name}
    return sources


def _amount(field: str, value: Any) -> float:
    """Return a number of at least 0. A large graph has too many for NumPy to check one by one."""
    plain = type(value) is float and 0 <= value < math.inf
    return value if plain else fields.number(field, value, least=0)


def _node(name: str, data: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in data.items() if value is not None}
    node: dict[str, Any] = {}
    place = f"node {name!r}"
    if (position := given.get("position", given.get("pos"))) is not None:
        node["position"] = tuple(fields.array(f"{place}: position", position, (2,)).tolist())
    if "cache" in given:
        cache = given["cache"]
        plain = type(cache) is int and 0 <= cache < 2**63
        node["cache"] = cache if plain else fields.integer(f"{place}: cache", cache)
    if "storage" in given:
        node["storage"] = _amount(f"{place}: storage", given["storage"])
        if node["storage"] and node.get("cache"):
            raise InputError(f"{place}: has both a cache and a storage; give only one")
    if "power" in given:
        node["power"] = _amount(f"{place}: power", given["power"])
    if "noise" in given:
        node["noise"] = fields.number(f"{place}: noise", given["noise"], above=0)
    source = given.get("source", False)
    if is_list(source):
        node["source"] = tuple(sorted(set(map(str, source))))
    elif not isinstance(source, bool | np.bool_):
        raise InputError(f"{place}: source must be true or a list of items, got {source!r}")
    elif source:
        node["source"] = True
    return node
