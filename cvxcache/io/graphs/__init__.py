"""Topologies, each through the reader that its content calls for."""

import re
from collections import Counter
from collections.abc import Callable
from typing import TypeAlias

import networkx as nx

from cvxcache.core.errors import InputError
from cvxcache.core.storage import PathLike
from cvxcache.io.graphs.links import links_in, text_links
from cvxcache.io.graphs.maps import brite, rocketfuel
from cvxcache.io.graphs.markup import gml, graphml, node_link
from cvxcache.io.graphs.matrix import adjacency_matrix
from cvxcache.io.graphs.parsed import Link, Parsed
from cvxcache.io.graphs.sndlib import sndlib_native, sndlib_xml
from cvxcache.io.tables.notes import Notes, plural
from cvxcache.io.tables.opening import open_content
from cvxcache.io.tables.sheet import Sheet
from cvxcache.io.text import Remark, joined
from cvxcache.schema.tables import LinksFormat

Graph: TypeAlias = "nx.MultiGraph[str]"

LARGEST_GRAPH = 256e6

_FORMATS: dict[str, Callable[[str, Remark], Parsed]] = {
    r"\A\s*+<(?s:.{0,20000}?)<networkStructure": sndlib_xml,
    r"\A\s*+<(?:\?xml|!|graphml)": graphml,
    r'\A\s*+\{\s*+"': node_link,
    r"^[ \t]*+graph\s*+\[": gml,
    r"\A\s*+\?SNDlib|^NODES *+\( *+$": sndlib_native,
    r"^Topology: *+\( *+\d++ Nodes": brite,
    r"^\d++[ \t]++@[^>\n]*+(?<=-)>": rocketfuel,
}
"""By a pattern that only that format's text holds."""


def read_graph(path: PathLike, form: LinksFormat, remark: Remark) -> Graph:
    """Return the undirected graph in a file.

    A node's name is its label, or else its id. Attributes and parallel links are kept, but a
    link that is listed once in each direction is one link.
    """
    notes = Notes(remark)
    with open_content(path, form, notes) as (content, written):
        if isinstance(content, Sheet):
            parsed = links_in(content, form)
        else:
            parsed = _parse(joined(content, LARGEST_GRAPH), written, notes)
        notes.report()
        return _named(parsed, remark)


def _parse(text: str, form: LinksFormat, notes: Notes) -> Parsed:
    for pattern, read in _FORMATS.items():
        if re.search(pattern, text, re.MULTILINE):
            return read(text, notes.remark)
    return adjacency_matrix(text, form, notes) or text_links(text, form, notes)


def _named(parsed: Parsed, remark: Remark) -> Graph:
    if not parsed.nodes:
        raise InputError("has no nodes")
    given = {node: data.get("label") for node, data in parsed.nodes.items()}
    labels = {node: str("" if x is None else x).strip() or str(node) for node, x in given.items()}
    uses = Counter(labels.values())
    names = {
        node: label if uses[label] == 1 else f"{label} ({node})" for node, label in labels.items()
    }
    if shared := [names[node] for node, label in labels.items() if uses[label] > 1]:
        remark(f"{len(shared)} nodes share labels, so their names have ids, as in {shared[0]!r}")
    graph: Graph = nx.MultiGraph()
    graph.graph.update(parsed.attributes)
    graph.add_nodes_from((names[node], data) for node, data in parsed.nodes.items())
    if len(graph) < len(parsed.nodes):
        raise InputError(
            "has nodes that neither label nor id tells apart; make the labels distinct"
        )
    for end in (end for link in parsed.links for end in link[:2] if end not in names):
        raise InputError(f"has a link to {str(end)[:60]!r}, which is not among its nodes; add it")
    links = [(names[one], names[other], data) for one, other, data in parsed.links]
    graph.add_edges_from(_one_way(links, remark) if parsed.directed else links)
    return graph


def _one_way(links: list[Link], remark: Remark) -> list[Link]:
    """Drop each link that mirrors an earlier one, attributes included."""
    kept = []
    unmatched: Counter[tuple[str, str, str]] = Counter()
    for one, other, data in links:
        attributes = repr({key: value for key, value in data.items() if key != "id"})
        if one != other and unmatched[other, one, attributes]:
            unmatched[other, one, attributes] -= 1
        else:
            unmatched[one, other, attributes] += 1
            kept.append((one, other, data))
    if len(kept) < len(links):
        remark(f"merged {plural(len(links) - len(kept), 'link')} listed in both directions")
    return kept
