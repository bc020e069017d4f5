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
        table = sheet.whole()
        rows = [table.row(at) for at in range(len(table))]
        return [sheet.layout.header, *rows] if sheet.layout.header else rows


def read_matrix(path: PathLike) -> Array:
    """Return a table of numbers, without any header and any first column of labels."""
    with open_sheet(path, (), FileFormat(), ignore) as sheet:
        table = sheet.whole()
        header = sheet.layout.header
        corner, *titles = table.row(0)
        if not (header or corner) and len(table) > 1 and all(map(str.isdecimal, titles)):
            # pandas numbers the columns, and leaves the corner empty
            header, table = table.row(0), table.only(range(1, len(table)))
        labelled = (bool(header) and not header[0].strip()) or not any(
            map(is_value, table.column(0))
        )
        if labelled and sheet.layout.width == 1:
            raise InputError("holds no numbers")
        return sheet.numbers(table, range(labelled, sheet.layout.width)).T
