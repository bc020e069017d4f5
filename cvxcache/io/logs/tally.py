"""Running totals for each item of a log, in memory that grows with the distinct items only."""

from collections import defaultdict
from itertools import count
from typing import Literal

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory

SizeRule = Literal["largest", "smallest", "mean", "first", "last"]

_BYTES_AN_ITEM = 400
_BLANK = {
    "count": 0.0,
    "time": np.inf,  # of the item's earliest row,
    "row": 0.0,  # and which row that is
    "largest": -np.inf,
    "smallest": np.inf,
    "size": 0.0,  # the first, the last, or the sum for a mean,
    "size_key": np.inf,  # and the time that chose it,
    "sized": 0.0,  # and how many rows had one
}


class Tally:
    """Each item's requests, first appearance and size. Items are numbered as they are met."""

    def __init__(self, rule: SizeRule) -> None:
        self._rule = rule
        self._numbers: defaultdict[str, int] = defaultdict(count().__next__)
        self._totals = {name: np.empty(0) for name in _BLANK}
        self._characters = 0
        self.rows = 0

    def add(self, items: list[str], times: Array, counts: Array, sizes: Array | None) -> Array:
        """Add a batch of rows, and return each row's item number. An unknown size is NaN."""
        known = len(self._numbers)
        numbers = np.fromiter(map(self._numbers.__getitem__, items), np.intp, len(items))
        self._characters += sum(len(items[at]) for at in np.flatnonzero(numbers >= known).tolist())
        self._make_room()
        totals = self._totals
        np.add.at(totals["count"], numbers, counts)
        rows = np.arange(self.rows, self.rows + len(items), dtype=float)
        _keep_least(totals["time"], totals["row"], numbers, times, rows)
        if sizes is not None:
            given = ~np.isnan(sizes)
            self._add_sizes(numbers[given], times[given], sizes[given])
        self.rows += len(items)
        return numbers

    def names(self) -> list[str]:
        """Return each item's name."""
        return list(self._numbers)

    def counts(self) -> Array:
        """Return each item's requests."""
        return self._total("count")

    def order(self, *, by_time: bool) -> Array:
        """Return the items by first appearance: in time, or else in the file."""
        if not by_time:
            return np.arange(len(self._numbers))
        return np.lexsort((self._total("row"), self._total("time")))

    def sizes(self) -> Array:
        """Return each item's size under the rule, and NaN where no row gave one."""
        sized = self._total("sized")
        sizes = self._total(self._rule if self._rule in ("largest", "smallest") else "size")
        divisor = np.maximum(sized, 1) if self._rule == "mean" else 1
        return np.where(sized > 0, sizes / divisor, np.nan)

    def resized(self) -> int:
        """Return how many items were seen with several sizes."""
        return int((self._total("largest") > self._total("smallest")).sum())

    def _total(self, name: str) -> Array:
        return self._totals[name][: len(self._numbers)]

    def _make_room(self) -> None:
        items, room = len(self._numbers), len(self._totals["count"])
        require_memory(
            _BYTES_AN_ITEM * items + self._characters,
            f"{items:,} distinct items",
            "check that `item` is the right column, or use part of the log",
        )
        if items > room:
            for name, blank in _BLANK.items():
                more = np.full(items + items // 2 - room, blank)
                self._totals[name] = np.concatenate([self._totals[name], more])

    def _add_sizes(self, numbers: Array, times: Array, sizes: Array) -> None:
        totals = self._totals
        np.add.at(totals["sized"], numbers, 1.0)
        np.maximum.at(totals["largest"], numbers, sizes)
        np.minimum.at(totals["smallest"], numbers, sizes)
        if self._rule == "mean":
            np.add.at(totals["size"], numbers, sizes)
        elif self._rule == "first":
            _keep_least(totals["size_key"], totals["size"], numbers, times, sizes)
        elif self._rule == "last":
            _keep_least(totals["size_key"], totals["size"], numbers, -times, sizes, later=True)


def _keep_least(
    least: Array, kept: Array, numbers: Array, keys: Array, values: Array, *, later: bool = False
) -> None:
    """Keep, for each item, the value of its row of least key. Ties go to the earlier or `later`."""
    before = least[numbers]
    np.minimum.at(least, numbers, keys)
    winners = np.flatnonzero((keys == least[numbers]) & (later | (keys < before)))
    winners = winners[::-1] if later else winners
    items, first = np.unique(numbers[winners], return_index=True)
    kept[items] = values[winners[first]]
