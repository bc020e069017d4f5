"""Parquet files, through PyArrow."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from io import BufferedReader
from typing import Any

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.memory import require_memory
from cvxcache.io.extras import require_library
from cvxcache.io.packing import require_plausible, size_of
from cvxcache.io.tables.batch import ROWS, Batch
from cvxcache.io.tables.notes import Notes
from cvxcache.io.tables.sheet import Sheet, titled_sheet


def parquet(stream: BufferedReader, notes: Notes) -> Sheet | None:
    """Return the sheet, if the file is Parquet. Columns of lists and structs are left out."""
    if not stream.peek(5).startswith(b"PAR1\x15"):
        return None
    require_library("pyarrow", "a Parquet file")
    if not stream.seekable():
        raise InputError("is Parquet in a pipe or packed again; give the Parquet file itself")
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    with _parsing():
        file = ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
        header = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        groups = [file.metadata.row_group(at) for at in range(file.num_row_groups)]
        sizes = [max(group.total_byte_size, group.num_rows) for group in groups]
    require_plausible(sum(sizes), size_of(stream))
    require_memory(max(sizes, default=0), "its largest row group", "write smaller row groups")
    notes.unit = "row"

    def batches() -> Iterator[Batch]:
        start = 1
        with _parsing():
            for at in range(len(groups)):  # in one call, PyArrow holds on to the groups it has read
                for rows in file.iter_batches(ROWS, [at], header, use_threads=False):
                    numbers = range(start, start := start + len(rows))
                    yield Batch(len(header), numbers, partial(_column, rows))

    return titled_sheet(header, batches(), notes)


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # PyArrow raises a dozen types on a damaged file
        reason = ascii(str(error).strip())[1:-1][:200]
        raise InputError(f"is damaged or cut short ({reason}); copy it again") from None


def _column(rows: Any, index: int) -> list[str]:
    import pyarrow as pa

    with _parsing():
        column = rows.column(index)
        column.validate(full=True)
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_timestamp(column.type):
            column = column.cast(pa.timestamp(column.type.unit))  # in UTC
        elif pa.types.is_duration(column.type):
            column = pa.array(column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))
        if not isinstance(column.type, pa.BaseExtensionType):
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                return list(column.cast(pa.string()).fill_null("").to_pylist())
        return list(map(_text, column.to_pylist()))


def _text(value: Any) -> str:
    """Return a hash or a UUID as a name, the same whichever batch it is in."""
    if not isinstance(value, bytes):
        return "" if value is None else str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.hex()
