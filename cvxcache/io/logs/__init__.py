"""Request logs and count tables, streamed into a demand."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from cvxcache.blocks.popularity import Demand
from cvxcache.core.errors import InputError
from cvxcache.core.storage import PathLike
from cvxcache.io.logs.reader import Reader
from cvxcache.io.logs.roles import TITLES, infer, size_unit
from cvxcache.io.logs.servers import common_log, squid_log
from cvxcache.io.logs.trace import oracle_general
from cvxcache.io.logs.w3c import w3c_log
from cvxcache.io.tables.columns import Columns, header_words
from cvxcache.io.tables.opening import open_sheet
from cvxcache.io.text import Remark, ignore
from cvxcache.schema.tables import PopularityTable


def read_log(
    path: PathLike, table: PopularityTable, *, sizes: bool, stream: bool, remark: Remark
) -> Demand:
    """Return the demand in a log or a count table. `sizes` asks for them: NaN where unknown."""
    with _opened(path, table, sizes, remark) as columns:
        sheet, unit = columns.sheet, None
        if sizes:
            columns.require("size")
            unit = table.size_unit or size_unit(sheet, columns.found["size"])
            if unit is None:
                raise InputError(
                    "size_unit: missing; give the unit of column "
                    f'{sheet.title(columns.found["size"])}, such as "B" for bytes, "MB" or "bit"'
                )
        reader = Reader(columns, table, unit, stream=stream and table.counts is None)
        with np.errstate(over="ignore"):  # a total too large for a float is refused below
            for batch in sheet.batches():
                reader.add(batch)
            return reader.demand()


def sizes_in(path: PathLike, table: PopularityTable) -> tuple[str | int, str | None] | None:
    """Return the column of sizes that a log has, if any, and the unit that the log gives it."""
    with _opened(path, table, False, ignore) as columns:
        if (at := columns.found.get("size")) is None:
            return None
        header = columns.sheet.layout.header
        return header[at] if header.count(header[at]) == 1 else at + 1, size_unit(columns.sheet, at)


def is_column(size: object) -> bool:
    """Tell whether a file's `size` is a position or a title, and not a number or a quantity."""
    if isinstance(size, str):
        return size.isdecimal() or not size.lstrip(" +-.")[:1].isdecimal()
    return isinstance(size, int)


@contextmanager
def _opened(
    path: PathLike, table: PopularityTable, sizes: bool, remark: Remark
) -> Iterator[Columns]:
    size = table.size if isinstance(table.size, int | str) and is_column(table.size) else None
    chosen = {
        "item": table.item,
        "count": table.count,
        "size": size if sizes or table.size_unit else None,
        "time": table.time,
    }
    # Positions count the cells of a line, so they make a server's log a plain table.
    plain = table.header is not None or any(str(choice).isdecimal() for choice in chosen.values())
    with open_sheet(
        path,
        header_words(TITLES, chosen),
        table,
        remark,
        binary=[oracle_general],
        text=[] if plain else [w3c_log, common_log, squid_log],
        tolerant=table.counts is None,
    ) as sheet:
        columns = Columns(sheet, TITLES, chosen)
        infer(columns, table)
        yield columns
