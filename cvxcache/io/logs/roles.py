"""Which columns of a log hold the item, the count, the size and the time."""

import re

from cvxcache.core.errors import InputError
from cvxcache.io.tables.cells import is_date, word
from cvxcache.io.tables.columns import Columns, words
from cvxcache.io.tables.sheet import Sheet
from cvxcache.schema.tables import PopularityTable
from cvxcache.schema.units import SIZE

TITLES = {
    "item": words(
        "item file content object obj video movie book song track page article resource",
        "s", "id", "name", "key", "title", "hash",
    )
    | words("id name title key url uri path isbn request")
    | words("requesturi requesturl requestpath urlpath clientrequesturi csuri csuristem"),
    "count": words("count", "s")
    | words("requests hits views plays downloads frequency freq popularity probability weight")
    | words("requestcount hitcount viewcount playcount downloadcount accesscount numrequests"),
    "size": words("size filesize objectsize objsize contentlength", "bytes", "bits")
    | words("bytes bits bytessent bodybytessent scbytes"),
    "time": words("time timestamp ts datetime date epoch unixtime requesttime", "utc", "ms", "s")
    | words("timelocal timeiso8601"),
}  # fmt: skip
# Any other id could be the item too, unless it says who asked, or where.
_ID = re.compile(r"(?!user|client|customer|device|session|req|cell|node|station|server).+id")
_NO_COUNT = re.compile(r"|.*(?:id|index|user|client|status|code|port)")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M|Z|[-+]\d\d:?\d\d)?")
_UNIT = re.compile(r"[(\[]([^()\[\]]+)[)\]]$|[_ ]([kKMG]i?B)$")


def infer(columns: Columns, table: PopularityTable) -> None:
    """Find the columns that the user left out: by title, then by what alone is left."""
    sheet, counted = columns.sheet, table.counts is not None
    layout, stated = sheet.layout, set(columns.found)
    titles = [word(title) for title in layout.header]
    items = columns.titled("item")
    if items and "item" not in titles and "item" not in layout.roles:
        items = sorted({*items, *(at for at in columns.free() if _ID.fullmatch(titles[at]))})
    columns.infer("item", items)
    not_ids = [at for at in items if not titles[at].endswith("id")]
    if all(titles[at].endswith(("url", "uri")) for at in not_ids):  # beside such as trace_id
        columns.infer("item", not_ids)
    if table.time_format is None or re.search("%[HI].*%d|%d.*%[HI]", table.time_format):
        _day_and_time(columns, titles)
    if len(times := columns.titled("time")) > 1:  # nginx's request_time is a duration
        times = [at for at in times if titles[at] != "requesttime"]
    columns.infer("time", times)
    for key in ("size",) if table.count is False else ("size", "count"):
        columns.infer(key)
    if not layout.header and layout.width > 1:
        columns.infer("time", [at for at in columns.free() if at in layout.dates])
    if counted and ("item" in columns.found or len(columns.free()) == 2):
        columns.infer("count", _numeric(columns))
    if "item" not in columns.found:
        columns.infer("item", [at for at in columns.free() if titles[at : at + 1] != [""]])
    prose = not layout.header and not counted and len(layout.values) < layout.width
    columns.require(
        "item",
        *["count"] * counted,
        hint='. If each line is one name, set separator = "none"' if prose else "",
    )
    if "item" not in stated and items != [columns.found["item"]] and layout.width > 1:
        sheet.remark(f"took the items from column {sheet.title(columns.found['item'])}")
    at = None if "count" in stated else columns.found.get("count")
    if at is not None and not (counted and titles and titles[at] in TITLES["count"]):
        sheet.remark(f"took each row's requests from column {sheet.title(at)}")
    if counted and "time" not in stated:  # a table keeps its order, whatever dates it holds
        columns.found.pop("time", None)


def size_unit(sheet: Sheet, column: int) -> str | None:
    """Return the unit that a title such as `bytes_sent` or `size (kB)` states."""
    title = "".join(sheet.layout.header[column : column + 1])
    if (found := _UNIT.search(title)) and (unit := found[1] or found[2]) in SIZE.scales:
        return unit
    parts = re.findall("[a-z]+", title.lower())
    return "B" if "bytes" in parts else "bit" if "bits" in parts else None


def check_single_requests(columns: Columns, items: int, rows: int) -> None:
    """Stop, or remark, where rows that were each taken as one request look like a count table."""
    sheet = columns.sheet
    if items < max(2, 0.95 * rows):
        return
    titles = [word(title) for title in sheet.layout.header]
    counts = [at for at in _numeric(columns) if not titles or not _NO_COUNT.fullmatch(titles[at])]
    if counts:
        named = [f'"{sheet.layout.header[at][:40]}"' if titles else at + 1 for at in counts[:8]]
        choice = " or ".join(map(str, named))
        doubt = (
            f"{'no' if items == rows else 'hardly any'} item is in two rows, so this may be a "
            f"table of counts; set count = {choice} if that column counts requests, or "
            "count = false if each row is one request"
        )
        if "time" not in columns.found:
            raise InputError(doubt)
        sheet.remark(f"took each row as one request, but {doubt}")
    elif items == rows > 20:
        sheet.remark("no item is requested twice; check `item`, or set `count` for a count table")


def is_time_of_day(cell: str) -> bool:
    """Tell whether a cell is a time with no date."""
    return _TIME_OF_DAY.fullmatch(cell) is not None


def _numeric(columns: Columns) -> list[int]:
    layout = columns.sheet.layout
    return [at for at in columns.free() if at in layout.values and at not in layout.dates]


def _day_and_time(columns: Columns, titles: list[str]) -> None:
    """Take a column of dates and one of times of day together, as `day` and `time`."""
    stated, example = columns.found.get("time"), columns.sheet.layout.example
    taken = set(columns.found.values()) - {stated}
    cells = {at: cell for at, cell in enumerate(example) if at not in taken}
    times = [at for at, cell in cells.items() if is_time_of_day(cell)]
    days = [
        at
        for at, cell in cells.items()
        if ":" not in cell and (is_date(cell) or titles[at : at + 1] == ["date"])
    ]
    if days and not times and stated is None:  # a time of day as a number cannot be sorted alone
        small = [at for at, cell in cells.items() if re.fullmatch(r"\d{1,6}(?:[.,]\d+)?", cell)]
        times = [at for at in small if titles[at : at + 1] == ["time"]]
    times, days = ([stated] if stated in found else found for found in (times, days))
    if len(times) == len(days) == 1 and stated in (None, *times, *days):
        columns.found.update(day=days[0], time=times[0])
