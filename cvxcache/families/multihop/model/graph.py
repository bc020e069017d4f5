"""A caller's graph, checked and reduced to what the model uses."""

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
        clean.add_edge(*ends)
        if data.get("delay") is not None:
            delay = fields.number(f"edge {ends}: delay", data["delay"], least=0)
            clean.edges[ends]["delay"] = min(delay, clean.edges[ends].get("delay", delay))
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


def _node(name: str, data: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in data.items() if value is not None}
    node: dict[str, Any] = {}
    place = f"node {name!r}"
    if (position := given.get("position", given.get("pos"))) is not None:
        node["position"] = tuple(fields.array(f"{place}: position", position, (2,)).tolist())
    if "cache" in given:
        node["cache"] = fields.integer(f"{place}: cache", given["cache"])
    if "power" in given:
        node["power"] = fields.number(f"{place}: power", given["power"], least=0)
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
