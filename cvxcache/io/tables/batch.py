"""A run of rows of a table."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Batch:
    """Some rows of data: the line on which each starts, and their cells, end to end."""

    width: int
    lines: list[int]
    cells: list[str]

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        """Return a row's cells, trimmed."""
        return [cell.strip() for cell in self.cells[index * self.width : (index + 1) * self.width]]

    def only(self, rows: Sequence[int]) -> "Batch":
        """Return the batch of some of these rows."""
        kept = [cell for row in rows for cell in self.row(row)]
        return Batch(self.width, [self.lines[row] for row in rows], kept)

    def column(self, index: int) -> list[str]:
        """Return a column's cells, trimmed."""
        return list(map(str.strip, self.cells[index :: self.width]))

    def names(self, index: int) -> list[str]:
        """Return a column as names: text as it is, but with one way of storing each accent."""
        names = self.column(index)
        if "".join(names).isascii():
            return names
        return [unicodedata.normalize("NFC", name) for name in names]
