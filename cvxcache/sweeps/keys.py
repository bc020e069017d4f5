"""Scenario keys such as `tiers[0].cache`, and how a sweep sets them."""

import re
from collections.abc import Iterator
from copy import deepcopy
from itertools import pairwise
from typing import Any

from cvxcache.core.errors import InputError, suggest

_KEY = re.compile(r"[^.\[\]]+(\.[^.\[\]]+|\[[^\[\]]+\])*")
_STEP = re.compile(r"\[([^\[\]]+)\]|([^.\[\]]+)")


def assign(table: dict[str, Any], key: str, value: Any) -> None:
    """Set every place in a scenario that `key` names. None removes it."""
    if not _KEY.fullmatch(key):
        raise InputError(f"{key}: expected a key such as popularity.zipf or tiers[0].cache")
    steps = [(bracketed or dotted, bool(bracketed)) for bracketed, dotted in _STEP.findall(key)]
    nodes: list[Any] = [table]
    for (step, _), (_, indexed) in pairwise(steps):
        for node in nodes:
            if isinstance(node, dict) and step not in node:
                if indexed:
                    raise InputError(f"{key}: the scenario has no {step!r}; {suggest(step, node)}")
                node[step] = {}
        nodes = [node[place] for node in nodes for place in _places(key, node, step)]
    for node in nodes:
        for place in reversed(_places(key, node, steps[-1][0])):
            if value is not None:
                node[place] = deepcopy(value)
            elif isinstance(node, list) or place in node:
                del node[place]


def seed_tables(checked: Any, written: Any) -> Iterator[dict[str, Any]]:
    """Yield each table of a scenario that takes a `seed`, whether or not one is written.

    `checked` is the same scenario, validated.
    """
    if isinstance(written, list) and isinstance(checked, list | tuple):
        for pair in zip(checked, written, strict=False):
            yield from seed_tables(*pair)
    elif isinstance(written, dict):
        fields = getattr(type(checked), "model_fields", ())
        for name in fields:
            yield from seed_tables(getattr(checked, name), written.get(name))
        if "seed" in fields:
            yield written


def _places(key: str, node: Any, step: str) -> list[Any]:
    """Return the keys or indices of `node` that one step selects."""
    if isinstance(node, dict):
        return [step]
    if not isinstance(node, list):
        raise InputError(f"{key}: {node!r} is a single value, so it has no {step!r}")
    if re.fullmatch(r"-?[0-9]{1,18}", step):
        if not -len(node) <= int(step) < len(node):
            raise InputError(f"{key}: there are only {len(node)} entries, counted from 0")
        return [int(step)]
    names = [str(entry.get("name", "")) if isinstance(entry, dict) else "" for entry in node]
    pattern = re.compile(".*".join(map(re.escape, step.split("*"))))
    found = [index for index, name in enumerate(names) if pattern.fullmatch(name)]
    if not found:
        remedy = suggest(step, filter(None, names))
        if not remedy.endswith("?"):
            remedy = "choose by index, name or *, as in tiers[0].cache or tiers[*].cache"
        raise InputError(f"{key}: no entry is named {step!r}; {remedy}")
    return found
