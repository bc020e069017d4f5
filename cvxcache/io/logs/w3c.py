"""W3C extended logs, as IIS and CloudFront write them: `#Fields:` lines name the columns."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby

from cvxcache.core.errors import InputError
from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.cells import SPACES, split_regular
from cvxcache.io.tables.notes import Notes
from cvxcache.io.tables.sheet import Sheet, chunks, titled_sheet

MOST_FIELDS = 1000

_FIELDS = "#Fields:"
_STEM, _QUERY = "cs-uri-stem", "cs-uri-query"
_CELL = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S++)')


def w3c_log(head: list[str], lines: Iterator[str], notes: Notes) -> Sheet | None:
    """Return the sheet, if the log names its fields. `url` is the stem with its query."""
    named = [_fields(line) for line in head if line.startswith(_FIELDS)]
    if not named or not named[0]:
        return None
    header = list(dict.fromkeys(field for fields in named for field in fields))
    header += [title for title in ("url", "path") if _STEM in header and title not in header]

    def batches() -> Iterator[Batch]:
        fields = named[0]
        for numbers, chunk in chunks(lines):
            at = 0
            for is_directive, group in groupby(chunk, lambda line: line[:1] == "#"):
                run = list(group)
                if is_directive:
                    fields = [fields, *(_fields(x) for x in run if x.startswith(_FIELDS))][-1]
                else:
                    kept, cells = _rows(numbers[at : at + len(run)], run, len(fields), notes)
                    yield Batch(len(header), kept, partial(_column, header, fields, cells))
                at += len(run)

    roles = {"item": "url", "path": "path", "size": "sc-bytes"}
    return titled_sheet(header, batches(), notes, roles)


def _fields(line: str) -> list[str]:
    fields = line.removeprefix(_FIELDS).lower().split()
    if len(fields) > MOST_FIELDS:
        raise InputError(f"names over {MOST_FIELDS:,} fields, which is the limit; check {_FIELDS}")
    return fields


def _rows(
    numbers: range, lines: list[str], width: int, notes: Notes
) -> tuple[Sequence[int], list[str]]:
    if width and (regular := split_regular(lines, SPACES, width)) is not None:
        return numbers, regular
    kept, cells = [], []
    for number, line in zip(numbers, lines, strict=True):
        row = line.split()
        if '"' in line and len(line) < 100_000:
            row = [quoted.replace('""', '"') or plain for quoted, plain in _CELL.findall(line)]
        if row and len(row) == width:
            kept.append(number)
            cells += row
        elif row:
            reason = f"has {len(row)} fields where {_FIELDS} names {width}"
            notes.drop(number, f"{reason}; correct it, or remove it")
    return kept, cells


def _column(header: list[str], fields: list[str], cells: list[str], index: int) -> list[str]:
    def named(title: str) -> list[str]:
        if title not in fields:
            return [""] * (len(cells) // len(fields))
        column = cells[fields.index(title) :: len(fields)]
        return ["" if cell == "-" else cell for cell in column] if "-" in column else column

    title = header[index]
    if title in fields or title not in ("url", "path"):
        return named(title)
    stems = named(_STEM)
    if title == "path" or not any(queries := named(_QUERY)):
        return stems
    return [
        f"{stem}?{query}" if query else stem for stem, query in zip(stems, queries, strict=True)
    ]
