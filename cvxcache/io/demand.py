"""Popularity, however it was stated: a Zipf law, values, a request log or a count table."""

from dataclasses import replace
from typing import Literal

import numpy as np

from cvxcache.blocks.popularity import Demand, normalised, zipf
from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.storage import PathLike, require_path
from cvxcache.io.documents import document
from cvxcache.io.logs import read_log
from cvxcache.io.tally import SizeRule
from cvxcache.io.text import Remark, ignore, naming
from cvxcache.io.validation import validated
from cvxcache.schema.tables import PopularityTable
from cvxcache.schema.units import SIZE


def read_popularity(
    path: PathLike,
    *,
    item: str | int | None = None,
    count: str | int | None = None,
    size: str | int | None = None,
    size_unit: str | None = None,
    size_rule: SizeRule = "largest",
    time: str | int | None = None,
    time_format: str | None = None,
    stream: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: bool | int | None = None,
) -> Demand:
    """Read a request log or a count table, in memory that grows with its distinct items.

    The settings are the keys of a scenario's `[popularity]` table. Each is inferred where the
    file allows only one reading.

    Parameters
    ----------
    item, count, size, time
        Columns, by title or by position from 1. With no count, each row is one request.
    size_unit
        The unit of the size column, such as "B". Sizes are returned in bits.
    size_rule
        Which size an item keeps when it is seen with several.
    time_format
        A `strptime` format, for times that are neither ISO 8601 nor epoch numbers.
    stream
        Also keep every request, in time order.
    encoding, separator, decimal, header
        How the file is written.

    Returns
    -------
    Demand
        Items are in order of first appearance. `remarks` says what was skipped or merged.
    """
    require_path(path)
    keys = {
        "requests" if count is None or stream else "counts": path,
        "item": item, "count": count, "size": size, "size_unit": size_unit,
        "size_rule": size_rule, "time": time, "time_format": time_format,
        "encoding": encoding, "separator": separator, "decimal": decimal, "header": header,
    }  # fmt: skip
    table = validated(PopularityTable, document(keys))
    remarks: list[str] = []
    sizes = size is not None or size_unit is not None
    demand = file_demand(path, table, sizes=sizes, stream=stream, remark=remarks.append)
    return replace(demand, remarks=tuple(remarks))


def stated_demand(table: PopularityTable, *, sizes: bool) -> Demand:
    """Return the demand of a table that has `zipf` or `values`."""
    if table.zipf is not None and table.files is not None:
        popularity = zipf(table.zipf, table.files)
    else:
        popularity = normalised(table.values, "values")
    if sizes and table.size is None:
        raise InputError('size: missing; give the size of a file, as in size = "10 MB"')
    return Demand(
        popularity=popularity,
        names=fields.labels("names", table.names, len(popularity)),
        sizes=_stated_sizes(table, len(popularity)),
    )


def file_demand(
    path: PathLike, table: PopularityTable, *, sizes: bool, stream: bool, remark: Remark = ignore
) -> Demand:
    """Return the demand of a table that has `requests` or `counts`, whose file is `path`."""
    if table.size is not None and not _is_column(table.size):
        demand = read_log(path, table, sizes=False, stream=stream, remark=remark)
        return replace(demand, sizes=_stated_sizes(table, len(demand.popularity)))
    sizes = sizes or (table.size is not None and table.size_unit is not None)
    return read_log(path, table, sizes=sizes, stream=stream, remark=remark)


def _is_column(size: object) -> bool:
    """Tell whether a file's `size` is a position or a title, and not a number or a quantity."""
    if isinstance(size, str):
        return size.isdecimal() or not size.lstrip(" +-.")[:1].isdecimal()
    return isinstance(size, int)


def _stated_sizes(table: PopularityTable, files: int) -> Array | None:
    if table.size is None:
        return None
    unit = SIZE.scale(table.size_unit or "bit")

    def bits(field: str, size: float | str) -> float:
        with naming(field):
            value = SIZE.parse(size) if isinstance(size, str) else size * unit
            if not 0 < value < np.inf:
                raise InputError(f"must be finite and greater than 0, got {size!r}")
        return value

    if not isinstance(table.size, list):
        return np.full(files, bits("size", table.size))
    if len(table.size) != files:
        raise InputError(f"size: expected {files} sizes, one for each file, got {len(table.size)}")
    return np.array([bits(f"size[{at}]", size) for at, size in enumerate(table.size)])
