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
from cvxcache.io.logs import is_column, read_log
from cvxcache.io.logs.tally import SizeRule
from cvxcache.io.text import Remark, ignore, naming
from cvxcache.io.validation import validated
from cvxcache.schema.tables import PopularityTable
from cvxcache.schema.units import SIZE


def read_popularity(
    path: PathLike,
    *,
    item: str | int | None = None,
    count: str | int | Literal[False] | None = None,
    size: str | int | None = None,
    size_unit: str | None = None,
    size_rule: SizeRule = "largest",
    skip_unsized: bool = False,
    time: str | int | None = None,
    time_format: str | None = None,
    stream: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: bool | int | None = None,
    quotes: bool | None = None,
    sheet: str | int | None = None,
) -> Demand:
    """Read a request log or a count table, in memory that grows with its distinct items.

    The settings are the keys of a scenario's `[popularity]` table. Each is inferred where the
    file allows only one reading.

    Parameters
    ----------
    item, count, size, time
        Columns, by title or by position from 1. With no count, or with `count=False`, each row
        is one request.
    size_unit
        The unit of the size column, such as "B". Sizes are returned in bits.
    size_rule
        Which size an item keeps when it is seen with several.
    skip_unsized
        Leave out the items whose size is 0 or unknown.
    time_format
        A `strptime` format, for times that are neither ISO 8601 nor epoch numbers.
    stream
        Also keep every request, in time order.
    encoding, separator, decimal, header, quotes, sheet
        How the file is written.

    Returns
    -------
    Demand
        Items are in order of first appearance. `remarks` says what was skipped or merged.

    Examples
    --------
    >>> with open("requests.csv", "w") as log:
    ...     print("url,bytes", "/news,1500", "/map,400", "/news,1500", sep="\\n", file=log)
    >>> demand = cc.read_popularity("requests.csv", size="bytes")
    >>> demand.names, demand.counts.tolist(), demand.sizes.tolist()
    (('/news', '/map'), [2.0, 1.0], [12000.0, 3200.0])
    """
    require_path(path)
    keys = {
        "requests" if count is None or count is False or stream else "counts": path,
        "item": item, "count": count, "size": size, "size_unit": size_unit,
        "size_rule": size_rule, "time": time, "time_format": time_format,
        "encoding": encoding, "separator": separator, "decimal": decimal, "header": header,
        "skip_unsized": skip_unsized, "quotes": quotes, "sheet": sheet,
    }  # fmt: skip
    table = validated(PopularityTable, document(keys))
    remarks: list[str] = []
    sizes = size is not None or size_unit is not None or skip_unsized is True
    demand = file_demand(path, table, sizes=sizes, stream=stream, remark=remarks.append, empty=True)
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
    path: PathLike,
    table: PopularityTable,
    *,
    sizes: bool,
    stream: bool,
    remark: Remark = ignore,
    empty: bool = False,
) -> Demand:
    """Return the demand of a table whose `requests` or `counts` is `path`.

    A column of sizes is read only if `sizes` asks for it. `empty` lets an item's size be 0.
    """
    if table.size is not None and not is_column(table.size):
        demand = read_log(path, table, sizes=False, stream=stream, remark=remark)
        return replace(demand, sizes=_stated_sizes(table, len(demand.popularity)))
    demand = read_log(path, table, sizes=sizes, stream=stream, remark=remark)
    if demand.sizes is not None and demand.names is not None:
        usable = np.isfinite(demand.sizes) & (empty | (demand.sizes > 0))
        if not usable.all():
            raise InputError(
                f"{path}: item {demand.names[int(np.argmin(usable))][:60]!r} has no usable size; "
                "give it one, or set skip_unsized = true to leave out such items "
                f"({(~usable).sum():,} of {usable.size:,})"
            )
    return demand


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
