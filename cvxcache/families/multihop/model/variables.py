"""Reported variables, which go by name, as the arrays of a point."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.families.multihop.model.graph import Graph, is_list, require_known, sources_of
from cvxcache.families.multihop.model.paths import Link


def read_cached(graph: Graph, catalogue: Sequence[str], given: Any) -> Array:
    """Read item names by node, or a (node, item) array. A source's own items take no room."""
    shape = len(graph), len(catalogue)
    if given is None:
        raise InputError(f"cached: missing; expected item names by node, or shape {shape}")
    if not isinstance(given, Mapping):
        return fields.array("cached", given, shape)
    rows, columns = ({name: k for k, name in enumerate(x)} for x in (graph, catalogue))
    sources = sources_of(graph, catalogue)
    cached = np.zeros(shape)
    require_known("cached", "node", map(str, given), rows)
    for key, listed in given.items():
        node = str(key)
        if not is_list(listed):
            raise InputError(f"cached[{node!r}]: expected a list of item names, got {listed!r}")
        items = list(map(str, listed))
        require_known(f"cached[{node!r}]", "item", items, columns)
        cached[rows[node], [columns[item] for item in items if node not in sources[item]]] = 1
    return cached


def read_powers(graph: Graph, wireless: Sequence[Link], given: Any) -> Array:
    """Read entries of `from`, `to` and `power`, or an array. A link left out is silent."""
    links = {link: k for k, link in enumerate(wireless)}
    expected = "a list of entries with from, to and power"
    if not is_list(given) or (isinstance(given, np.ndarray) and not given.ndim):
        if given is None and not links:
            return np.zeros(0)
        found = "missing; " if given is None else ""
        raise InputError(f"powers: {found}expected {expected}, or shape ({len(links)},)")
    entries = list(given)
    if entries and not any(isinstance(entry, Mapping) for entry in entries):
        return fields.array("powers", entries, (len(links),))
    powers, seen = np.zeros(len(links)), set()
    for index, entry in enumerate(entries):
        field = f"powers[{index}]"
        if not isinstance(entry, Mapping) or not {"from", "to", "power"} <= set(entry):
            raise InputError(f"{field}: expected from, to and power")
        link = str(entry["from"]), str(entry["to"])
        require_known(field, "node", link, graph)
        power = fields.number(f"{field}.power", entry["power"])
        if link in seen:
            raise InputError(f"{field}: the link {link} is listed twice; give it one power")
        seen.add(link)
        if link in links:
            powers[links[link]] = power
        elif power:
            raise InputError(
                f"{field}: no reply crosses a wireless link from {link[0]!r} to {link[1]!r}; "
                "replies run from the source towards the user, and only their links carry power"
            )
    return powers
