"""The access logs of Apache, nginx and Squid: a pattern that each line fits."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.notes import Notes
from cvxcache.io.tables.sheet import Sheet, chunks, titled_sheet

ROLES = {"item": "url", "path": "path", "time": "time", "size": "bytes"}

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTH_NUMBERS = {month: f"{number:02}" for number, month in enumerate(_MONTHS, 1)}


@dataclass(frozen=True)
class _Format:
    """A `TextFormat`. `derived` gives further or rewritten columns, from a group of `pattern`."""

    name: str
    pattern: re.Pattern[str]
    derived: Mapping[str, tuple[str, Callable[[list[str]], list[str]]]]

    def __call__(self, head: list[str], lines: Iterator[str], notes: Notes) -> Sheet | None:
        filled = [line for line in head if line.strip() and not line.startswith("#")]
        fitting = sum(self.pattern.match(line) is not None for line in filled)
        if not fitting or 4 * fitting < len(filled):
            return None
        header = list({**self.pattern.groupindex, **self.derived})
        return titled_sheet(header, self._batches(header, lines, notes), notes, ROLES)

    def _batches(self, header: list[str], lines: Iterator[str], notes: Notes) -> Iterator[Batch]:
        for numbers, chunk in chunks(lines):
            found, kept = list(map(self.pattern.match, chunk)), list(numbers)
            if None in found:
                for number, line, match in zip(numbers, chunk, found, strict=True):
                    if match is None and line.startswith("#"):
                        notes.note("skipped {} of comment", number)
                    elif match is None and line.strip():
                        reason = f"is not a line of {self.name}; correct it, or remove it"
                        notes.drop(number, f"{line[:60]!r} {reason}")
                kept = [number for number, match in zip(numbers, found, strict=True) if match]
            yield Batch(len(header), kept, partial(self._column, header, list(filter(None, found))))

    def _column(self, header: list[str], found: Sequence[re.Match[str]], index: int) -> list[str]:
        group, rewrite = self.derived.get(header[index], (header[index], list))
        cells = list(map(itemgetter(self.pattern.groupindex[group]), found))
        return rewrite([cell or "" for cell in cells] if None in cells else cells)


def _iso(times: list[str]) -> list[str]:
    """Return "01/Mar/2024:10:00:00 +0100" as "2024-03-01T10:00:00+0100"."""
    days = {
        day: f"{day[7:]}-{_MONTH_NUMBERS[day[3:6]]}-{day[:2]}T" for day in {t[:11] for t in times}
    }
    return [f"{days[time[:11]]}{time[12:20]}{time[21:]}" for time in times]


def _paths(urls: list[str]) -> list[str]:
    return [url.partition("?")[0] for url in urls]


common_log = _Format(
    "an Apache or nginx log",
    re.compile(
        r"(?P<client>[^ \[]++) [^\[]++"
        rf"\[(?P<time>\d\d/(?:{'|'.join(_MONTHS)})/\d{{4}}:\d\d:\d\d:\d\d(?: [-+]\d{{4}})?)\] "
        # A request that is no method and URL, such as "-", has no item. A URL may hold anything.
        r'"(?:(?P<method>[A-Z]++) (?P<url>[^ "]++|.+?)(?: HTTP/[\d.]++)?|.*?)" '
        r"(?P<status>\d{3}|-) (?P<bytes>\d++|-)(?!\S)"
    ),
    {"time": ("time", _iso), "path": ("url", _paths)},
)
squid_log = _Format(
    "a Squid log",
    re.compile(
        r" *+(?P<time>\d++\.\d++) ++-?\d++ (?P<client>\S++) (?P<result>[A-Z_]++)/(?P<status>\d++) "
        r"(?P<bytes>\d++) (?P<method>\S++) (?P<url>\S++) \S"
    ),
    {"path": ("url", _paths)},
)
