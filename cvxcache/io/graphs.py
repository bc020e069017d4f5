"""Topologies from GraphML, GML and edge lists."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import networkx as nx

from cvxcache.core.errors import InputError
from cvxcache.core.storage import PathLike
from cvxcache.io.tables.columns import Columns, header_words, words
from cvxcache.io.tables.sheet import Sheet, plural
from cvxcache.io.text import Remark, lines_of, naming, read_text
from cvxcache.schema.tables import FileFormat

Graph: TypeAlias = "nx.MultiGraph[str]"
Link = tuple[str, str, dict[str, Any]]

LARGEST_GRAPH = 256e6

_GML = re.compile(r"^[ \t]*+graph\s*+\[", re.MULTILINE)
_PYTHON_DATA = re.compile(r"[ \t]\{(?:'.*)?\}$", re.MULTILINE)
_TITLES = {
    "source": words("source from src node1 nodea", "id", "node", "nodeid"),
    "target": words("target to dst dest destination node2 nodeb", "id", "node", "nodeid"),
    "weight": words("weight delay latency cost", "ms", "s"),
}


def read_graph(path: PathLike, remark: Remark) -> Graph:
    """Return the undirected graph in a file, whose format is told from its content.

    A node's name is its label, or else its id. Attributes and parallel links are kept, but a
    link that is listed once in each direction is one link.
    """
    text = read_text(path, limit=LARGEST_GRAPH, remark=remark)
    with naming(path):
        if re.match(r"\s*<(\?xml|!|graphml)", text):
            graph = _named(_graphml(text), remark)
        elif _GML.search(text):
            graph = _named(_gml(text), remark)
        else:
            graph = nx.MultiGraph()
            graph.add_edges_from(_one_way(_edge_list(text, remark), remark))
        if not graph:
            raise InputError("has no nodes")
    return graph


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # NetworkX raises a dozen types on a damaged file
        raise InputError(f"is not valid {kind} ({str(error)[:200]})") from None


def _graphml(text: str) -> Any:
    if "<!ENTITY" in text:
        raise InputError("declares XML entities, which are not read; remove its DOCTYPE")
    with _parsing("GraphML"):
        graph = nx.parse_graphml(text.lstrip(), force_multigraph=True)
    for _, data in graph.nodes(data=True):
        data.update(graph.graph["node_default"] | data)
    for *_, data in graph.edges(data=True):
        data.update(graph.graph["edge_default"] | data)
    return graph


def _gml(text: str) -> Any:
    # Files often have parallel links without saying so, and labels that repeat.
    text = re.sub(r"^[ \t]*+multigraph +[01]\b", "", text, flags=re.MULTILINE)
    with _parsing("GML"):
        return nx.parse_gml(_GML.sub(r"\g<0> multigraph 1 ", text, count=1), label=None)


def _named(parsed: Any, remark: Remark) -> Graph:
    labels = {
        node: str(data.get("label", "")).strip() or str(node)
        for node, data in parsed.nodes(data=True)
    }
    uses = Counter(labels.values())
    names = {
        node: label if uses[label] == 1 else f"{label} ({node})" for node, label in labels.items()
    }
    if shared := [names[node] for node, label in labels.items() if uses[label] > 1]:
        remark(f"{len(shared)} nodes share labels, so their names have ids, as in {shared[0]!r}")
    graph: Graph = nx.MultiGraph()
    graph.graph.update(parsed.graph)
    graph.add_nodes_from((names[node], data) for node, data in parsed.nodes(data=True))
    if len(graph) < len(parsed):
        raise InputError(
            "has nodes that neither label nor id tells apart; make the labels distinct"
        )
    links = [(names[one], names[other], data) for one, other, data in parsed.edges(data=True)]
    graph.add_edges_from(_one_way(links, remark) if parsed.is_directed() else links)
    return graph


def _edge_list(text: str, remark: Remark) -> list[Link]:
    def weight(data: re.Match[str]) -> str:  # networkx.write_edgelist ends lines in {'weight': 2}
        found = re.search(r"'weight': ([^,}]+)", data[0])
        return data[0][0] + found[1] if found else ""

    lines = lines_of(iter([_PYTHON_DATA.sub(weight, text)]))
    sheet = Sheet(lines, header_words(_TITLES, {}), FileFormat(), remark)
    if sheet.layout.width < 2:
        raise InputError("is not GraphML, GML or a list of links with two nodes on each line")
    columns = Columns(sheet, _TITLES, {})
    for key in _TITLES:
        columns.infer(key)
    for key in _TITLES:
        titles = sheet.layout.header
        free = [at for at in columns.free() if titles[at : at + 1] != [""]]
        if key != "weight" or not titles or set(free[:1]) <= set(sheet.layout.values):
            columns.infer(key, free[:1])
    if not {"source", "target"} <= set(columns.found):
        raise InputError(f"needs a source and a target column; it has {columns.listing()}")
    rows = sheet.whole()
    ends = [rows.names(columns.found[key]) for key in ("source", "target")]
    for names in ends:
        if "" in names:
            raise InputError(f"line {rows.lines[names.index('')]}: a link needs two nodes")
    others = {sheet.layout.header[at]: at for at in columns.free() if sheet.layout.header}
    attributes: dict[str, Iterable[Any]] = {key: rows.column(at) for key, at in others.items()}
    if "weight" in columns.found:
        attributes["weight"] = sheet.numbers(rows, [columns.found["weight"]])[0].tolist()
    sheet.report()
    return [
        (one, other, dict(zip(attributes, values, strict=True)))
        for one, other, *values in zip(*ends, *attributes.values(), strict=True)
    ]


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
