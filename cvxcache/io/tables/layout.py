"""How a table is laid out, judged from its first lines: the separator, the header, the data."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from cvxcache.core.errors import InputError
from cvxcache.io.tables import cells
from cvxcache.io.tables.cells import ONE_COLUMN, SPACES
from cvxcache.io.tables.sample import SEPARATORS, Sample, likeliest
from cvxcache.io.text import Remark
from cvxcache.schema.tables import FileFormat

_NAMED = {"tab": "\t", "space": SPACES, "none": ONE_COLUMN}
_NOT_A_TABLE = re.compile(
    r'(?P<JSON>[\[{]+ *"|[\[{] *$)|(?P<HTML><!doctype html|<html)', re.IGNORECASE
)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A table's shape.

    Attributes
    ----------
    header
        The columns' titles; empty if there are none.
    start
        The line on which the data starts.
    skipped
        The title, comment and unit rows above it.
    values, dates
        The columns, from 0, that hold numbers or dates, and those that hold dates.
    example
        A row of data.
    roles
        By key, such as `item`, the column that the format itself gives that part.
    """

    width: int
    header: list[str]
    values: list[int]
    dates: list[int]
    example: list[str]
    roles: Mapping[str, int] = field(default_factory=dict)
    separator: str = ""
    start: int = 1
    skipped: int = 0


def separators(form: FileFormat) -> tuple[str, ...]:
    """Return the separator that the user gave, or else all that a table may have."""
    return (_NAMED.get(form.separator, form.separator),) if form.separator else SEPARATORS


def find_layout(
    head: list[str], words: Collection[str], form: FileFormat, remark: Remark
) -> Layout:
    """Return the layout of the lines `head`. `words` are the titles that mark a header."""
    if head and (other := _NOT_A_TABLE.match(head[0])):
        raise InputError(f"is {other.lastgroup}, not a table; save its rows as CSV or JSON Lines")
    separator, quotes = form.separator, form.quotes is not False
    told = re.match(r'"?sep=(.)', head[0]) if head else None
    if told:
        head, separator = ["", *head[1:]], separator or told[1]
    if separator:
        sample = Sample(head, _NAMED.get(separator, separator), words, quotes)
    else:
        sample = likeliest(head, words, quotes)
    if not sample.rows:
        raise InputError("is empty")
    at = sample.header(form.header, remark)
    titles = [] if at is None else sample.rows[at][1]
    if titles[:1] == ["#"] and sample.separator == SPACES and len(titles) > sample.width:
        titles = titles[1:]
    data = sample.data(at)
    if not data:
        raise InputError("has no rows of data")
    widths = {len(row) for _, row in data}
    if titles and sample.separator.isspace() and len(widths) == 1 and min(widths) > len(titles):
        raise InputError(
            f"line {data[0][0]}: every row has more cells than the header's {len(titles)}; "
            "give each column a title, and put quotes around cells that hold the separator"
        )
    return Layout(
        separator=sample.separator,
        width=len(titles) or sample.width,
        header=titles,
        start=data[0][0],
        skipped=len(sample.rows) - len(data) - bool(titles),
        values=sample.values,
        dates=sample.columns_of(cells.is_date),
        example=data[0][1][: len(titles) or sample.width],
    )
