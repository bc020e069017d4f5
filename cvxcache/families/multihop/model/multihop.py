"""The `multihop` problem: which items each node caches, and each wireless link's power."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from types import MappingProxyType
from typing import Any, Self

import networkx as nx
import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point
from cvxcache.families.multihop.model.graph import Graph, checked_graph, is_list, require_known
from cvxcache.families.multihop.model.paths import Link, Paths
from cvxcache.families.multihop.model.radio import Powered, Radio, delay_at, total_delay
from cvxcache.families.multihop.model.routing import routed
from cvxcache.families.multihop.model.storage import Storage, checked_sizes
from cvxcache.families.multihop.model.stretches import Hops, compile_paths
from cvxcache.families.multihop.model.variables import read_cached, read_powers

_MOST_FLOAT_CELLS = 4_000_000
"""A larger placement of whole items is held in bytes, as merely filling it would take long."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Multihop(Powered):
    """Minimise the total delay D°(X, S) of replies, equations (3) to (8) of Malak et al.

    A point holds `cached` (X: `nodes` × `catalogue`) and `powers` (S: one for each link in
    `wireless`). A result gives both by name.

    Parameters
    ----------
    graph
        Any NetworkX graph; names become text. A node may have `cache` (c_v, in items), `power`
        (ŝ_v, its budget), `position` (or `pos`), `noise`, and `source` (True, or the items that
        it always holds). An edge with a `delay` is wired, and any other is wireless. A directed
        edge points the way that replies run.
    requests
        Mappings of `item`, `rate` (λ, by default 1), and either `path`, from the user to a
        source, or `user`, for the path of least delay in an otherwise silent network.
    path_loss_exponent, noise
        n, and N_u at each node that has no `noise` of its own.
    items
        The catalogue. By default the requested items, in order of first appearance.
    stream
        A log for `lru`, `lfu` and `fifo` to replay: indices of `requests`, in time order.
    sizes
        Each item's size, by name or in the catalogue's order. A node with `storage`, in the same
        unit, in place of `cache` holds whole items whose sizes sum to at most that.
    delay_by_size
        Multiply each reply's delay by its item's size.
    """

    graph: Graph
    requests: Sequence[Mapping[str, Any]]
    path_loss_exponent: float = 3.7
    noise: float = 1.0
    items: Sequence[Any] | None = None
    stream: Array | None = None
    sizes: Mapping[Any, float] | Array | None = None
    delay_by_size: bool = False

    nodes: tuple[str, ...] = field(init=False)
    catalogue: tuple[str, ...] = field(init=False)
    wireless: tuple[Link, ...] = field(init=False)
    """The (from, to) pairs that replies cross by radio."""
    wired: tuple[Link, ...] = field(init=False)
    wire_delays: Array = field(init=False)
    loads: Array = field(init=False)
    """The traffic that each request puts on a link: its rate, times its size if that counts."""
    storage: Storage = field(init=False)
    paths: Paths = field(init=False)
    radio: Radio = field(init=False)

    name = "multihop"
    quantity = "total delay"
    axes = MappingProxyType({"cached": ("nodes", "items")})
    records = MappingProxyType({"powers": ("from", "to", "power")})

    def __post_init__(self) -> None:
        exponent = fields.number("path_loss_exponent", self.path_loss_exponent, above=2)
        noise = fields.number("noise", self.noise, above=0)
        graph = checked_graph(self.graph)
        requests = routed(graph, self.requests, exponent, noise)
        nodes, catalogue = tuple(graph), _catalogue(self.items, requests)
        require_memory(
            64 * len(nodes) * len(catalogue),
            f"placing {len(catalogue):,} items on {len(nodes):,} nodes",
            "use fewer items",
        )
        sizes = checked_sizes(self.sizes, catalogue)
        storage, hops = Storage.of(graph, sizes, len(catalogue)), Hops.of(requests, nodes)
        links = [(nodes[sender], nodes[receiver]) for sender, receiver in hops.links.tolist()]
        delays = np.array([graph.get_edge_data(*link).get("delay", -1.0) for link in links])
        wireless, wired = (tuple(compress(links, mask)) for mask in (delays < 0, delays >= 0))
        hops = hops.with_links(np.argsort(delays >= 0, kind="stable"))
        item_at = {name: k for k, name in enumerate(catalogue)}
        item = np.array([item_at[request["item"]] for request in requests])
        loads = np.array([request["rate"] for request in requests])
        if not isinstance(self.delay_by_size, bool | np.bool_):
            raise InputError(f"delay_by_size: expected True or False, got {self.delay_by_size!r}")
        if self.delay_by_size:
            if sizes is None:
                raise InputError("delay_by_size: the items have no sizes; give them, or drop it")
            loads *= sizes[item]
        stream = self.stream
        if stream is not None:
            last = len(requests) - 1
            stream = fields.array("stream", stream, (None,), least=0, most=last, dtype=int)
            if not stream.size:
                raise InputError("stream: is empty; give at least one request, or no stream")
        fields.freeze(self, graph=graph, requests=requests, items=catalogue, stream=stream)
        fields.freeze(self, path_loss_exponent=exponent, noise=noise, sizes=sizes)
        fields.freeze(
            self,
            nodes=nodes,
            catalogue=catalogue,
            wireless=wireless,
            wired=wired,
            wire_delays=delays[delays >= 0],
            paths=compile_paths(hops, item, loads, storage),
            storage=storage,
            loads=loads,
            radio=Radio.of(graph, wireless, exponent, noise),
        )

    def __repr__(self) -> str:
        return (
            f"Multihop({len(self.nodes)} nodes, {len(self.wireless)} wireless and {len(self.wired)}"
            f" wired links, {len(self.catalogue)} items, {len(self.requests)} requests)"
        )

    def traffic(self, point: Point) -> Array:
        """Return the rate of replies over each link of `wireless`, then of `wired`."""
        return self.paths.traffic(self.paths.held(point["cached"]))

    def link_prices(self, point: Point) -> Array:
        """Return the delay of each link of `wireless`, then of `wired`, as a caching step sees it.

        A silent link has the delay that an equal share of power would give it, so that a later
        placement can bring it back.
        """
        powers, radio = point["powers"], self.radio
        usable = np.where(powers > 0, powers, radio.equal_shares())
        sinr = radio.direct * usable / radio.interference(powers)
        return np.append(delay_at(sinr), self.wire_delays)

    def load(self, point: Point) -> tuple[Array, float]:
        """Return each wireless link's traffic, and the delay that the wires add."""
        by_radio, by_wire = np.split(self.traffic(point), [len(self.wireless)])
        return by_radio, float(by_wire @ self.wire_delays)

    def relaxed_delay(self, point: Point) -> float:
        """Return D(Y, S), equation (14): at most the objective, and equal to it for whole items."""
        traffic = self.paths.relaxed_traffic(self.paths.held(point["cached"]))
        return total_delay(traffic, np.append(self.radio.delays(point["powers"]), self.wire_delays))

    def placement(self, held: Array) -> Array:
        """Return the array `cached` that has `held` in the slots of `paths`."""
        shape = self.shapes()["cached"]
        compact = math.prod(shape) > _MOST_FLOAT_CELLS and not np.any(held % 1)
        cached = np.zeros(shape, np.int8 if compact else float)
        cached[self.paths.node, self.paths.item] = held
        return cached

    def usable(self, held: Array, powers: Array) -> Point:
        """Return the point of these slots and powers, with power for any silent link it needs."""
        traffic = self.paths.traffic(held)[: powers.size]
        return {"cached": self.placement(held), "powers": self.radio.revived(powers, traffic)}

    def violations(self, point: Point) -> dict[str, float]:
        """Return the violations of (7) and (8)."""
        return self.storage.violations(point["cached"]) | super().violations(point)

    def start(self, rng: np.random.Generator | None = None) -> Point:
        """Return the paper's start, empty caches and equal shares of power, or a random one."""
        paths = self.paths
        held = np.zeros(paths.node.size)
        if rng is not None:
            held = paths.shelves.greedily(rng.random(held.size) * paths.size)
        return {"cached": self.placement(held), **super().start(rng)}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shapes of `cached` and `powers`."""
        return {"cached": (len(self.nodes), len(self.catalogue))} | super().shapes()

    def metrics(self, point: Point) -> dict[str, Any]:
        """Return the delay of a mean request, the wires' part of the total, and the power used."""
        rate = sum(request["rate"] for request in self.requests)
        return {
            "mean_delay": self.objective(point) / rate if rate else 0.0,
            "wired_delay": self.load(point)[1],
            "total_power": float(point["powers"].sum()),
        }

    def names(self) -> dict[str, Sequence[str]]:
        """Return the nodes and items, and those nodes that have a capacity or a budget."""
        return {
            "nodes": self.nodes,
            "items": self.catalogue,
            "caches": list(compress(self.nodes, self.storage.capacity)),
            "transmitters": list(dict.fromkeys(sender for sender, _ in self.wireless)),
        }

    def encode(self, point: Point) -> dict[str, Any]:
        """Return the items of each cache, and the power of each wireless link, by name."""
        held = np.divmod(np.flatnonzero(point["cached"] > 0.5), len(self.catalogue))
        listed = np.union1d(held[0], np.flatnonzero(self.storage.capacity))
        cached: dict[str, list[str]] = {self.nodes[node]: [] for node in listed}
        for node, item in zip(*held, strict=True):
            cached[self.nodes[node]].append(self.catalogue[item])
        powers = [
            {"from": sender, "to": receiver, "power": float(power)}
            for (sender, receiver), power in zip(self.wireless, point["powers"], strict=True)
        ]
        return {"cached": cached, "powers": powers}

    def decode(self, variables: Mapping[str, Any]) -> Point:
        """Return variables, given by name or as arrays, as a point."""
        return {
            "cached": read_cached(self.graph, self.catalogue, variables.get("cached")),
            "powers": read_powers(self.graph, self.wireless, variables.get("powers")),
        }

    def to_data(self) -> dict[str, Any]:
        """Return the model's fields, with the graph as lists."""
        graph = {
            "directed": self.graph.is_directed(),
            "nodes": list(self.graph.nodes(data=True)),
            "edges": list(self.graph.edges(data=True)),
        }
        return super().to_data() | {"graph": graph}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        """Rebuild a model from `to_data`."""
        saved = data["graph"]
        graph: Graph = nx.DiGraph() if saved["directed"] else nx.Graph()
        graph.add_nodes_from(map(tuple, saved["nodes"]))
        graph.add_edges_from(map(tuple, saved["edges"]))
        return super().from_data({**data, "graph": graph})


def _catalogue(items: Any, requests: Sequence[Mapping[str, Any]]) -> tuple[str, ...]:
    requested = tuple(dict.fromkeys(request["item"] for request in requests))
    if items is None:
        return requested
    if not is_list(items):
        raise InputError(f"items: expected a list of names, got {items!r}")
    names = list(map(str, items))
    fields.labels("items", names, len(names))
    require_known("requests", "item", requested, dict.fromkeys(names))
    return tuple(names)
