"""The top level of a `multihop` scenario, and the demand drawn from `[popularity]`."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from cvxcache.blocks.popularity import Demand
from cvxcache.core.errors import InputError
from cvxcache.core.memory import require_memory
from cvxcache.families.multihop.model import Multihop
from cvxcache.families.multihop.scenario.layout import LayoutTable
from cvxcache.families.multihop.scenario.listed import (
    Name,
    NodeTable,
    Pair,
    RequestTable,
    WireTable,
    listed_network,
)
from cvxcache.families.multihop.scenario.network import Network
from cvxcache.families.multihop.scenario.topology import TopologyTable
from cvxcache.schema.tables import DataFiles, PopularityTable, Scenario, Table
from cvxcache.schema.units import Bits, Count, Number, Watts

_WHOLE_CATALOGUE = 2000
"""A larger catalogue keeps only its requested items, as a placement is a dense array."""


class DemandTable(Table):
    """How requests are made from `[popularity]`."""

    requests: Annotated[Count, Field(ge=1)] | None = Field(
        default=None,
        description="How many to draw, for the users in turn. By default one for each user, or 20 "
        "in a topology; and a log is kept whole, with each of its requests at a random user.",
    )
    rate: Annotated[Number, Field(gt=0)] = Field(default=1.0, description="The rate of each.")


class MultihopScenario(Scenario):
    """One of `nodes`, `[layout]` and `[topology]`, with `requests` or `[popularity]`."""

    path_loss_exponent: Annotated[Number, Field(gt=2)] = Field(
        default=3.7, description="n, in the gain min(1, distance^-n)."
    )
    noise: Annotated[Watts, Field(gt=0)] = Field(
        default=1.0, description="The noise power at each receiver."
    )
    seed: Count = Field(default=0, description="Seeds the users' positions, sources and demand.")
    nodes: list[NodeTable] | None = Field(default=None, description="The nodes, listed.")
    wired: list[WireTable] = Field(default=[], description="The wires between listed nodes.")
    wireless: list[Pair] | None = Field(
        default=None, description="Pairs of listed nodes that may use radio. By default any."
    )
    layout: LayoutTable | None = Field(default=None, description="Stations and users on a plane.")
    topology: TopologyTable | None = Field(default=None, description="A wired network's file.")
    requests: list[RequestTable] | None = Field(default=None, description="The requests, listed.")
    items: list[Name] | None = Field(
        default=None, description="The catalogue of listed requests. By default what they ask for."
    )
    sizes: dict[str, Annotated[Bits, Field(ge=0)]] | None = Field(
        default=None, description='By name, the sizes of the items of listed requests: "2 MB".'
    )
    delay_by_size: StrictBool = Field(
        default=False, description="Multiply each reply's delay by its item's size in bits."
    )
    popularity: PopularityTable | None = Field(
        default=None, description="The items from which requests are drawn."
    )
    demand: DemandTable | None = Field(default=None, description="How they are drawn.")

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        given = self.model_dump(exclude_defaults=True)
        for choices in (("nodes", "layout", "topology"), ("requests", "popularity")):
            if sum(key in given for key in choices) != 1:
                raise ValueError(f"give exactly one of {', '.join(f'`{k}`' for k in choices)}")
        needs = {
            "wired": "nodes",
            "wireless": "nodes",
            "items": "requests",
            "sizes": "requests",
            "demand": "popularity",
        }
        for key, other in needs.items():
            if key in given and other not in given:
                raise ValueError(f"{key}: goes only with `{other}`; remove it")
        return self

    def build(self, files: DataFiles) -> Multihop:
        """Return the model that the scenario states."""
        placing, hosting, asking = np.random.default_rng(self.seed).spawn(3)
        if self.layout is not None:
            network = self.layout.network(files, self.path_loss_exponent, placing)
        elif self.topology is not None:
            network = self.topology.network(files)
        else:
            listed = self.nodes or (), self.wired, self.wireless, self.requests or ()
            network = listed_network(*listed)
        sized = self.delay_by_size or any(
            "storage" in data for data in network.graph.nodes.values()
        )
        self._check_sizes(sized, files)
        if self.popularity is None:
            requests = [request.model_dump(exclude_none=True) for request in self.requests or ()]
            items, stream, sizes = self.items, None, self.sizes
        else:
            table = self.demand or DemandTable()
            demand = files.demand(self.popularity, sizes=sized, stream=table.requests is None)
            requests, names, stream = _drawn(network, demand, table, asking, files)
            items, known = list(names.values()), demand.sizes if sized else None
            sizes = None if known is None else {str(name): known[k] for k, name in names.items()}
        for request in requests:
            if "path" not in request and str(request.get("user")) in network.routes:
                request["path"] = network.routes[str(request.pop("user"))]
        if network.hosts:
            for item in items or dict.fromkeys(request["item"] for request in requests):
                host = network.graph.nodes[network.hosts[hosting.integers(len(network.hosts))]]
                host["source"] = host["source"] or []
                host["source"].append(item)
        return Multihop(
            graph=network.graph,
            requests=requests,
            path_loss_exponent=self.path_loss_exponent,
            noise=self.noise,
            items=items,
            stream=stream,
            sizes=sizes,
            delay_by_size=self.delay_by_size,
        )

    def _check_sizes(self, needed: bool, files: DataFiles) -> None:
        key = "sizes" if self.popularity is None else "popularity.size"
        if needed and self.popularity is None and self.sizes is None:
            raise InputError(
                "sizes: missing; a cache with a unit, or delay_by_size, needs each item's size, "
                'as in sizes = { news = "2 MB" }'
            )
        if not needed and (self.popularity.size if self.popularity else self.sizes) is not None:
            files.remark(
                f'{key} is not used, as every cache counts items; give a cache a unit, as in "8 MB"'
            )


def _drawn(
    network: Network, demand: Demand, table: DemandTable, rng: np.random.Generator, files: DataFiles
) -> tuple[list[dict[str, Any]], dict[int, Name], Any]:
    """Return the distinct requests, the items kept, and any log as indices of those requests."""
    users, size = len(network.users), demand.popularity.size
    if not users:
        raise InputError("nodes: there is no user to make requests; add a node that is no source")
    if demand.stream is None:
        count = table.requests or network.draws * users
        require_memory(100 * count, f"drawing {count:,} requests", "lower demand.requests")
        user, item = np.arange(count) % users, rng.choice(size, count, p=demand.popularity)
    else:
        user, item = rng.integers(users, size=demand.stream.size), demand.stream
    pairs, stream, counts = np.unique(user * size + item, return_inverse=True, return_counts=True)
    require_memory(2000 * pairs.size, f"{pairs.size:,} distinct requests", "set demand.requests")
    kept = np.arange(size) if size <= _WHOLE_CATALOGUE else np.unique(item)
    if kept.size < size:
        files.remark(f"popularity: {size - kept.size:,} items that no request drew are left out")
    names: dict[int, Name] = {
        k: demand.names[k] if demand.names else f"f{k + 1}" for k in kept.tolist()
    }
    requests = [
        {
            "item": names[pair % size],
            "rate": table.rate * count,
            "user": network.users[pair // size],
        }
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True)
    ]
    return requests, names, None if demand.stream is None else stream
