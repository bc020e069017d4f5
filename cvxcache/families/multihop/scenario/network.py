"""What each way of stating a network gives to the demand."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

from cvxcache.families.multihop.model.graph import Graph
from cvxcache.schema.units import SIZE, Count


def _count_or_size(value: object, as_count: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and SIZE.parse(value) < 0:
        raise ValueError(f"must not be negative, got {value!r}")
    return value if isinstance(value, str) else as_count(value)


Room = Annotated[Count, WrapValidator(_count_or_size), PlainSerializer(lambda value: value)]
"""A number of items, or text with a unit of size, which is kept as it was written."""


def room_of(cache: int | str, times: int = 1) -> dict[str, float]:
    """Return the attribute of a node that has `times` this room."""
    return (
        {"storage": times * SIZE.parse(cache)}
        if isinstance(cache, str)
        else {"cache": times * cache}
    )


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
