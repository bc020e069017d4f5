"""A column of timestamps, as seconds."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache, partial
from itertools import compress

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.io.tables.cells import is_date
from cvxcache.io.tables.numbers import parse_numbers

_EPOCH = datetime(1970, 1, 1)
_ZONED_EPOCH = _EPOCH.replace(tzinfo=UTC)
_DATES = (
    "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y",
    "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d/%b/%Y", "[%d/%b/%Y",
)  # fmt: skip
_CLOCKS = ("", "%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p")
_JOINS = (" ", "T", ":")
# The least and the greatest character at each place of a web server's time.
_SERVER, _LAST_SERVER = b"00/Aaa/0000:00:00:00 +0000", b"39/Zzz/9999:29:59:69 -2959"
_MONTHS = np.array(b"Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split())
# Epoch times above each size are in nanoseconds, microseconds and milliseconds.
_TICKS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))


class Clock:
    """Reads ISO 8601, epochs, web servers' times, or the one format that fits the first dates.

    A time with no zone is UTC, so that the result does not depend on the machine.
    """

    def __init__(self, pattern: str | None) -> None:
        self._stated = pattern is not None
        self._parse = _parser(pattern) if pattern else None
        self._searches = 3  # for a format; each is slow, and damaged cells fit none

    def seconds(self, cells: Sequence[str]) -> Array:
        """Return each cell in seconds, with NaN for each that is not a time."""
        if self._stated:
            return self._others(cells)
        with suppress(ValueError):
            return _from_ticks(np.fromiter(map(float, cells), float, len(cells)))
        times = _of_web_servers(cells)
        for parse in (_isos, _numbers, self._others):
            if (rest := np.flatnonzero(np.isnan(times))).size:
                times[rest] = parse([cells[at] for at in rest.tolist()])
        return times

    def _others(self, cells: Sequence[str]) -> Array:
        if self._parse is None and self._searches and any(cells):
            self._parse, self._searches = _only_format(cells), self._searches - 1
        if self._parse is None:
            return np.full(len(cells), np.nan)
        return np.fromiter(map(self._parse, cells), float, len(cells))


def _from_ticks(numbers: Array) -> Array:
    sizes = [abs(numbers) > size for size, _ in _TICKS]
    return numbers / np.select(sizes, [ticks for _, ticks in _TICKS], 1.0)


def _numbers(cells: Sequence[str]) -> Array:
    numbers = parse_numbers(cells, ".")
    return _from_ticks(np.where(np.isnan(numbers), parse_numbers(cells, ","), numbers))


def _of_web_servers(cells: Sequence[str]) -> Array:
    """Read times like "01/Mar/2024:10:00:00 +0100", all at once, as `strptime` is slow."""
    times = np.full(len(cells), np.nan)
    fitting = np.fromiter(map(len, cells), np.intp, len(cells)) == len(_SERVER)
    text = "".join(compress(cells, fitting.tolist())).encode("ascii", "replace")
    letters = np.frombuffer(text, np.uint8).reshape(-1, len(_SERVER))
    digits = letters.astype(np.int64) - ord("0")
    sound = ((letters >= list(_SERVER)) & (letters <= list(_LAST_SERVER))).all(axis=1)
    day, year, hour, minute, second, zone = (
        digits[:, start:stop] @ 10 ** np.arange(stop - start)[::-1]
        for start, stop in ((0, 2), (7, 11), (12, 14), (15, 17), (18, 20), (22, 26))
    )
    named = np.ascontiguousarray(letters[:, 3:6]).view("S3") == _MONTHS
    months = (12 * (year - 1970) + named.argmax(axis=1)).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    sound &= named.any(axis=1) & (days.astype(months.dtype) == months) & (hour < 24)
    ahead = np.where(letters[:, 21] == ord("-"), -1, 1) * (60 * (zone // 100) + zone % 100)
    found = 60 * (60 * (24 * days.astype(np.int64) + hour) + minute - ahead) + second
    times[fitting] = np.where(sound, found, np.nan)
    return times


def _isos(cells: Sequence[str]) -> Array:
    return np.fromiter(map(_iso, cells), float, len(cells))


def _seconds(moment: datetime) -> float:
    return (moment - (_ZONED_EPOCH if moment.tzinfo else _EPOCH)).total_seconds()


def _iso(cell: str) -> float:
    try:
        if cell.isdigit():  # some epoch times also read as ISO's compact form
            return np.nan
        return _seconds(datetime.fromisoformat(cell.removesuffix(" UTC")))
    except ValueError:
        return np.nan


def _formatted(pattern: str, cell: str) -> float:
    try:
        return _seconds(datetime.strptime(cell, pattern))
    except (ValueError, re.error):
        return np.nan


def _parser(pattern: str) -> Callable[[str], float]:
    return lru_cache(maxsize=64)(partial(_formatted, pattern))


def _only_format(cells: Sequence[str]) -> Callable[[str], float] | None:
    cells = [cell for cell in cells if cell]
    typical = next((cell for cell in cells[len(cells) // 2 :] if is_date(cell)), cells[0])
    patterns = [*_DATES, *_CLOCKS[1:]]
    patterns += [date + join + clock for date in _DATES for join in _JOINS for clock in _CLOCKS[1:]]
    fitting = [pattern for pattern in patterns if not np.isnan(_formatted(pattern, typical))]
    misses = {pattern: np.isnan([*map(_parser(pattern), cells)]).sum() for pattern in fitting}
    best = [pattern for pattern in fitting if misses[pattern] == min(misses.values())]
    if len(best) > 1 and "%m" in best[0]:
        raise InputError(
            f"{typical!r} may have the day or the month first; "
            f'set time_format = "{best[0]}" or "{best[1]}"'
        )
    return _parser(best[0]) if best else None
