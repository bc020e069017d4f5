"""The formats that NetworkX writes: GraphML, GML and node-link JSON."""

import re
from typing import Any

import networkx as nx

from cvxcache.core.errors import InputError
from cvxcache.io.documents import parse_json
from cvxcache.io.graphs.parsed import Parsed, parsing, refuse_entities
from cvxcache.io.text import Remark

_GRAPH = re.compile(r"^[ \t]*+graph\s*+\[", re.MULTILINE)
_ENDS = ("source", "target")


def graphml(text: str, remark: Remark) -> Parsed:
    """Read GraphML, with its default attributes."""
    refuse_entities(text)
    with parsing("GraphML"):
        graph = nx.parse_graphml(text.lstrip(), force_multigraph=True)
    for _, data in graph.nodes(data=True):
        data.update(graph.graph["node_default"] | data)
    for *_, data in graph.edges(data=True):
        data.update(graph.graph["edge_default"] | data)
    return _parts(graph)


def gml(text: str, remark: Remark) -> Parsed:
    """Read GML, which often has parallel links without saying so, and labels that repeat."""
    text = re.sub(r"^[ \t]*+multigraph +[01]\b", "", text, flags=re.MULTILINE)
    with parsing("GML"):
        return _parts(nx.parse_gml(_GRAPH.sub(r"\g<0> multigraph 1 ", text, count=1), label=None))


def node_link(text: str, remark: Remark) -> Parsed:
    """Read `nodes` with `links` or `edges`, whose ends are ids or, as in D3, positions."""
    data = parse_json(text)
    nodes, links = _objects(data, "nodes"), _objects(data, "links" if "links" in data else "edges")
    attributes = data["graph"] if isinstance(data.get("graph"), dict) else {}
    parsed = Parsed({}, [], bool(data.get("directed")), attributes)
    for at, node in enumerate(nodes):
        key = node.get("id", node.get("name", at))
        named = {"label": node["name"]} if isinstance(key, int) and node.get("name") else {}
        parsed.add_node(_id(key), named | node)
    ids = list(parsed.nodes)
    ends = [link.get(end) for link in links for end in _ENDS]
    if None in ends:
        raise InputError(f"link {ends.index(None) // 2 + 1} needs a `source` and a `target`")
    places = all(type(end) is int and 0 <= end < len(ids) for end in ends)
    if places and any(_id(end) not in parsed.nodes for end in ends):
        remark("the links' ends are not ids, so they were taken as positions in `nodes`, from 0")
        ends = [ids[end] for end in ends]
    for link, one, other in zip(links, ends[::2], ends[1::2], strict=True):
        kept = {key: value for key, value in link.items() if key not in (*_ENDS, "key")}
        parsed.links.append((_id(one), _id(other), kept))
    return parsed


def _objects(data: dict[str, Any], key: str) -> list[Any]:
    found = data.get(key)
    if not isinstance(found, list) or not all(isinstance(entry, dict) for entry in found):
        raise InputError(
            f"is JSON with no list of objects under {key!r}; write it with networkx.node_link_data"
        )
    return found


def _id(value: Any) -> str:
    return str(tuple(value) if isinstance(value, list) else value)  # JSON has no tuples


def _parts(graph: Any) -> Parsed:
    nodes, links = dict(graph.nodes(data=True)), list(graph.edges(data=True))
    return Parsed(nodes, links, graph.is_directed(), graph.graph)
