"""A run of rows of a table."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

ROWS = 4096
"""The most rows that a reader puts in a batch."""


@dataclass(frozen=True)
class Batch:
    """Some rows of data, as text. A column is made only when it is asked for.

    Attributes
    ----------
    lines
        The line on which each row starts.
    fetch
        Returns a column's cells.
    split_numbers
        By line, a last cell and the cells past it, where they may be one number with a comma.
    """

    width: int
    lines: Sequence[int]
    fetch: Callable[[int], Sequence[str]]
    split_numbers: Mapping[int, str] = field(default_factory=dict)
    _columns: dict[int, list[str]] = field(default_factory=dict, init=False)

    @classmethod
    def of_cells(cls, width: int, lines: Sequence[int], cells: list[str]) -> Self:
        """Return the batch whose rows lie end to end in `cells`."""
        return cls(width, lines, lambda index: cells[index::width])

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        """Return a row's cells, trimmed."""
        return [self.column(column)[index] for column in range(self.width)]

    def only(self, rows: Sequence[int]) -> "Batch":
        """Return the batch of some of these rows."""

        def fetch(index: int) -> list[str]:
            return list(map(self.column(index).__getitem__, rows))

        return Batch(self.width, [self.lines[row] for row in rows], fetch, self.split_numbers)

    def column(self, index: int) -> list[str]:
        """Return a column's cells, trimmed."""
        if index not in self._columns:
            self._columns[index] = list(map(str.strip, self.fetch(index)))
        return self._columns[index]

    def names(self, index: int) -> list[str]:
        """Return a column as names: text as it is, but with one way of storing each accent."""
        names = self.column(index)
        if "".join(names).isascii():
            return names
        return [unicodedata.normalize("NFC", name) for name in names]
