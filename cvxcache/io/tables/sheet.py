"""A table read once from top to bottom, a batch of rows at a time."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.storage import PathLike
from cvxcache.io.tables import cells
from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.layout import find_layout
from cvxcache.io.tables.numbers import marks_of, parse_numbers
from cvxcache.io.text import Remark, lines_of, open_text
from cvxcache.schema.tables import FileFormat

_HEAD_LINES = 300
_HEAD_CHARACTERS = 1_000_000
_BATCH = 4096
_CELLS = 1_000_000
_TOTALS = ("total", "totals", "grandtotal", "sum")


class Sheet:
    """An open table. `open_sheet` makes one."""

    def __init__(
        self, lines: Iterator[str], words: Collection[str], form: FileFormat, remark: Remark
    ) -> None:
        head, filled, size = [], 0, 0
        for line in lines:
            head.append(line)
            filled, size = filled + bool(line), size + len(line) + 1
            if filled >= _HEAD_LINES or (size > _HEAD_CHARACTERS and (filled > 2 or not line)):
                break
        self.layout = find_layout(
            head, words, separator=form.separator, header=form.header, remark=remark
        )
        self.remark = remark
        self._lines = islice(enumerate(chain(head, lines), 1), self.layout.start - 1, None)
        self._mark: str | None = form.decimal
        self._cut_number: tuple[int, str] | None = None
        self._noted: dict[str, tuple[int, int]] = {}
        if self.layout.skipped:
            remark(f"skipped {plural(self.layout.skipped, 'title row')} above the data")

    def title(self, column: int) -> str:
        """Return how a message names a column."""
        header = self.layout.header
        return repr(header[column][:40]) if header and header[column] else str(column + 1)

    def note(self, what: str, line: int, count: int = 1) -> None:
        """Count rows for a remark, `what`, in which {} stands for their number."""
        total, first = self._noted.get(what, (0, line))
        self._noted[what] = total + count, first

    def report(self) -> None:
        """Make the remarks that `note` has counted."""
        for what, (count, line) in self._noted.items():
            place = f"line {line}" if count == 1 else f"the first on line {line}"
            self.remark(f"{what.format(plural(count, 'row'))} ({place})")

    def batches(self) -> Iterator[Batch]:
        """Yield the data, without blank rows, comments, repeated headers and a last total."""
        held = None
        while chunk := list(islice(self._lines, max(1, min(_BATCH, _CELLS // self.layout.width)))):
            if batch := self._regular(chunk) or self._irregular(chunk):
                if held:
                    yield held
                held = batch
        if held and self._ends_in_total(held):
            self.note("skipped {} of totals", held.lines[-1])
            held = held.only(range(len(held) - 1))
        if held:
            yield held

    def whole(self) -> Batch:
        """Return all the data at once."""
        whole = Batch(self.layout.width, [], [])
        for batch in self.batches():
            whole.lines.extend(batch.lines)
            whole.cells.extend(batch.cells)
            require_memory(200 * len(whole.cells), "the table", "use fewer rows")
        if not whole:
            raise InputError("has no rows of data")
        return whole

    def numbers(
        self,
        batch: Batch,
        columns: Sequence[int],
        *,
        amounts: bool = False,
        optional: Collection[int] = (),
    ) -> Array:
        """Return columns as finite numbers, of shape (column, row).

        `amounts` are counts and sizes: never negative, and apt to have thousands marked.
        An `optional` column has NaN where a cell is empty or says so.
        """
        if self._cut_number and self.layout.width - 1 in columns:
            line, number = self._cut_number
            raise InputError(
                f"line {line}: {number[:60]!r} may be one number or several cells; put quotes "
                "around a number with a comma in it, or give each column a title"
            )
        texts = [cell for column in columns for cell in batch.column(column)]

        def refuse(at: int, reason: str) -> InputError:
            column, row = divmod(at, len(batch))
            place = f"line {batch.lines[row]}, column {self.title(columns[column])}"
            cell = repr(texts[at][:60]) if texts[at] else "an empty cell"
            return InputError(f"{place}: {cell} {reason}")

        if self._mark is None and (unsure := self._settle_mark(texts, amounts)) is not None:
            raise refuse(unsure, 'may mark decimals or thousands; set decimal = "." or ","')
        values = parse_numbers(texts, self._mark or ".")
        for at in map(int, np.flatnonzero(~np.isfinite(values))):
            if columns[at // len(batch)] in optional and texts[at].lower() in cells.MISSING:
                continue
            if self._mark and marks_of(texts[at]) == [",."[self._mark == ","]]:
                raise refuse(at, f'does not have "{self._mark}" as its decimal mark, as others do')
            raise refuse(at, "is not a finite number; correct it, or remove the row")
        if amounts and (values < 0).any():
            raise refuse(int(np.argmax(values < 0)), "is negative; correct it, or remove the row")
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

    def _regular(self, chunk: list[cells.Line]) -> Batch | None:
        """Return the batch at once, unless one of its rows needs a closer look."""
        layout = self.layout
        found = cells.split_regular([line for _, line in chunk], layout.separator, layout.width)
        if found is None:
            return None
        batch = Batch(layout.width, list(range(chunk[0][0], chunk[-1][0] + 1)), found)
        firsts = batch.column(0)
        if "" in firsts or "#" in "".join(firsts) or (layout.header or [""])[0] in firsts:
            return None
        return batch

    def _irregular(self, chunk: list[cells.Line]) -> Batch:
        layout = self.layout
        batch = Batch(layout.width, [], [])
        for line, raw in cells.split(chunk, layout.separator, self._lines):
            if not (row := cells.trimmed(raw)):
                continue
            if cells.is_comment(row, layout.separator, layout.width):
                self.note("skipped {} of comment", line)
            elif row == layout.header:
                self.note("skipped {} repeating the header", line)
            else:
                if len(raw) < layout.width:
                    self.note(f"found fewer than {layout.width} cells in {{}}", line)
                elif len(row) > layout.width:
                    self.note(f"ignored the cells past column {layout.width} in {{}}", line)
                    if layout.separator == "," and row[layout.width][:1].isdecimal():
                        self._cut_number = line, ",".join(row[layout.width - 1 :])
                batch.lines.append(line)
                batch.cells.extend(row[: layout.width] + [""] * (layout.width - len(row)))
        return batch

    def _ends_in_total(self, batch: Batch) -> bool:
        if batch.width == 1 or batch.lines[-1] == self.layout.start:
            return False
        last = batch.row(len(batch) - 1)
        column, cell = next(((at, cell) for at, cell in enumerate(last) if cell), (0, ""))
        return cells.word(cell.rstrip(":")) in _TOTALS and batch.column(column).count(cell) == 1


@contextmanager
def open_sheet(
    path: PathLike, words: Collection[str], form: FileFormat, remark: Remark
) -> Iterator[Sheet]:
    """Open a table whose header, if it has one, is likely to hold some of `words`."""
    with open_text(path, encoding=form.encoding, remark=remark) as blocks:
        sheet = Sheet(lines_of(blocks), words, form, remark)
        yield sheet
        sheet.report()


def plural(count: int, noun: str) -> str:
    """Return "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
