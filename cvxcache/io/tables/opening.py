"""A file as a sheet, through the reader that its content calls for."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from io import BufferedReader
from itertools import chain
from typing import TypeVar

from cvxcache.core.errors import InputError
from cvxcache.core.storage import PathLike
from cvxcache.io.packing import unpacked
from cvxcache.io.tables.delimited import delimited
from cvxcache.io.tables.jsonlines import json_lines
from cvxcache.io.tables.notes import Notes
from cvxcache.io.tables.parquet import parquet
from cvxcache.io.tables.sheet import Sheet
from cvxcache.io.tables.workbook import AS_WRITTEN, is_workbook, workbook_text
from cvxcache.io.text import Remark, decoded, lines_of, open_bytes
from cvxcache.schema.tables import FileFormat

BinaryFormat = Callable[[BufferedReader, Notes], Sheet | None]
"""Reads a stream, or returns None after only peeking at it."""
TextFormat = Callable[[list[str], Iterator[str], Notes], Sheet | None]
"""Reads all the lines, or returns None after looking only at the list of the first."""

Form = TypeVar("Form", bound=FileFormat)

_HEAD_LINES = 300
_HEAD_CHARACTERS = 1_000_000


@contextmanager
def open_sheet(
    path: PathLike,
    words: Collection[str],
    form: FileFormat,
    remark: Remark,
    *,
    binary: Sequence[BinaryFormat] = (),
    text: Sequence[TextFormat] = (),
    tolerant: bool = False,
) -> Iterator[Sheet]:
    """Open a table whose header, if it has one, is likely to hold some of `words`.

    `binary` and `text` are formats to try besides those of any table. `tolerant` skips a few
    damaged rows.
    """
    notes = Notes(remark, tolerant=tolerant)
    with open_content(path, form, notes, binary) as (content, form):
        if not isinstance(content, Sheet):
            content = text_sheet(content, words, form, notes, text)
        yield content
        notes.report()


@contextmanager
def open_content(
    path: PathLike, form: Form, notes: Notes, binary: Sequence[BinaryFormat] = ()
) -> Iterator[tuple[Sheet | Iterator[str], Form]]:
    """Yield a binary format's sheet, or else blocks of text; and how that text is written."""
    with open_bytes(path) as packed, ExitStack() as stack:
        stream = unpacked(packed)
        if is_workbook(stream):
            stream = stack.enter_context(workbook_text(stream, form.sheet))
            form, notes.unit = form.model_copy(update=AS_WRITTEN), "row"
        elif form.sheet is not None:
            raise InputError("sheet: this is not a workbook; remove the key")
        sheet = next(filter(None, (read(stream, notes) for read in (parquet, *binary))), None)
        yield sheet or decoded(stream, form.encoding, notes.remark), form


def text_sheet(
    blocks: Iterator[str],
    words: Collection[str],
    form: FileFormat,
    notes: Notes,
    formats: Sequence[TextFormat] = (),
) -> Sheet:
    """Return the sheet of the first format that knows the text, or else of delimited text."""
    lines = lines_of(_watching_the_end(blocks, notes))
    head, filled, size = [], 0, 0
    for line in lines:
        head.append(line)
        filled, size = filled + bool(line), size + len(line) + 1
        if filled >= _HEAD_LINES or (size > _HEAD_CHARACTERS and (filled > 2 or not line)):
            break
    lines = chain(head, lines)
    if form.separator is None:
        for read in (*formats, json_lines):
            if sheet := read(head, lines, notes):
                return sheet
    return delimited(head, lines, words, form, notes)


def _watching_the_end(blocks: Iterator[str], notes: Notes) -> Iterator[str]:
    lines, block = 1, "\n"
    for block in blocks:
        lines += block.count("\n")
        yield block
    if not block.endswith("\n"):
        notes.cut = lines
