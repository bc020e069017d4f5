"""Request logs and count tables, streamed into a demand."""

import re

import numpy as np

from cvxcache.blocks.popularity import Demand, normalised
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.storage import PathLike
from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.cells import word
from cvxcache.io.tables.columns import Columns, header_words, words
from cvxcache.io.tables.sheet import Sheet, open_sheet, plural
from cvxcache.io.tables.times import Clock
from cvxcache.io.tally import Tally
from cvxcache.io.text import Remark, naming
from cvxcache.schema.tables import PopularityTable
from cvxcache.schema.units import SIZE

_TITLES = {
    "item": words(
        "item file content object obj video movie book song track page article resource",
        "s", "id", "name", "key", "title", "hash",
    )
    | words("id name title key url uri path isbn request"),
    "count": words("count", "s")
    | words("requests hits views plays downloads frequency freq popularity probability weight")
    | words("requestcount hitcount viewcount playcount downloadcount accesscount numrequests"),
    "size": words("size filesize objectsize objsize contentlength", "bytes", "bits")
    | words("bytes bits"),
    "time": words("time timestamp ts datetime date epoch unixtime requesttime", "utc", "ms", "s"),
}  # fmt: skip
# Any other id could be the item too, unless it says who asked, or where.
_ID = re.compile(r"(?!user|client|customer|device|session|req|cell|node|station|server).+id")
_BYTES_A_REQUEST = 64


def read_log(
    path: PathLike, table: PopularityTable, *, sizes: bool, stream: bool, remark: Remark
) -> Demand:
    """Return the demand in a log or a count table. `sizes` asks for a column of sizes."""
    size = table.size if sizes and isinstance(table.size, int | str) else None
    chosen = {"item": table.item, "count": table.count, "size": size, "time": table.time}
    with open_sheet(path, header_words(_TITLES, chosen), table, remark) as sheet:
        columns = Columns(sheet, _TITLES, chosen)
        _infer(sheet, columns, counted=table.counts is not None, sized=sizes)
        if sizes and table.size_unit is None:
            raise InputError(
                f"size_unit: missing; give the unit of column {sheet.title(columns.found['size'])}"
                ', such as "B" for bytes, "MB" or "bit"'
            )
        reader = _Reader(sheet, columns.found, table, stream=stream and table.counts is None)
        with np.errstate(over="ignore"):  # a total too large for a float is refused below
            for batch in sheet.batches():
                reader.add(batch)
            return reader.demand()


def _infer(sheet: Sheet, columns: Columns, *, counted: bool, sized: bool) -> None:
    """Find the columns that the user left out: by title, then by what alone is left."""
    layout, stated = sheet.layout, set(columns.found)
    titles = [word(title) for title in layout.header]
    items = columns.titled("item")
    if items and "item" not in titles:
        items += [at for at in columns.free() if at not in items and _ID.fullmatch(titles[at])]
    columns.infer("item", items)
    for key in ("time", "size", "count"):
        columns.infer(key)
    if not layout.header and layout.width > 1:
        columns.infer("time", [at for at in columns.free() if at in layout.dates])
    if counted and ("item" in columns.found or len(columns.free()) == 2):
        numeric = [at for at in columns.free() if at in layout.values and at not in layout.dates]
        columns.infer("count", numeric)
    if "item" not in columns.found:
        columns.infer("item", [at for at in columns.free() if titles[at : at + 1] != [""]])
        if titles and layout.width > 1 and "item" in columns.found:
            sheet.remark(f"took the items from column {sheet.title(columns.found['item'])}")
    prose = not layout.header and not counted and len(layout.values) < layout.width
    columns.require(
        "item",
        *["count"] * counted,
        *["size"] * sized,
        hint='. If each line is one name, set separator = "none"' if prose else "",
    )
    if not counted and "count" in columns.found.keys() - stated:
        sheet.remark(f"took each row's requests from column {sheet.title(columns.found['count'])}")
    if not sized:
        columns.found.pop("size", None)
    if counted and "time" not in stated:  # a table keeps its order, whatever dates it holds
        columns.found.pop("time", None)


