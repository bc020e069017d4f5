"""Lines as cells, and what a single cell looks like."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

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


def split(
    lines: Iterable[Line], separator: str, rest: Iterable[Line] = (), *, quotes: bool = True
) -> Iterator[tuple[int, list[str] | None, list[str]]]:
    """Yield each row's line number, its untrimmed cells, and its lines if it has several.

    Quotes work as in CSV, and a quoted cell may run on into `rest`. A line whose quote is never
    closed has None for its cells, and takes no other line with it.
    """
    lines, rest = iter(lines), iter(rest)
    waiting: deque[Line] = deque()
    taken: list[Line] = []

    def following() -> Iterator[str]:
        while more := waiting.popleft() if waiting else next(lines, None) or next(rest, None):
            taken.append(more)
            yield more[1] + "\n"

    while found := waiting.popleft() if waiting else next(lines, None):
        number, line = found
        if quotes and '"' in line and not line.startswith("# "):
            taken.clear()
            row = _quoted(line, following(), separator)
            if row is None:
                waiting.extendleft(reversed(taken))
            yield number, row, [line, *(text for _, text in taken)] if row and taken else []
        elif line:
            yield number, unquoted(line, separator), []


def unquoted(line: str, separator: str) -> list[str]:
    """Return a line's cells, with any quotes as part of them."""
    return line.split(None if separator == SPACES else separator) or [""]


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


def mostly(kind: Callable[[str], bool], column: Iterable[str]) -> bool:
    """Tell whether at least half of a column's filled cells are of a kind."""
    filled = list(filter(None, column))
    return bool(filled) and 2 * sum(map(kind, filled)) >= len(filled)


def is_comment(cells: list[str], separator: str, width: int) -> bool:
    """Tell whether a row is "# " and prose. A name such as `#x` is not."""
    if separator == SPACES:
        return cells[0] == "#"
    return cells[0].startswith("# ") and (width == 1 or len(cells) != width)


def word(title: str) -> str:
    """Return a column's title without its case, spacing and unit: "File_ID" is "fileid"."""
    return re.sub(r"[\s_.#@-]", "", _UNIT.sub("", title[:200])).casefold()


def _quoted(line: str, rest: Iterator[str], separator: str) -> list[str] | None:
    if len(separator) > 1:  # MovieLens's "::", which has no quoting
        return line.split(separator)
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    lines = chain([line + "\n"], rest)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return next(reader) or [""]
    except csv.Error as error:
        if reader.line_num > 1 or "expected after" not in str(error):
            return None
    # Text follows a closing quote: padding, or a file whose quotes are only part of its names.
    if separator in ("\t", ONE_COLUMN) and not re.search(r'" +(\t|$)', line):
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return None
