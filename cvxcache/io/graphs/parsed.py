"""What the reader of every topology format returns."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

from cvxcache.core.errors import InputError

Link = tuple[Any, Any, dict[str, Any]]


@dataclass(frozen=True)
class Parsed:
    """Each node's attributes by its id, and the links. `directed` ones may be listed both ways."""

    nodes: dict[Any, dict[str, Any]]
    links: list[Link]
    directed: bool = False
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of_links(cls, links: list[Link]) -> Self:
        """Return the topology of a format that lists no nodes."""
        return cls({end: {} for link in links for end in link[:2]}, links, directed=True)

    def add_node(self, node: Any, attributes: dict[str, Any]) -> None:
        """Add a node, which must be new."""
        if node in self.nodes:
            raise InputError(f"lists the node {str(node)[:60]!r} twice; give each its own id")
        self.nodes[node] = attributes


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever a parser raises into an `InputError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # NetworkX raises a dozen types on a damaged file
        raise InputError(f"is not valid {kind} ({str(error)[:200]})") from None


def refuse_entities(xml: str) -> None:
    """Refuse XML that could expand without limit."""
    if "<!ENTITY" in xml:
        raise InputError("declares XML entities, which are not read; remove its DOCTYPE")


def number(text: str) -> float:
    """Return a field as a finite number."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{text[:60]!r} is not a finite number; correct it")