class _Reader:
    """Turns batches of rows into totals and, where asked, into the stream of requests."""

    def __init__(
        self, sheet: Sheet, columns: dict[str, int], table: PopularityTable, *, stream: bool
    ) -> None:
        self._sheet, self._columns, self._table = sheet, columns, table
        self._tally = Tally(table.size_rule)
        self._clock = Clock(table.time_format) if "time" in columns else None
        self._needs_times = stream or table.time is not None or table.size_rule in ("first", "last")
        self._stream: list[tuple[Array, Array]] | None = [] if stream else None
        self._requests = 0.0
        self._latest, self._sorted = -np.inf, True

    def add(self, batch: Batch) -> None:
        items = batch.names(self._columns["item"])
        if "" in items:
            self._sheet.note(
                "skipped {} with no item", batch.lines[items.index("")], items.count("")
            )
            batch = batch.only([at for at, item in enumerate(items) if item])
            if not (items := list(filter(None, items))):
                return
        keys = [key for key in ("count", "size") if key in self._columns]
        wanted = [self._columns[key] for key in keys]
        optional = wanted[-1:] if "size" in keys else []
        found = self._sheet.numbers(batch, wanted, amounts=True, optional=optional)
        amounts = dict(zip(keys, found, strict=True))
        counts, sizes = amounts.get("count", np.ones(len(items))), amounts.get("size")
        if sizes is not None and (gaps := np.flatnonzero(np.isnan(sizes))).size:
            self._sheet.note("found no size in {}", batch.lines[gaps[0]], gaps.size)
        times = self._times(batch)
        numbers = self._tally.add(items, times, counts, sizes)
        if self._stream is not None:
            if (counts % 1).any():
                line = batch.lines[int(np.argmax(counts % 1 > 0))]
                raise InputError(f"line {line}: a log that is replayed needs whole counts")
            self._requests += counts.sum()
            require_memory(
                _BYTES_A_REQUEST * self._requests,
                f"replaying {self._requests:,.0f} requests",
                "use part of the log, or give it as `counts` to draw requests from its popularity",
            )
            repeats = counts.astype(np.intp)
            self._stream.append((np.repeat(numbers, repeats), np.repeat(times, repeats)))

    def demand(self) -> Demand:
        tally, remark = self._tally, self._sheet.remark
        order = tally.order(by_time=self._clock is not None)
        met, counts = tally.names(), tally.counts()[order]
        names = tuple(met[at] for at in order.tolist())
        if not names:
            raise InputError(f"column {self._sheet.title(self._columns['item'])} has no items")
        popularity = normalised(counts, "counts")
        if "count" in self._columns and tally.rows > len(names):
            remark(f"added {plural(tally.rows - len(names), 'row')} to an earlier row of that item")
        if "count" not in self._columns and tally.rows == len(names) > 20:
            remark("no item is requested twice; check `item`, or set `count` for a count table")
        if self._clock and not self._sorted:
            remark("the rows were out of time order, and were sorted")
        stream = times = None
        if self._stream is not None:
            numbers, times = map(np.concatenate, zip(*self._stream, strict=True))
            in_time = np.argsort(times, kind="stable")
            stream, times = np.argsort(order)[numbers[in_time]], times[in_time]
        return Demand(
            popularity=popularity,
            names=names,
            counts=counts,
            sizes=self._sizes(order, names) if "size" in self._columns else None,
            stream=stream,
            times=times if self._clock else None,
        )

    def _sizes(self, order: Array, names: tuple[str, ...]) -> Array:
        sizes = self._tally.sizes()[order] * SIZE.scale(self._table.size_unit or "bit")
        if not (known := np.isfinite(sizes)).all():
            raise InputError(
                f"item {names[int(np.argmin(known))][:60]!r} has no usable size in column "
                f"{self._sheet.title(self._columns['size'])}; give it one, or remove its rows"
            )
        if resized := self._tally.resized():
            rule = self._table.size_rule
            self._sheet.remark(f"{plural(resized, 'item')} had several sizes; kept the {rule}")
        return sizes

    def _times(self, batch: Batch) -> Array:
        """Return each row's time. Times that nothing needs may be unreadable."""
        if self._clock is not None:
            column = self._columns["time"]
            cells = batch.column(column)
            try:
                with naming(f"column {self._sheet.title(column)}"):
                    times = self._clock.seconds(cells)
                if not (known := np.isfinite(times)).all():
                    at = int(np.argmin(known))
                    raise InputError(
                        f"line {batch.lines[at]}, column {self._sheet.title(column)}: "
                        f"{cells[at][:60]!r} is not a time; correct it, or set `time_format`"
                    )
            except InputError as error:
                if self._needs_times:
                    raise
                self._sheet.remark(f"kept the rows in the file's order, because of {error}")
                self._clock = None
            else:
                self._sorted &= bool((np.diff(times, prepend=self._latest) >= 0).all())
                self._latest = times[-1]
                return times
        return np.zeros(len(batch))
