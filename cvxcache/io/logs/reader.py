"""The rows of a log, as totals and, where asked, as the stream of requests."""

import numpy as np

from cvxcache.blocks.popularity import Demand, normalised
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.io.logs.roles import check_single_requests, is_time_of_day
from cvxcache.io.logs.tally import Tally
from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.columns import Columns
from cvxcache.io.tables.notes import plural
from cvxcache.io.tables.times import Clock
from cvxcache.io.text import naming
from cvxcache.schema.tables import PopularityTable
from cvxcache.schema.units import SIZE

_BYTES_A_REQUEST = 64


class Reader:
    """Adds up batches of rows. Sizes are read if they have a `unit`."""

    def __init__(
        self, columns: Columns, table: PopularityTable, unit: str | None, *, stream: bool
    ) -> None:
        self._sheet, self._columns, self._found = columns.sheet, columns, columns.found
        self._table, self._unit = table, unit
        self._tally = Tally(table.size_rule)
        self._clock = Clock(table.time_format) if "time" in self._found else None
        self._needs_times = stream or table.time is not None or table.size_rule in ("first", "last")
        self._stream: list[tuple[Array, Array]] | None = [] if stream else None
        self._requests = 0.0
        self._latest, self._sorted = -np.inf, True
        if "count" in self._found:  # one such row may hold most of the requests
            self._sheet.notes.tolerant = False
        else:
            self._sheet.notes.needed = 1 + max(self._found["item"], self._found.get("time", 0))

    def add(self, batch: Batch) -> None:
        """Add a batch, without its damaged rows."""
        sheet, found, notes = self._sheet, self._found, self._sheet.notes
        items = batch.names(found["item"])
        if "" in items:
            notes.note("skipped {} with no item", batch.lines[items.index("")], items.count(""))
            batch = batch.only([at for at, item in enumerate(items) if item])
            if not (items := list(filter(None, items))):
                return
        faults: dict[int, str] = {}
        optional = [found["size"]] if self._unit else []
        wanted = [found["count"], *optional] if "count" in found else optional
        amounts = sheet.numbers(batch, wanted, amounts=True, optional=optional, faults=faults)
        times, lines = self._times(batch, faults), batch.lines
        if faults:
            for row in sorted(faults):
                notes.damage(lines[row], faults[row])
            kept = [row for row in range(len(items)) if row not in faults]
            items, lines = [items[row] for row in kept], [lines[row] for row in kept]
            amounts, times = amounts[:, kept], times[kept]
            if not kept:
                return
        counts = amounts[0] if "count" in found else np.ones(len(items))
        sizes = amounts[-1] if self._unit else None
        if sizes is not None and (gaps := np.flatnonzero(np.isnan(sizes))).size:
            notes.note("found no size in {}", lines[gaps[0]], gaps.size)
        self._sorted &= bool((np.diff(times, prepend=self._latest) >= 0).all())
        self._latest = times[-1]
        numbers = self._tally.add(items, times, counts, sizes)
        if self._stream is not None:
            if (counts % 1).any():
                place = notes.place(lines[int(np.argmax(counts % 1 > 0))])
                raise InputError(f"{place}: a log that is replayed needs whole counts")
            self._requests += counts.sum()
            require_memory(
                _BYTES_A_REQUEST * self._requests,
                f"replaying {self._requests:,.0f} requests",
                "use part of the log, or give it as `counts` to draw requests from its popularity",
            )
            repeats = counts.astype(np.intp)
            self._stream.append((np.repeat(numbers, repeats), np.repeat(times, repeats)))

    def demand(self) -> Demand:
        """Return the demand of the rows added."""
        tally, met = self._tally, self._tally.names()
        if not met:
            raise InputError(f"column {self._sheet.title(self._found['item'])} has no items")
        self._remark_on(met)
        order, sizes = tally.order(by_time=self._clock is not None), None
        if self._unit:
            order, sizes = self._sized(order, SIZE.scale(self._unit))
        stream = times = None
        if self._stream is not None:
            numbers, times = map(np.concatenate, zip(*self._stream, strict=True))
            places = np.full(len(met), -1)
            places[order] = np.arange(len(order))
            in_time = np.argsort(times, kind="stable")
            in_time = in_time[places[numbers[in_time]] >= 0]
            stream, times = places[numbers[in_time]], times[in_time]
        counts = tally.counts()[order]
        return Demand(
            popularity=normalised(counts, "counts"),
            names=tuple(met[at] for at in order.tolist()),
            counts=counts,
            sizes=sizes,
            stream=stream,
            times=times if self._clock else None,
        )

    def _remark_on(self, items: list[str]) -> None:
        layout, remark, rows = self._sheet.layout, self._sheet.remark, self._tally.rows
        if "count" not in self._found and self._table.count is None:
            check_single_requests(self._columns, len(items), rows)
        elif "count" in self._found and rows > len(items):
            remark(f"added {plural(rows - len(items), 'row')} to an earlier row of that item")
        if self._table.item is None and "path" in layout.roles:
            paths = len({item.partition("?")[0] for item in items})
            if paths < len(items):
                remark(
                    f"URLs that differ in their query are different items, {len(items):,} in all; "
                    f'set item = "path" to merge them into {paths:,}'
                )
        if self._clock and not self._sorted:
            remark("the rows were out of time order, and were sorted")
            example = "".join(layout.example[self._found["time"] :][:1])
            if "day" not in self._found and is_time_of_day(example):
                remark("the times have no date, so all were taken to be on one day")

    def _sized(self, order: Array, scale: float) -> tuple[Array, Array]:
        """Return the items that are kept, and their sizes in bits."""
        tally, remark = self._tally, self._sheet.remark
        sizes = tally.sizes()[order] * scale
        if resized := tally.resized():
            remark(f"{plural(resized, 'item')} had several sizes; kept the {self._table.size_rule}")
        if not self._table.skip_unsized or (usable := sizes > 0).all():
            return order, sizes
        if not usable.any():
            raise InputError(f"column {self._sheet.title(self._found['size'])} has no size above 0")
        requests = tally.counts()[order[~usable]].sum()
        remark(
            f"left out {plural(int((~usable).sum()), 'item')} of size 0 or unknown, "
            f"with {requests:,.0f} of {tally.counts().sum():,.0f} requests"
        )
        return order[usable], sizes[usable]

    def _times(self, batch: Batch, faults: dict[int, str]) -> Array:
        """Return each row's time. Times that nothing needs may be unreadable."""
        if self._clock is None:
            return np.zeros(len(batch))
        cells, title = batch.column(self._found["time"]), self._sheet.title(self._found["time"])
        if "day" in self._found:
            days = batch.column(self._found["day"])
            cells = list(map(" ".join, zip(days, cells, strict=True)))
        try:
            with naming(f"column {title}"):
                times = self._clock.seconds(cells)
            for row in np.flatnonzero(~np.isfinite(times)).tolist():
                fault = (
                    f"{self._sheet.notes.place(batch.lines[row])}, column {title}: "
                    f"{cells[row][:60]!r} is not a time; correct it, or set `time_format`"
                )
                if not self._needs_times and row not in faults:
                    raise InputError(fault)
                faults.setdefault(row, fault)
        except InputError as error:
            if self._needs_times:
                raise
            self._sheet.remark(f"kept the rows in the file's order, because of {error}")
            self._clock = None
            return np.zeros(len(batch))
        return times
