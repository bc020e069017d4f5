"""JSON Lines: an object on each line, whose keys are the columns."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from pydantic_core import from_json

from cvxcache.core.errors import InputError
from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.notes import Notes
from cvxcache.io.tables.sheet import Sheet, chunks, titled_sheet

Keys = tuple[str, ...]
"""The way to a value in nested objects."""

MOST_KEYS = 1000
_DEEPEST = 4
_REQUEST_LINE = re.compile(r"[A-Z]{3,9} (.+) HTTP/[\d.]+")


def json_lines(head: list[str], lines: Iterator[str], notes: Notes) -> Sheet | None:
    """Return the sheet, if most lines are objects. A nested key's title is like `request.uri`."""
    filled = [line for line in head if line.strip()]
    records = [record for record in map(_record, filled) if record]
    if not records or 2 * len(records) < len(filled):
        return None
    keys = keys_of(records)

    def batches() -> Iterator[Batch]:
        for numbers, chunk in chunks(lines):
            kept, found = _records(numbers, chunk, notes)
            yield Batch(len(keys), kept, partial(_without_protocol, found, keys))

    return titled_sheet([".".join(way) for way in keys], batches(), notes)


def keys_of(records: Iterable[Mapping[str, Any]]) -> list[Keys]:
    """Return the way to each value in some objects, in order of first appearance."""

    def ways(record: Mapping[str, Any], above: Keys) -> Iterator[Keys]:
        for key, value in record.items():
            if isinstance(value, dict) and value and len(above) < _DEEPEST:
                yield from ways(value, (*above, key))
            else:
                yield (*above, key)

    keys = list(dict.fromkeys(way for record in records for way in ways(record, ())))
    if len(keys) > MOST_KEYS:
        raise InputError(f"has over {MOST_KEYS:,} keys; give each row as an object of its own")
    return keys


def column_of(records: Sequence[Any], keys: Sequence[Keys], index: int) -> list[str]:
    """Return a key's text and numbers as cells. Any other value is an empty cell."""
    values = records
    for key in keys[index]:
        values = [value.get(key) if type(value) is dict else None for value in values]
    return [str(value) if type(value) in (str, int) else _cell(value) for value in values]


def _cell(value: Any) -> str:
    return repr(value).removesuffix(".0") if type(value) is float else ""  # 7.0 is the id 7


def _without_protocol(records: Sequence[Any], keys: Sequence[Keys], index: int) -> list[str]:
    """Return a column, with a web server's "GET /a HTTP/1.1" as "/a"."""
    column = column_of(records, keys, index)
    if " HTTP/" not in "".join(column):
        return column
    return [found[1] if (found := _REQUEST_LINE.fullmatch(cell)) else cell for cell in column]


def _record(line: str) -> dict[str, Any] | None:
    try:
        value = from_json(line) if line.lstrip().startswith("{") else None
    except ValueError:
        return None
    return value if isinstance(value, dict) else None


def _records(numbers: range, chunk: list[str], notes: Notes) -> tuple[Sequence[int], list[Any]]:
    try:
        found = from_json(f"[{','.join(chunk)}]", cache_strings="keys")
        if len(found) == len(chunk) and set(map(type, found)) == {dict}:
            return numbers, found
    except ValueError:
        pass
    kept = {}
    for number, line in zip(numbers, chunk, strict=True):
        if (record := _record(line)) is not None:
            kept[number] = record
        elif line.strip():
            notes.drop(number, f"{line[:60]!r} is not a JSON object; correct it, or remove it")
    return list(kept), list(kept.values())
