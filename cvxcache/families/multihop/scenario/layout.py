"""`[layout]`: stations and users on a plane, generated as in the paper or read from files."""

from collections.abc import Sequence
from typing import Annotated, Any

import networkx as nx
import numpy as np
from pydantic import Field
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.families.multihop.model.graph import Graph, require_known
from cvxcache.families.multihop.scenario.network import Network, Room, room_of
from cvxcache.schema.tables import DataFiles, FileName, PositionsTable, Table
from cvxcache.schema.units import Count, Metres, Number, Watts

_ORIGIN = "origin"
Points = tuple[list[str], Array]


class LayoutTable(Table):
    """Each user asks its nearest station, which relays by least Σ distance^n to a backhaul."""

    stations: Count | FileName | PositionsTable = Field(
        default=4,
        description="A file of positions, or the number of small cells to place by Lloyd's "
        "algorithm round a macro station at the centre.",
    )
    users: Annotated[Count, Field(ge=1)] | FileName | PositionsTable = Field(
        default=30, description="A file of positions, or the number to drop uniformly in the cell."
    )
    radius: Annotated[Metres, Field(gt=0)] | None = Field(
        default=None,
        description="The radius of the cell. By default 5, or out to the farthest position read.",
    )
    macros: list[str | int] | None = Field(
        default=None,
        min_length=1,
        description="The names of the macro stations. By default the one nearest the centre.",
    )
    cache: Room = Field(
        default=2, description='The items that a small cell holds, or their size: "8 MB".'
    )
    macro_cache: Room | None = Field(
        default=None, description="The same for a macro. By default twice `cache`."
    )
    power: Annotated[Watts, Field(gt=0)] = Field(
        default=100.0, description="The power budget of a small cell."
    )
    macro_power: Annotated[Watts, Field(gt=0)] | None = Field(
        default=None, description="The power budget of a macro. By default `power`."
    )
    backhaul: Annotated[Number, Field(ge=0)] = Field(
        default=0.678, description="The delay of a macro's wire to the origin."
    )
    small_backhaul: Annotated[Number, Field(ge=0)] | None = Field(
        default=None,
        description="The delay of a small cell's own wire. Without one it relays by radio.",
    )

    def network(self, files: DataFiles, exponent: float, rng: np.random.Generator) -> Network:
        """Place the stations and users, and route each user to the origin."""
        (stations, sites), (users, spots), centre = self._positions(files, rng)
        macros = [stations[np.hypot(*(sites - centre).T).argmin()]]
        if self.macros is not None:
            macros = list(map(str, self.macros))
            require_known("layout.macros", "station", macros, stations)
        graph: Graph = nx.DiGraph()
        graph.add_node(_ORIGIN, source=True)
        for name, site in zip(stations, sites, strict=True):
            cache, power, delay = room_of(self.cache), self.power, self.small_backhaul
            if name in macros:
                cache = (
                    room_of(self.cache, 2)
                    if self.macro_cache is None
                    else room_of(self.macro_cache)
                )
                power, delay = self.macro_power or power, self.backhaul
            graph.add_node(name, position=site, power=power, **cache)
            if delay is not None:
                graph.add_edge(_ORIGIN, name, delay=delay)
        gateways = [k for k, name in enumerate(stations) if graph.has_edge(_ORIGIN, name)]
        distance = np.maximum(cdist(sites, sites), 1.0)
        cost = sparse.csr_array((distance / distance.max()) ** exponent)
        _, towards, _ = dijkstra(cost, indices=gateways, min_only=True, return_predecessors=True)
        routes = {}
        for user, spot, station in zip(users, spots, KDTree(sites).query(spots)[1], strict=True):
            graph.add_node(user, position=spot)
            routes[user] = [user]
            while station >= 0:
                graph.add_edge(stations[station], routes[user][-1])
                routes[user].append(stations[station])
                station = towards[station]
            routes[user].append(_ORIGIN)
        return Network(graph=graph, users=users, routes=routes)

    def _positions(
        self, files: DataFiles, rng: np.random.Generator
    ) -> tuple[Points, Points, Array]:
        """Return the stations, the users and the centre of the cell."""
        given = {"layout.stations": self.stations, "layout.users": self.users}
        tables = {
            key: PositionsTable(file=value) if isinstance(value, str) else value
            for key, value in given.items()
            if not isinstance(value, int)
        }
        read = files.positions(**tables) if tables else {}
        counts = [len(read[key][1]) if key in read else value for key, value in given.items()]
        cells, people = (count for count in counts if isinstance(count, int))
        size = (cells + 1) * (40 * cells + 32 * people) + 3000 * people
        require_memory(size, f"a layout of {cells:,} stations and {people:,} users", "use fewer")
        centre, radius = np.zeros(2), 5.0
        if read:
            known = next(iter(read.values()))[1]
            centre = known.mean(axis=0)
            radius = np.hypot(*(known - centre).T).max()
        radius = self.radius or radius
        if "layout.stations" not in read:
            names = ["mc", *(f"sc{k + 1}" for k in range(cells))]
            read["layout.stations"] = names, centre + radius * lloyd(cells)
        if "layout.users" not in read:
            spots = _polar(np.sqrt(rng.random(people)), rng.random(people))
            read["layout.users"] = None, centre + radius * spots
        stations, users = _named(*read["layout.stations"], "s"), _named(*read["layout.users"], "u")
        for name in sorted({_ORIGIN, *stations[0]} & {*users[0]} | {_ORIGIN} & {*stations[0]}):
            files.remark(f"layout: two nodes are named {name!r}, so names start with their kind")
            stations = [f"station {name}" for name in stations[0]], stations[1]
            users = [f"user {name}" for name in users[0]], users[1]
            break
        return stations, users, centre


def lloyd(count: int) -> Array:
    """Return the centre of the unit disc, and `count` points, each at the centroid of its region.

    Lloyd's algorithm runs on an even spiral of samples. The centre keeps a region and stays put.
    """
    samples = _spiral(max(4000, 50 * count))
    sites = np.vstack([(0.0, 0.0), _spiral(count + 1)[1:]])
    for _ in range(200):
        region = KDTree(sites).query(samples)[1]
        sizes = np.bincount(region, minlength=count + 1)
        sums = np.column_stack([np.bincount(region, axis, count + 1) for axis in samples.T])
        moved = np.where(sizes[:, None] > 0, sums / np.maximum(sizes, 1)[:, None], sites)
        if np.array_equal(moved[1:], sites[1:]):
            break
        sites[1:] = moved[1:]
    return sites


def _spiral(count: int) -> Array:
    steps = np.arange(count) + 0.5
    return _polar(np.sqrt(steps / count), steps * (np.sqrt(5) - 1) / 2)


def _polar(radii: Array, turns: Array) -> Array:
    return radii[:, None] * np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])


def _named(names: Sequence[Any] | None, points: Array, prefix: str) -> Points:
    return list(names or (f"{prefix}{k + 1}" for k in range(len(points)))), points
