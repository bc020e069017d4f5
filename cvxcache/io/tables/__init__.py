"""Delimited text, as people save it."""

from cvxcache.blocks.schema import FileFormat
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.storage import PathLike
from cvxcache.io.tables.cells import is_value
from cvxcache.io.tables.sheet import open_sheet
from cvxcache.io.text import ignore


def read_rows(path: PathLike) -> list[list[str]]:
    """Return a table's trimmed cells, any header first, without its titles and blank rows."""
    with open_sheet(path, (), FileFormat(), ignore) as sheet:
        rows = [[cell.strip() for cell in row] for row in sheet.whole().rows]
        return [sheet.layout.header, *rows] if sheet.layout.header else rows


def read_matrix(path: PathLike) -> Array:
    """Return a table of numbers, without any header and any first column of labels."""
    with open_sheet(path, (), FileFormat(), ignore) as sheet:
        table = sheet.whole()
        header = sheet.layout.header
        if not header and len(table.rows) > 1 and not table.rows[0][0].strip():
            table.lines.pop(0)  # an empty corner, as pandas and R write, marks a header too
            header = table.rows.pop(0)
        labelled = (bool(header) and not header[0].strip()) or not any(
            map(is_value, table.column(0))
        )
        if labelled and sheet.layout.width == 1:
            raise InputError("holds no numbers")
        return sheet.numbers(table, range(labelled, sheet.layout.width)).T
