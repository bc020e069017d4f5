"""A table of any format, read once from top to bottom, a batch of rows at a time."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, islice

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.io.tables import cells
from cvxcache.io.tables.batch import ROWS, Batch
from cvxcache.io.tables.layout import Layout
from cvxcache.io.tables.notes import Notes
from cvxcache.io.tables.numbers import marks_of, parse_numbers

_JUDGED_ROWS = 100


class Sheet:
    """An open table. `mark` is its decimal mark, where that is known."""

    def __init__(
        self, layout: Layout, batches: Iterator[Batch], notes: Notes, mark: str | None
    ) -> None:
        self.layout, self.notes, self.remark = layout, notes, notes.remark
        self._batches, self._mark = batches, mark

    def title(self, column: int) -> str:
        """Return how a message names a column."""
        header = self.layout.header
        return repr(header[column][:40]) if header and header[column] else str(column + 1)

    def batches(self) -> Iterator[Batch]:
        """Yield the data."""
        for batch in filter(None, self._batches):
            self.notes.rows += len(batch)
            yield batch
        self.notes.require_sound()

    def whole(self) -> Batch:
        """Return all the data at once."""
        lines: list[int] = []
        columns: list[list[str]] = [[] for _ in range(self.layout.width)]
        split_numbers: dict[int, str] = {}
        for batch in self.batches():
            lines += batch.lines
            split_numbers |= batch.split_numbers
            for index, column in enumerate(columns):
                column += batch.fetch(index)
            require_memory(200 * len(lines) * len(columns), "the table", "use fewer rows")
        if not lines:
            raise InputError("has no rows of data")
        return Batch(len(columns), lines, columns.__getitem__, split_numbers)

    def numbers(
        self,
        batch: Batch,
        columns: Sequence[int],
        *,
        amounts: bool = False,
        optional: Collection[int] = (),
        faults: dict[int, str] | None = None,
    ) -> Array:
        """Return columns as finite numbers, of shape (column, row).

        `amounts` are counts and sizes: never negative, and apt to have thousands marked.
        An `optional` column has NaN where a cell is empty or says so. Any other cell is an
        error, unless `faults` is given to take the message, by row.
        """
        texts = [cell for column in columns for cell in batch.column(column)]
        found = {} if faults is None else faults

        def message(at: int, reason: str) -> str:
            column, row = divmod(at, len(batch))
            place = f"{self.notes.place(batch.lines[row])}, column {self.title(columns[column])}"
            return f"{place}: {repr(texts[at][:60]) if texts[at] else 'an empty cell'} {reason}"

        if batch.split_numbers and self.layout.width - 1 in columns:
            for row, line in enumerate(batch.lines):
                if number := batch.split_numbers.get(line):
                    found[row] = (
                        f"line {line}: {number[:60]!r} may be one number or several cells; put "
                        "quotes around a number with a comma in it, or give each column a title"
                    )
        if self._mark is None and (unsure := self._settle_mark(texts, amounts)) is not None:
            reason = 'may mark decimals or thousands; set decimal = "." or ","'
            raise InputError(message(unsure, reason))
        values = parse_numbers(texts, self._mark or ".")
        for at in np.flatnonzero(~np.isfinite(values) | (amounts & (values < 0))).tolist():
            if columns[at // len(batch)] in optional and texts[at].lower() in cells.MISSING:
                continue
            kind = "is negative" if np.isfinite(values[at]) else "is not a finite number"
            reason = f"{kind}; correct it, or remove the row"
            if self._mark and marks_of(texts[at]) == [",."[self._mark == ","]]:
                reason = f'does not have "{self._mark}" as its decimal mark, as others do'
            found.setdefault(at % len(batch), message(at, reason))
            if faults is None:
                break
        if found and faults is None:
            raise InputError(next(iter(found.values())))
        return values.reshape(len(columns), len(batch))

    def _settle_mark(self, texts: list[str], amounts: bool) -> int | None:
        """Take the decimal mark from a cell that shows it, or else return one in real doubt."""
        joined = "".join(texts)
        if "." not in joined and "," not in joined:
            return None
        doubtful = None
        for at, text in enumerate(texts):
            marks = marks_of(text)
            if len(marks) == 1:
                self._mark = marks[0]
                return None
            point_in_doubt = "." in text and (amounts or self.layout.separator == ";")
            if marks and doubtful is None and ("," in text or point_in_doubt):
                doubtful = at
        return doubtful


def titled_sheet(
    header: Sequence[str],
    batches: Iterator[Batch],
    notes: Notes,
    roles: Mapping[str, str] | None = None,
) -> Sheet:
    """Return the sheet of a format that names its columns. `roles` gives titles by key."""
    first = next(filter(None, batches), None)
    if first is None:
        notes.require_sound()
        raise InputError("has no rows of data")
    sample = [first.column(at)[:_JUDGED_ROWS] for at in range(len(header))]
    layout = Layout(
        width=len(header),
        header=list(header),
        values=[at for at, column in enumerate(sample) if cells.mostly(cells.is_value, column)],
        dates=[at for at, column in enumerate(sample) if cells.mostly(cells.is_date, column)],
        example=[next(filter(None, column), "") for column in sample],
        roles={key: header.index(title) for key, title in (roles or {}).items() if title in header},
    )
    return Sheet(layout, chain([first], batches), notes, ".")


def chunks(lines: Iterator[str]) -> Iterator[tuple[range, list[str]]]:
    """Yield a batch's worth of lines at a time, with their numbers."""
    start = 1
    while chunk := list(islice(lines, ROWS)):
        yield range(start, start := start + len(chunk)), chunk
