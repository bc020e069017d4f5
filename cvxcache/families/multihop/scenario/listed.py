"""`nodes`, `wired` and `requests`: a network written out in full."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Annotated

import networkx as nx
from pydantic import Field, StrictBool, StrictInt

from cvxcache.core import fields
from cvxcache.core.memory import require_memory
from cvxcache.families.multihop.model.graph import Graph, require_known
from cvxcache.families.multihop.scenario.network import Network, Room, room_of
from cvxcache.schema.tables import Table
from cvxcache.schema.units import Metres, Number, Watts

Name = str | StrictInt
Pair = Annotated[list[Name], Field(min_length=2, max_length=2)]


class NodeTable(Table):
    """A station, a user or an origin."""

    name: Name = Field(description="The node's name.")
    position: Annotated[list[Metres], Field(min_length=2, max_length=2)] | None = Field(
        default=None, description="Metres east and north. Both ends of a wireless link need one."
    )
    cache: Room = Field(default=0, description='The items that it can hold, or their size: "8 MB".')
    power: Annotated[Watts, Field(ge=0)] = Field(default=0.0, description="Its power budget.")
    noise: Annotated[Watts, Field(gt=0)] | None = Field(
        default=None, description="Its noise power, if not the scenario's."
    )
    source: StrictBool | list[Name] = Field(
        default=False, description="True if it always holds every item, or the items that it does."
    )


class WireTable(Table):
    """A link with a fixed delay, in both directions."""

    between: Pair = Field(description="The names of its two ends.")
    delay: Annotated[Number, Field(ge=0)] = Field(description="In channel uses per bit.")


class RequestTable(Table):
    """A stream of requests for one item over one path."""

    item: Name = Field(description="The item's name.")
    rate: Annotated[Number, Field(ge=0)] = Field(default=1.0, description="Requests per unit time.")
    path: list[Name] | None = Field(default=None, description="Nodes from the user to a source.")
    user: Name | None = Field(
        default=None, description="In place of `path`: the node from which to take the shortest."
    )


def listed_network(
    nodes: Sequence[NodeTable],
    wires: Sequence[WireTable],
    wireless: Sequence[Pair] | None,
    requests: Sequence[RequestTable],
) -> Network:
    """Return the graph. Without `wireless`, a node with power can reach any with a position."""
    fields.labels("nodes", [node.name for node in nodes], len(nodes))
    graph: Graph = nx.MultiGraph()
    graph.add_nodes_from(
        (str(node.name), node.model_dump(exclude={"name", "cache"}) | room_of(node.cache))
        for node in nodes
    )

    def link(field: str, names: Sequence[Name], delay: float | None = None) -> None:
        require_known(field, "node", map(str, names), graph)
        for ends in pairwise(map(str, names)):
            if delay is not None or not graph.has_edge(*ends):
                graph.add_edge(*ends, delay=delay)

    for index, wire in enumerate(wires):
        link(f"wired[{index}]", wire.between, wire.delay)
    for index, pair in enumerate(wireless or ()):
        link(f"wireless[{index}]", pair)
    if wireless is None:
        for index, request in enumerate(requests):
            link(f"requests[{index}]", request.path or ())
        if not requests or any(request.path is None for request in requests):
            senders = [node.name for node in nodes if node.power]
            size = 1000 * len(senders) * len(nodes)
            require_memory(size, "a link from every transmitter", "list the links in `wireless`")
            for ends in product(senders, [node.name for node in nodes]):
                link("nodes", ends)
    plain = [node for node in nodes if not (node.source or node.power or node.cache)]
    users = plain or [node for node in nodes if node.source is not True]
    return Network(graph=graph, users=[str(node.name) for node in users])
