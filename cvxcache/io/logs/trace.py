"""libCacheSim's oracleGeneral traces: records of 24 bytes, with no header."""

from collections.abc import Iterator
from functools import partial
from io import BufferedReader

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.io.tables.batch import ROWS, Batch
from cvxcache.io.tables.notes import Notes
from cvxcache.io.tables.sheet import Sheet, titled_sheet

_RECORD = np.dtype([("time", "<u4"), ("item", "<u8"), ("bytes", "<u4"), ("next", "<i8")])
_HEADER = ("time", "item", "bytes")
_MOST_REQUESTS = 2**36
_NEVER = 2**63 - 1


def oracle_general(stream: BufferedReader, notes: Notes) -> Sheet | None:
    """Return the sheet, if the first records make sense. Those of a text never do."""
    first = _records(stream.peek(4096)[:4096])
    if not first["bytes"].any() or not first["next"].any() or _sound(first).mean() < 0.9:
        return None
    notes.unit = "record"

    def batches() -> Iterator[Batch]:
        start = 1
        while block := stream.read(ROWS * _RECORD.itemsize):
            records = _records(block)
            numbers, sound = np.arange(start, start := start + len(records)), _sound(records)
            for number in numbers[~sound].tolist():
                notes.drop(number, "is not one of an oracleGeneral trace; copy the file again")
            if len(block) % _RECORD.itemsize:
                notes.note("skipped {} that the file's end cuts short", start)
            yield Batch(len(_HEADER), numbers[sound].tolist(), partial(_column, records[sound]))

    return titled_sheet(_HEADER, batches(), notes)


def _records(block: bytes) -> Array:
    return np.frombuffer(block, _RECORD, len(block) // _RECORD.itemsize)


def _sound(records: Array) -> Array:
    """Tell which records give, for the item's next request, a place in the trace or none."""
    following = records["next"]
    return np.asarray(((following >= -2) & (following < _MOST_REQUESTS)) | (following == _NEVER))


def _column(records: Array, index: int) -> list[str]:
    return list(map(str, records[_HEADER[index]].tolist()))
