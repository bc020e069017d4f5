"""Delimited text, such as CSV, as a sheet."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice

from cvxcache.core.errors import InputError
from cvxcache.io.tables import cells
from cvxcache.io.tables.batch import ROWS, Batch
from cvxcache.io.tables.layout import Layout, find_layout
from cvxcache.io.tables.notes import Notes, plural
from cvxcache.io.tables.sheet import Sheet
from cvxcache.schema.tables import FileFormat

_CELLS = 1_000_000
_TOTALS = ("total", "totals", "grandtotal", "sum")
_UNCLOSED = (
    'a quote (") opens a cell and is not closed; close it, and write a quote inside a cell '
    'as "", or set quotes = false if quotes are plain text'
)


def delimited(
    head: list[str], lines: Iterator[str], words: Collection[str], form: FileFormat, notes: Notes
) -> Sheet:
    """Return the table in `lines`, which start with `head`. `words` mark a header."""
    layout = find_layout(head, words, form, notes.remark)
    if layout.skipped:
        notes.remark(f"skipped {plural(layout.skipped, 'title row')} above the data")
    return Sheet(layout, _Rows(layout, lines, form.quotes, notes).batches(), notes, form.decimal)


class _Rows:
    def __init__(
        self, layout: Layout, lines: Iterator[str], quotes: bool | None, notes: Notes
    ) -> None:
        self._layout, self._quotes, self._notes = layout, quotes, notes
        self._lines = islice(enumerate(lines, 1), layout.start - 1, None)
        self._ragged = False

    def batches(self) -> Iterator[Batch]:
        """Yield the data, without blank rows, comments, repeated headers and a last total."""
        held = None
        while chunk := list(islice(self._lines, max(1, min(ROWS, _CELLS // self._layout.width)))):
            if batch := self._regular(chunk) or self._irregular(chunk):
                if held:
                    yield held
                held = batch
        if held and self._ends_in_total(held):
            self._notes.note("skipped {} of totals", held.lines[-1])
            held = held.only(range(len(held) - 1))
        if held:
            yield held

    def _regular(self, chunk: list[cells.Line]) -> Batch | None:
        """Return the batch at once, unless one of its rows needs a closer look."""
        layout = self._layout
        found = cells.split_regular([line for _, line in chunk], layout.separator, layout.width)
        if found is None:
            return None
        batch = Batch.of_cells(layout.width, range(chunk[0][0], chunk[-1][0] + 1), found)
        firsts = batch.column(0)
        if "" in firsts or "#" in "".join(firsts) or (layout.header or [""])[0] in firsts:
            return None
        return batch

    def _irregular(self, chunk: list[cells.Line]) -> Batch:
        layout, notes, width = self._layout, self._notes, self._layout.width
        lines, kept, split_numbers = [], [], {}
        rows = cells.split(chunk, layout.separator, self._lines, quotes=self._quotes is not False)
        for line, raw, spanned in rows:
            if spanned and self._quotes is None:
                self._require_one_row(line, spanned)
            if raw is None:
                notes.drop(line, _UNCLOSED)
            elif not (row := cells.trimmed(raw)):
                continue
            elif cells.is_comment(row, layout.separator, width):
                notes.note("skipped {} of comment", line)
            elif row == layout.header:
                notes.note("skipped {} repeating the header", line)
            elif len(raw) < width and line == notes.cut and notes.tolerant and not self._ragged:
                notes.note("skipped {} that the file's end cuts short", line)
            elif len(raw) < notes.needed:
                notes.drop_short(line)
            else:
                if len(raw) < width:
                    self._ragged = True
                    notes.note(f"found fewer than {width} cells in {{}}", line)
                elif len(row) > width:
                    notes.note(f"ignored the cells past column {width} in {{}}", line)
                    if layout.separator == "," and row[width][:1].isdecimal():
                        split_numbers[line] = ",".join(row[width - 1 :])
                lines.append(line)
                kept += row[:width] + [""] * (width - len(row))
        return replace(Batch.of_cells(width, lines, kept), split_numbers=split_numbers)

    def _require_one_row(self, line: int, spanned: list[str]) -> None:
        """Refuse a quoted cell whose lines would each pass as a row."""
        layout = self._layout
        rows = [cells.unquoted(text, layout.separator) for text in spanned if text.strip()]
        whole = [row for row in rows if len(row) == layout.width]
        sound = sum(all(cells.is_value(row[at].strip()) for at in layout.values) for row in whole)
        if sound >= 0.6 * len(rows):
            raise InputError(
                f"lines {line} to {line + len(spanned) - 1} may be one row with a quoted cell, or "
                f"{len(rows)} rows with stray quotes; set quotes = true for one row, or "
                "quotes = false for several"
            )

    def _ends_in_total(self, batch: Batch) -> bool:
        if batch.width == 1 or batch.lines[-1] == self._layout.start:
            return False
        last = batch.row(len(batch) - 1)
        column, cell = next(((at, cell) for at, cell in enumerate(last) if cell), (0, ""))
        return cells.word(cell.rstrip(":")) in _TOTALS and batch.column(column).count(cell) == 1
