"""Collects operations and conditions as a tree is walked, and packs them into a `Program`."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic.layout import Layout
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.operations import Max, Operation
from cvxcache.prototype.symbolic.program import Condition, Node, Program, Relation


@dataclass(frozen=True, eq=False)
class Entry:
    """An operation as it was met, whose outputs are the tape's `columns`."""

    operation: Operation
    arguments: tuple[Linear, ...]
    columns: Array
    depth: int
    source: Any


class Tape:
    """A growing tape, with a range for each of its entries."""

    def __init__(self, layout: Layout, box: tuple[Array, Array] | None = None) -> None:
        self.layout, self.size = layout, layout.size
        self.entries: list[Entry] = []
        self.source: Any = None
        """The expression that is being lowered."""
        self._low, self._high = (x.copy() for x in box or (layout.low, layout.high))
        self._owner = np.full(self.size, -1)
        self._known: dict[Any, Linear] = {}
        self._conditions: list[tuple[Linear, dict[str, Any]]] = []

    def apply(self, operation: Operation, *arguments: Linear, count: int | None = None) -> Linear:
        """Return an operation's outputs: one for each entry, or for each of `count` runs."""
        arguments = tuple(a.compact() for a in arguments)
        count = len(arguments[0]) if count is None else count
        if not count:
            return Linear.of([])
        if all(a.is_constant for a in arguments):
            return Linear.of(operation.value(*(a.constant.reshape(count, -1) for a in arguments)))
        key = operation, count, *(a.key() for a in arguments)
        if key not in self._known:
            owners = {*self._owner[np.concatenate([a.columns for a in arguments])].tolist()} - {-1}
            depth = 1 + max((self.entries[k].depth for k in owners), default=0)
            columns = self._extend(count)
            ranges = [[x.reshape(count, -1) for x in self.interval(a)] for a in arguments]
            low, high = operation.interval(*zip(*ranges, strict=True))
            if isinstance(operation, Max):  # it is at least the mean, which shows that |a| ≥ 0
                width = len(arguments[0]) // count
                low = np.fmax(low, self.interval(arguments[0].summed(width))[0] / width)
            self._low[columns], self._high[columns] = np.fmax(low, -np.inf), np.fmin(high, np.inf)
            self._owner[columns] = len(self.entries)
            self.entries.append(Entry(operation, arguments, columns, depth, self.source))
            self._known[key] = Linear.at(columns)
        return self._known[key]

    def interval(self, form: Linear) -> tuple[Array, Array]:
        """Return the range of each entry of a real vector."""
        return form.compact().interval(self._low, self._high)

    def owners(self, columns: Array) -> Array:
        """Return the index in `entries` of what computes each column; -1 for a variable."""
        return self._owner[columns]

    def require(self, form: Linear, label: str, relation: Relation, **details: Any) -> None:
        """Add a condition. The details are those of `Condition`."""
        self._conditions.append((form.compact(), {"label": label, "relation": relation, **details}))

    def program(self, objective: Linear, sign: int) -> Program:
        """Drop what nothing uses, and merge equal operations of equal depth."""
        top = Linear.stack([(objective * sign).compact(), *(form for form, _ in self._conditions)])
        alive = np.zeros(self.size, dtype=bool)
        alive[top.columns] = True
        groups: dict[Any, list[tuple[int, Array, Linear]]] = defaultdict(list)
        for index, entry in reversed(list(enumerate(self.entries))):
            used, count = alive[entry.columns], len(entry.columns)
            if used.any():
                widths = tuple(len(a) // count for a in entry.arguments)
                form = Linear.weave(entry.arguments, count)[np.repeat(used, sum(widths))]
                alive[form.columns] = True
                groups[entry.depth, entry.operation, widths].insert(
                    0, (index, entry.columns[used], form)
                )
        keys = sorted(groups, key=lambda key: key[0])
        order = np.concatenate(
            [
                np.arange(self.layout.size),
                *(columns for key in keys for _, columns, _ in groups[key]),
            ]
        )
        place = np.zeros(self.size, dtype=np.intp)
        place[order] = np.arange(len(order))

        def moved(form: Linear) -> Linear:
            return Linear(form.rows, place[form.columns], form.values, form.constant)

        nodes, out, row = [], self.layout.size, 0
        for key in keys:
            form = moved(Linear.stack([form for _, _, form in groups[key]]))
            sources = np.concatenate([np.full(len(columns), k) for k, columns, _ in groups[key]])
            spans = slice(out, out := out + len(sources)), slice(row, row := row + len(form))
            nodes.append(Node(key[1], *spans, key[2], form, sources))
        conditions, end = [], row + 1
        for form, details in self._conditions:
            conditions.append(Condition(rows=slice(end, end := end + len(form)), **details))
        return Program(
            layout=self.layout,
            nodes=tuple(nodes),
            rows=Linear.stack([*(node.form for node in nodes), moved(top)]),
            objective=row,
            sign=sign,
            conditions=tuple(conditions),
            low=self._low[order],
            high=self._high[order],
            sources=tuple(entry.source for entry in self.entries),
        )

    def _extend(self, count: int) -> Array:
        start, self.size = self.size, self.size + count
        if self.size > len(self._owner):
            self._low, self._high, self._owner = (
                np.resize(x, 2 * self.size) for x in (self._low, self._high, self._owner)
            )
        return np.arange(start, self.size)
