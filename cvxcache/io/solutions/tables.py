"""A solution in CSV: a grid with or without labels, or a list of entries by name."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from cvxcache.core.errors import InputError, unknown
from cvxcache.core.fields import Array
from cvxcache.io.solutions.names import Names, Wanted
from cvxcache.io.solutions.shapes import Shape, expected, squeezed
from cvxcache.io.tables import cells
from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.opening import open_sheet
from cvxcache.io.tables.sheet import Sheet
from cvxcache.io.text import Remark
from cvxcache.schema.tables import FileFormat

Found = tuple[dict[str, Any], Names]
"""Variables, and the names along their axes."""

_NOT_FINITE = cells.MISSING | {"inf", "+inf", "-inf", "infinity", "-infinity", "-nan"}


def read_table(path: Path, wanted: Wanted, remark: Remark) -> Found:
    """Return the variables in a table. It holds the one that it is named after, or that fits."""
    shapes, names = wanted.shapes, wanted.names
    with open_sheet(path, (), FileFormat(header=False), remark) as sheet:
        table = sheet.whole()
        titles = [cells.word(cell) for cell in table.row(0)]
        for name, keys in wanted.records.items():
            if set(map(cells.word, keys)) <= set(titles):
                return {name: _records(sheet, _below(table), titles, keys)}, {}
        named = [name for name in shapes if name.casefold() in path.stem.casefold()]
        choices = {name: shapes[name] for name in (named if len(named) == 1 else shapes)}
        try:
            for name, shape in choices.items():
                if _lists_entries(titles, axes := wanted.axes_of(name)):
                    return {name: _entries(sheet, _below(table), axes, names, shape)}, {}
            return _grid(sheet, table, choices, wanted)
        except InputError as error:
            raise InputError(f"{error} (expected {expected(choices)})") from None


def _below(table: Batch) -> Batch:
    return table.only(range(1, len(table)))


def _records(
    sheet: Sheet, body: Batch, titles: list[str], keys: Sequence[str]
) -> list[dict[str, Any]]:
    *labels, number = (titles.index(cells.word(key)) for key in keys)
    rows = zip(*map(body.names, labels), *sheet.numbers(body, [number]), strict=True)
    return [dict(zip(keys, row, strict=True)) for row in rows]


def _lists_entries(titles: list[str], axes: list[str | None]) -> bool:
    """Tell whether the titles are the two axes in the singular, and at most a value's."""
    singular = [str(axis).removesuffix("s") for axis in axes]
    return len(axes) == 2 and len(titles) <= 3 and titles[:2] == singular


def _entries(
    sheet: Sheet, body: Batch, axes: list[str | None], names: Names, shape: Shape
) -> Array:
    """Return the array with the listed entries, which are 1 if no value is given, and 0 besides."""
    places = [{name: at for at, name in enumerate(names[str(axis)])} for axis in axes]
    values = sheet.numbers(body, [2])[0] if sheet.layout.width > 2 else np.ones(len(body))
    found, seen = np.zeros(shape), set()
    for line, value, *labels in zip(body.lines, values, body.names(0), body.names(1), strict=True):
        for axis, place, label in zip(axes, places, labels, strict=True):
            if label not in place:
                error = unknown(str(axis).removesuffix("s"), label, list(place)[:1000])
                raise InputError(f"line {line}: {error}"[:300])
        index = places[0][labels[0]], places[1][labels[1]]
        if index in seen:
            raise InputError(f"line {line}: repeats an entry; list each once")
        seen.add(index)
        found[index] = value
    return found


