"""A log of ten million requests streams, in memory that grows with its distinct items only."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np

from benchmarks.harness import Target, isolated, report
from cvxcache.blocks.popularity import zipf
from cvxcache.io.demand import read_popularity

REQUESTS = 10_000_000
ITEMS = 100_000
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


def read_log(path: Path, requests: int, items: int) -> float:
    """Read the log, check its counts, and return the CPU time that it took."""
    began = process_time()
    demand = read_popularity(path, size_unit="B")
    seconds = process_time() - began
    assert demand.counts is not None
    assert (demand.counts.sum(), len(demand.counts)) == (requests, items)
    return seconds


def measure(requests: int, items: int) -> tuple[float, float]:
    """Return the seconds and the peak GB of reading a log in a fresh process."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        write_log(path, requests, items)
        return isolated(read_log, path, requests, items)


def targets() -> Iterator[Target]:
    short_seconds, short_peak = measure(REQUESTS // 10, ITEMS)
    seconds, peak = measure(REQUESTS, ITEMS)
    yield Target(
        "peak memory, ten million requests over one million, same 100,000 items",
        peak / short_peak,
        most=1.1,
        detail=f"{peak * 1e3:.0f} MB and {short_peak * 1e3:.0f} MB",
    )
    yield Target(
        "time, ten million requests over one million",
        seconds / short_seconds,
        most=13,
        detail=f"{seconds:.1f} s and {short_seconds:.1f} s of CPU",
    )
    _, wide_peak = measure(REQUESTS // 10, 10 * ITEMS)
    yield Target(
        "bytes for each further distinct item",
        (wide_peak - short_peak) * 1e9 / (9 * ITEMS),
        most=400,
        detail=f"{wide_peak * 1e3:.0f} MB for a million items",
    )


if __name__ == "__main__":
    raise SystemExit(report(targets()))
