"""A log of any format streams about as fast as CSV, in memory that grows with its items only."""

import json
import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
import psutil

from benchmarks.harness import Target, isolated, report
from cvxcache.blocks.popularity import zipf
from cvxcache.io.demand import read_popularity
from cvxcache.io.packing import zstd

REQUESTS = 5_000_000
ITEMS = 100_000
FORMAT_REQUESTS = 200_000
FORMAT_ITEMS = 10_000
_CHUNK = 100_000


def write_log(path: Path, requests: int, items: int) -> None:
    """Write a log of time, item and size: every item once, and then Zipf requests."""
    rng, shares = np.random.default_rng(0), np.cumsum(zipf(0.8, items))
    with path.open("w") as log:
        log.write("time,item,size\n")
        for start in range(0, requests, _CHUNK):
            rows = np.arange(start, start + _CHUNK)
            asked = np.where(rows < items, rows, np.searchsorted(shares, rng.random(_CHUNK)))
            log.writelines(
                f"{1_700_000_000 + row},video-{item},{1000 + item}\n"
                for row, item in zip(rows.tolist(), asked.tolist(), strict=True)
            )


def write_formats(folder: Path, requests: int, workbook: bool) -> Iterator[tuple[str, Path]]:
    """Yield the same requests in each format, CSV first. Server logs have their usual fields."""
    import openpyxl
    import pyarrow as pa
    from pyarrow import parquet

    rng = np.random.default_rng(0)
    asked = rng.choice(FORMAT_ITEMS, requests, p=zipf(0.8, FORMAT_ITEMS))
    asked[:FORMAT_ITEMS] = range(FORMAT_ITEMS)
    rows = [(1_700_000_000 + at, f"/video/{k}", 1000 + k) for at, k in enumerate(asked.tolist())]
    header, path = ("time", "url", "bytes"), folder / "log"

    def text(head: str, line: str, time: str = "") -> bytes:
        times = (f"{datetime.fromtimestamp(at, UTC):{time}}" if time else at for at, *_ in rows)
        lines = (line.format(at, *row[1:]) for at, row in zip(times, rows, strict=True))
        return (head + "\n".join(lines) + "\n").encode()

    agent = '"https://example.org/" "Mozilla/5.0 (X11; Linux x86_64) Firefox/120.0"'
    contents = {
        "CSV": lambda: text("time,url,bytes\n", "{},{},{}"),
        "CSV in zstd": lambda: zstd.compress(text("time,url,bytes\n", "{},{},{}")),
        "Apache combined": lambda: text(
            "", '192.0.2.1 - - [{}] "GET {} HTTP/1.1" 200 {} ' + agent, "%d/%b/%Y:%H:%M:%S %z"
        ),
        "W3C extended": lambda: text(
            "#Fields: date time c-ip cs-method cs-uri-stem sc-status sc-bytes\n",
            "{} 192.0.2.1 GET {} 200 {}",
            "%Y-%m-%d %H:%M:%S",
        ),
        "Squid": lambda: text(
            "", "{0}.000     45 192.0.2.1 TCP_MISS/200 {2} GET {1} - DIRECT/192.0.2.9 video/mp4"
        ),
        "JSON Lines": lambda: "".join(
            json.dumps(dict(zip(header, row, strict=True))) + "\n" for row in rows
        ).encode(),
        "oracleGeneral": lambda: b"".join(
            struct.pack("<IQIq", at, size, size, -1) for at, _, size in rows
        ),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content())
        yield name, folder / name
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    parquet.write_table(pa.table(columns), path, row_group_size=50_000)
    yield "Parquet", path
    if workbook:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in (header, *rows):
            sheet.append(row)
        book.save(folder / "log.xlsx")
        yield "Excel", folder / "log.xlsx"


def cpu_seconds() -> float:
    """Return the CPU time of this process and of its helpers."""
    helpers = psutil.Process().children()
    return process_time() + sum(sum(helper.cpu_times()[:2]) for helper in helpers)


def read_log(path: Path, requests: int, items: int) -> float:
    """Read the log, check its counts, and return the CPU time that it took."""
    began = cpu_seconds()
    demand = read_popularity(path, size_unit="B")
    seconds = cpu_seconds() - began
    assert demand.counts is not None
    assert (demand.counts.sum(), len(demand.counts)) == (requests, items)
    return seconds


def measure(requests: int, items: int) -> tuple[float, float]:
    """Return the seconds and the peak GB of reading a log in a fresh process."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        write_log(path, requests, items)
        return isolated(read_log, path, requests, items)


def format_targets() -> Iterator[Target]:
    with TemporaryDirectory() as short, TemporaryDirectory() as long:
        logs = dict(write_formats(Path(long), FORMAT_REQUESTS, workbook=True))
        for name, path in list(logs.items())[1:]:
            pairs = [
                [read_log(log, FORMAT_REQUESTS, FORMAT_ITEMS) for log in (path, logs["CSV"])]
                for _ in range(3)
            ]
            seconds, plain = np.min(pairs, axis=0)
            detail = f"{seconds:.2f} s and {plain:.2f} s of CPU for {FORMAT_REQUESTS:,} requests"
            yield Target(f"time, {name} over CSV", seconds / plain, most=2, detail=detail)
        growth = {
            name: isolated(read_log, logs[name], FORMAT_REQUESTS, FORMAT_ITEMS)[1]
            / isolated(read_log, path, FORMAT_REQUESTS // 4, FORMAT_ITEMS)[1]
            for name, path in write_formats(Path(short), FORMAT_REQUESTS // 4, workbook=False)
        }
    worst = max(growth, key=growth.__getitem__)
    yield Target(
        "peak memory, four times the requests, in the worst format but Excel",
        growth[worst],
        most=1.1,
        detail=worst,
    )


def targets() -> Iterator[Target]:
    yield from format_targets()
    short_seconds, short_peak = measure(REQUESTS // 10, ITEMS)
    seconds, peak = measure(REQUESTS, ITEMS)
    yield Target(
        "peak memory, five million requests over half a million, same 100,000 items",
        peak / short_peak,
        most=1.1,
        detail=f"{peak * 1e3:.0f} MB and {short_peak * 1e3:.0f} MB",
    )
    yield Target(
        "time, five million requests over half a million",
        seconds / short_seconds,
        most=13,
        detail=f"{seconds:.1f} s and {short_seconds:.1f} s of CPU",
    )
    _, wide_peak = measure(10 * ITEMS, 10 * ITEMS)
    yield Target(
        "bytes for each further distinct item",
        (wide_peak - short_peak) * 1e9 / (9 * ITEMS),
        most=400,
        detail=f"{wide_peak * 1e3:.0f} MB for a million items",
    )


if __name__ == "__main__":
    raise SystemExit(report(targets()))
