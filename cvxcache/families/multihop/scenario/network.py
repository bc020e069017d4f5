"""What each way of stating a network gives to the demand."""

from dataclasses import dataclass, field

from cvxcache.families.multihop.model.graph import Graph


@dataclass(frozen=True, kw_only=True)
class Network:
    """A graph and its users.

    Attributes
    ----------
    routes
        The path of each user that has a fixed one.
    hosts
        Where no node is a source: the nodes among which each item's source is drawn.
    draws
        The usual number of requests for each user.
    """

    graph: Graph
    users: list[str]
    routes: dict[str, list[str]] = field(default_factory=dict)
    hosts: list[str] = field(default_factory=list)
    draws: int = 1