def _grid(sheet: Sheet, table: Batch, choices: Mapping[str, Shape], wanted: Wanted) -> Found:
    shapes, names = wanted.shapes, wanted.names
    top = [normalize("NFC", cell.removeprefix("# ")) for cell in table.row(0)]
    # A column titled with a vector's name holds it, and may stand beside a grid.
    vectors = {name.casefold(): name for name, shape in shapes.items() if len(shape) == 1}
    beside = {at: vectors[word] for at, word in enumerate(map(cells.word, top)) if word in vectors}
    columns = [at for at in range(len(top)) if at not in beside]
    header, labelled = _margins(table, top, columns, [*choices.values()], names)
    body = _below(table) if header else table
    if not body:
        raise InputError("has no rows of numbers")
    found = {name: sheet.numbers(body, [at])[0] for at, name in beside.items()}
    rows = body.names(columns.pop(0)) if labelled and columns else None
    if not columns:
        if not found:
            raise InputError("holds no numbers")
        return found, _labels(next(iter(found)), [rows], wanted)
    grid = sheet.numbers(body, columns).T
    name = _fitting(grid.shape, {k: v for k, v in choices.items() if k not in found} or choices)
    labels = [rows, [top[at] for at in columns] if header else None]
    if grid.shape != shapes[name] and squeezed(grid.shape) == squeezed(shapes[name]):
        along = labels[grid.shape[1] > 1]  # a vector may lie either way
        labels = [along if length > 1 else None for length in shapes[name]]
    return found | {name: grid}, _labels(name, labels, wanted)


def _margins(
    table: Batch, top: list[str], columns: list[int], shapes: list[Shape], names: Names
) -> tuple[bool, bool]:
    """Tell whether the first row is a header, and whether the first column is labels.

    Words decide. Numbers are labels only if they count up or are the scenario's names, and
    the grid then has an expected shape that it lacks with them.
    """
    side = table.names(columns[0]) if columns else []
    titles = [top[at] for at in columns]
    cornered = len(titles) > 1 and len(side) > 1 and not titles[0]
    labelled = cornered or _wordy(side[1:] or side[: len(titles) > 1])
    header = cornered or len(titles) < len(top) or _wordy(titles[labelled:])
    if len(side) > 1 and titles and not labelled:
        header = header or _wordy(titles[:1])
    fits = {squeezed(way) for shape in shapes for way in (shape, shape[::-1])}
    for row, column in ((header, labelled), (True, labelled), (header, True), (True, True)):
        if (
            squeezed((len(side) - row, len(titles) - column)) in fits
            and (row == header or _numbering(titles[column:], names))
            and (column == labelled or _numbering(side[row:], names))
        ):
            return row, column
    return header, labelled


def _wordy(texts: Sequence[str]) -> bool:
    """Tell whether cells are labels. One word among numbers is a slip, to be reported."""
    words = sum(not cells.is_value(text) and text.lower() not in _NOT_FINITE for text in texts)
    return 2 * words > len(texts)


def _numbering(texts: list[str], names: Names) -> bool:
    counts = ([str(n) for n in range(first, first + len(texts))] for first in (0, 1))
    return texts in counts or any(set(texts) == set(known) for known in names.values())


def _fitting(shape: Shape, choices: Mapping[str, Shape]) -> str:
    """Return the variable that a grid is meant for."""
    if len(choices) == 1:
        return next(iter(choices))
    fits = [
        name for name, want in choices.items() if sorted(squeezed(want)) == sorted(squeezed(shape))
    ]
    if len(fits) != 1:
        raise InputError(
            f"holds a grid of shape {shape}; name the file after the variable that it holds"
        )
    return fits[0]


def _labels(variable: str, labels: Sequence[list[str] | None], wanted: Wanted) -> Names:
    axes, names = wanted.axes_of(variable), wanted.names
    for axis, given in zip(axes[::-1], labels, strict=False):
        if len(labels) == 2 and axis and given and set(given) == set(names[axis]):
            others = [set(names[other]) for other in axes if other and other != axis]
            if len(axes) == 2 and set(given) not in others:
                raise InputError(f"looks transposed: it has the {axis} along the wrong side")
    return {axis: given for axis, given in zip(axes, labels, strict=False) if axis and given}
