"""`[topology]`: a wired network from a file."""

import math
from collections.abc import Mapping
from statistics import median
from typing import Annotated, Any

import networkx as nx
from pydantic import Field

from cvxcache.core.errors import InputError, suggest
from cvxcache.families.multihop.model.graph import Graph, require_known
from cvxcache.families.multihop.scenario.network import Network, Room, room_of
from cvxcache.schema.tables import DataFiles, FileName, LinksFormat
from cvxcache.schema.units import Number

_EARTH_KM = 6371.0
_FIBRE_KM_PER_MS = 200.0


class TopologyTable(LinksFormat):
    """Every link is a wire, and each request takes the path of least delay to its source."""

    file: FileName = Field(description="A topology, in any format of the manual's table.")
    delay: Annotated[Number, Field(ge=0)] | str | None = Field(
        default=None,
        description='One delay for all links, the name of an edge attribute, or "distance" for '
        "milliseconds of fibre between the nodes' latitudes and longitudes. By default the "
        "attribute delay, latency or weight, or else 1.",
    )
    cache: Room = Field(
        default=2, description='The items that each node holds, or their size: "8 MB".'
    )
    caches: dict[str, Room] = Field(default={}, description="By name, nodes that differ.")
    sources: list[str | int] | None = Field(
        default=None,
        min_length=1,
        description="Nodes that hold every item. By default each item has one, drawn at random.",
    )
    users: list[str | int] | None = Field(
        default=None,
        min_length=1,
        description="Nodes that make requests. By default all that can reach the sources.",
    )

    def network(self, files: DataFiles) -> Network:
        """Read the graph, and choose its users and sources."""
        read = files.graph("topology.file", self.file, self)
        sources, users = (
            [str(name) for name in names or ()] for names in (self.sources, self.users)
        )
        for key, names in {"caches": self.caches, "sources": sources, "users": users}.items():
            require_known(f"topology.{key}", "node", names, read)
        places = {name: _place(data) for name, data in read.nodes.items()}
        graph: Graph = nx.Graph()
        origins = set(sources)
        for name, place in places.items():
            cache = room_of(self.caches.get(name, self.cache))
            graph.add_node(name, position=place, source=name in origins, **cache)
        delays = self._delays(read, places, files)
        for ends, delay in zip(read.edges(), delays, strict=True):
            graph.add_edge(
                *ends, delay=min(delay, graph.get_edge_data(*ends, {}).get("delay", delay))
            )
        parts = list(nx.connected_components(graph))
        main = max(parts, key=lambda part: (len(part.intersection(users)), len(part)))
        if sources:
            main = set().union(*(part for part in parts if part.intersection(sources)))
        reached = [name for name in graph if name in main]
        if not users and len(reached) < len(graph):
            files.remark(
                f"topology: {len(graph) - len(reached)} of {len(graph)} nodes are cut off from "
                "the sources, and make no requests"
            )
        hosts = [] if sources else reached
        return Network(graph=graph, users=users or reached, hosts=hosts, draws=20)

    def _delays(self, graph: Graph, places: Mapping[str, Any], files: DataFiles) -> list[float]:
        """Return each edge's delay. One that has none takes the median of the others."""
        edges = list(graph.edges(data=True))
        keys = {key.lower(): key for _, _, data in edges for key in data}
        choice = self.delay
        if choice is None:
            choice = next((key for key in ("delay", "latency", "weight") if key in keys), 1.0)
        if not isinstance(choice, str):
            return [choice] * len(edges)
        if choice.lower() in keys:
            found = [_delay(edge, keys[choice.lower()]) for edge in edges]
        elif choice == "distance":
            found = [_fibre(places[first], places[second]) for first, second, _ in edges]
        else:
            remedy = suggest(choice, [*keys.values(), "distance"])
            raise InputError(f"topology.delay: no link has the attribute {choice!r}; {remedy}")
        known = [delay for delay in found if delay is not None]
        if not known:
            raise InputError(
                f"topology.delay: {self.file} gives no link's {choice}; set delay to a number"
            )
        if len(known) < len(found):
            files.remark(
                f"topology: {len(found) - len(known)} of {len(found)} links have no {choice}, "
                f"and take the median delay, {median(known):.3g}"
            )
        typical = median(known)
        return [typical if delay is None else delay for delay in found]


def _delay(edge: tuple[str, str, Mapping[str, Any]], key: str) -> float | None:
    value = edge[2].get(key)
    delay = _number(value)
    if value not in (None, "") and (delay is None or delay < 0):
        raise InputError(
            f"topology.delay: the link {edge[:2]} has {key} {value!r}; it must be a number, at "
            "least 0, or else set delay to a number or another attribute"
        )
    return delay


def _place(data: Mapping[str, Any]) -> tuple[float, float] | None:
    """Return a node's longitude and latitude, if it has both."""
    lower = {key.lower(): value for key, value in data.items()}
    east = _number(lower.get("longitude", lower.get("lon")))
    north = _number(lower.get("latitude", lower.get("lat")))
    return None if east is None or north is None else (east, north)


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _fibre(start: tuple[float, float] | None, end: tuple[float, float] | None) -> float | None:
    """Return the milliseconds that light in fibre takes along the great circle."""
    if start is None or end is None:
        return None
    east, north, far_east, far_north = map(math.radians, (*start, *end))
    across = math.cos(north) * math.cos(far_north) * math.sin((far_east - east) / 2) ** 2
    haversine = min(max(math.sin((far_north - north) / 2) ** 2 + across, 0), 1)
    return 2 * _EARTH_KM * math.asin(math.sqrt(haversine)) / _FIBRE_KM_PER_MS
