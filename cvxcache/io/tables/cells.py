"""Lines as cells, and what a single cell looks like."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from cvxcache.core.errors import InputError

Line = tuple[int, str]
Row = tuple[int, list[str]]
"""A line number, from 1, and the cells that start on that line."""

SPACES = " "
"""The separator that stands for any run of spaces and tabs."""
ONE_COLUMN = "\x1f"
"""The separator of a file that has none."""
MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none"})

_NUMBER = re.compile(r"[-+−]?[.,]?\d(?:[\d.,'’]|[ \xa0\u202f]\d{3})*+(?:[eE][-+]?\d+)?")
_DATE = re.compile(
    r"\[?(?:\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{4}|\d\d?:\d\d:\d\d)"
    r"(?:[T :,.+-][\d :.,+-]*+(?:Z|UTC|[AP]M)?)?\]?"
)
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")


def split(lines: Iterable[Line], separator: str, rest: Iterable[Line] = ()) -> Iterator[Row]:
    """Yield the untrimmed cells of each line that is not empty.

    Quotes work as in CSV, and a quoted cell may run on into `rest`.
    """
    lines = iter(lines)
    for number, line in lines:
        if '"' in line and not line.startswith("# "):
            yield number, _quoted(number, line, chain(lines, rest), separator)
        elif line:
            yield number, line.split(None if separator == SPACES else separator) or [""]


def split_regular(lines: Sequence[str], separator: str, width: int) -> list[str] | None:
    """Return all the cells in one quick step, if every line has `width` and none has a quote."""
    text = f"{separator}\0{separator}".join(lines)  # decoded text holds no NUL
    if '"' in text:
        return None
    cells = text.split(None if separator == SPACES else separator)
    ends = slice(width, None, width + 1)
    if len(cells) + 1 != len(lines) * (width + 1) or cells[ends].count("\0") + 1 != len(lines):
        return None
    del cells[ends]
    return cells


def trimmed(cells: list[str]) -> list[str]:
    """Return cells without the space around them, and without the empty ones at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_date(cell: str) -> bool:
    """Tell whether a cell looks like a date or a time of day."""
    return _DATE.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Tell whether a cell looks like a number or a date."""
    return _NUMBER.fullmatch(cell) is not None or is_date(cell)


def is_comment(cells: list[str], separator: str, width: int) -> bool:
    """Tell whether a row is "# " and prose. A name such as `#x` is not."""
    if separator == SPACES:
        return cells[0] == "#"
    return cells[0].startswith("# ") and (width == 1 or len(cells) != width)


def word(title: str) -> str:
    """Return a column's title without its case, spacing and unit: "File_ID" is "fileid"."""
    return re.sub(r"[\s_.#@-]", "", _UNIT.sub("", title[:200])).casefold()


def _quoted(number: int, line: str, rest: Iterator[Line], separator: str) -> list[str]:
    if len(separator) > 1:  # MovieLens's "::", which has no quoting
        return line.split(separator)
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    lines = chain([line + "\n"], (more + "\n" for _, more in rest))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return next(reader) or [""]
    except csv.Error as error:
        if reader.line_num > 1 or "expected after" not in str(error):
            raise InputError(
                f'line {number}: a quote (") opens a cell and is not closed; '
                'close it, and write a quote inside a cell as ""'
            ) from None
    # Text follows a closing quote: padding, or a file whose quotes are only part of its names.
    if separator in ("\t", ONE_COLUMN) and not re.search(r'" +(\t|$)', line):
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError(f"line {number}: a quoted cell is too long") from None
