"""The access logs of Apache, nginx and Squid: a pattern that each line fits."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

from cvxcache.io.tables.batch import Batch
from cvxcache.io.tables.notes import Notes
from cvxcache.io.tables.sheet import Sheet, chunks, titled_sheet

ROLES = {"item": "url", "path": "path", "time": "time", "size": "bytes"}


@dataclass(frozen=True)
class _Format:
    """A `TextFormat`. Its columns are the groups of `pattern`, and the URL's `path`."""

    name: str
    pattern: re.Pattern[str]

    def __call__(self, head: list[str], lines: Iterator[str], notes: Notes) -> Sheet | None:
        filled = [line for line in head if line.strip() and not line.startswith("#")]
        fitting = sum(self.pattern.match(line) is not None for line in filled)
        if not fitting or 4 * fitting < len(filled):
            return None
        header = [*self.pattern.groupindex, "path"]
        return titled_sheet(header, self._batches(header, lines, notes), notes, ROLES)

    def _batches(self, header: list[str], lines: Iterator[str], notes: Notes) -> Iterator[Batch]:
        for numbers, chunk in chunks(lines):
            found, kept = list(map(self.pattern.match, chunk)), list(numbers)
            if not all(found):
                for number, line, match in zip(numbers, chunk, found, strict=True):
                    if match is None and line.startswith("#"):
                        notes.note("skipped {} of comment", number)
                    elif match is None and line.strip():
                        reason = f"is not a line of {self.name}; correct it, or remove it"
                        notes.drop(number, f"{line[:60]!r} {reason}")
                kept = [number for number, match in zip(numbers, found, strict=True) if match]
            yield Batch(len(header), kept, partial(self._column, header, list(filter(None, found))))

    def _column(self, header: list[str], found: Sequence[re.Match[str]], index: int) -> list[str]:
        if header[index] == "path":
            return [(match["url"] or "").partition("?")[0] for match in found]
        cells = list(map(itemgetter(index + 1), found))
        return cells if all(cells) else [cell or "" for cell in cells]


common_log = _Format(
    "an Apache or nginx log",
    re.compile(
        r"(?P<client>\S++) [^\[]++"
        r"\[(?P<time>\d\d/\w\w\w/[^\]]{13,30})\] "
        # A request that is no method and URL, such as "-", has no item. A URL may hold anything.
        r'"(?:(?P<method>[A-Z]++) (?P<url>[^ "]++|.+?)(?: HTTP/[^ "]++ ?)?|.*?)" '
        r"(?P<status>\d{3}|-) (?P<bytes>\d++|-)(?!\S)"
    ),
)
squid_log = _Format(
    "a Squid log",
    re.compile(
        r" *+(?P<time>\d++\.\d++) ++-?\d++ (?P<client>\S++) (?P<result>[A-Z_]++)/(?P<status>\d++) "
        r"(?P<bytes>\d++) (?P<method>\S++) (?P<url>\S++) \S"
    ),
)
