"""The first lines of a table, as each separator would split them."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from itertools import pairwise

from cvxcache.core.errors import InputError
from cvxcache.io.tables import cells
from cvxcache.io.tables.cells import ONE_COLUMN, SPACES, Row
from cvxcache.io.text import Remark

SEPARATORS = ("\t", ";", ",", "|", "::", SPACES)
_MOST_TITLES = 50
_JUDGED_COLUMNS = 100
_ID_TITLE = re.compile(r"[A-Za-z_]{1,30}(?:_id|_ID|_name|_key)")
_UNITS = re.compile(r"|-|[(\[].*[)\]]|[kKMG]?(?:B|bytes?|bits?)|[mu]?s|seconds|k?m|deg(?:rees)?|°")


class Sample:
    """The first lines as one separator would split them. The later ones are taken to be data."""

    def __init__(
        self, head: list[str], separator: str, words: Collection[str], quotes: bool
    ) -> None:
        self.separator, self.words = separator, words
        self.rows: list[Row] = []
        divided = []
        for number, raw, _ in cells.split(enumerate(head, 1), separator, quotes=quotes):
            if raw is None:  # its quote may close past the sample
                raw = cells.unquoted(head[number - 1], separator)
            if row := cells.trimmed(raw):
                self.rows.append((number, row))
                if not head[number - 1].startswith("# "):
                    divided.append((row, len(raw) > 1))
        later = divided[min(len(divided) // 2, _MOST_TITLES) :]
        self.body = [row for row, _ in later]
        widths = Counter(map(len, self.body))
        self.width = max(widths, key=lambda width: (widths[width], width), default=1)
        self.regular = widths[self.width] >= 0.8 * len(later)
        self.values = self.columns_of(cells.is_value)
        self.spaceless = not any(" " in row[0] for row in self.body)
        splits = sum(split for _, split in later)
        only_trailing = splits > 0 and set(widths) == {1}
        titled = separator != SPACES and any(
            len(row) > 1 and self._known(row) > (at > 0)
            for at, (_, row) in enumerate(self.rows[:10])
        )
        self.possible = splits > 0.6 * len(later) or only_trailing or titled

    def columns_of(self, kind: Callable[[str], bool]) -> list[int]:
        """Return the columns in which at least half of the filled cells are of a kind."""
        return [
            column
            for column in range(min(self.width, _JUDGED_COLUMNS))
            if cells.mostly(kind, [row[column] for row in self.body if len(row) > column])
        ]

    def known_header(self) -> int | None:
        """Return the row with the most familiar titles, of those that could be the header."""
        scores, data_above = {}, 0
        for at, (number, row) in enumerate(self.rows[:_MOST_TITLES]):
            apart = at > 0 and number > self.rows[at - 1][0] + 1
            if self._has_values(row):
                data_above += 1
            elif data_above <= (5 if (self.values and self.width > 1) or apart else 0):
                if len(row) >= min(2, self.width) and (known := self._known(row)):
                    scores[at] = (not self._is_comment(row), len(row) >= self.width, known)
                data_above += not self.values and self._is_full(row) and not self._is_prose(row)
        return max(scores, key=scores.__getitem__, default=None)

    def header(self, stated: bool | int | None, remark: Remark) -> int | None:
        """Return which row is the header, if any is."""
        if stated is False:
            return None
        if stated is not None and stated is not True:
            lines = [number for number, _ in self.rows]
            if stated not in lines:
                raise InputError(f"header: line {stated} is empty or too far down to be a header")
            return lines.index(stated)
        if (known := self.known_header()) is not None:
            return known
        top = self._top()
        full = [at for at, (_, row) in enumerate(self.rows) if at >= top and self._is_full(row)]
        if stated or not full:
            return full[0] if full else None
        first = next((at for at, (_, row) in enumerate(self.rows) if self._is_data(row)), 0)
        above = [at for at in full if at < first and self._is_wordy(self.rows[at][1])]
        if above and self.width > 1:
            line = self.rows[above[-1]][0]
            remark(f"line {line} was read as the header; if it is data, set header = false")
            return above[-1]
        if above or (self.width > 1 and not self.values):
            line = self.rows[full[0]][0]
            remark(f"line {line} was read as data; if it is the header, set header = true")
        return None

    def data(self, header: int | None) -> list[Row]:
        """Return the rows from the first row of data on."""
        for at in range(self._top() if header is None else header + 1, len(self.rows)):
            row = self.rows[at][1]
            if header is None:
                if self._is_full(row) or self._is_data(row):
                    return self.rows[at:]
            elif at > header + 1 or self.width == 1 or not all(map(_UNITS.fullmatch, row)):
                return self.rows[at:]
        return []

    def _known(self, row: list[str]) -> int:
        """Count the familiar titles in a row, but not one that the data also uses as a name."""
        others = [other for other in self.body if other is not row]
        others = [other for other in others if self.width == 1 or other != row]
        return sum(
            (cells.word(cell) in self.words or _ID_TITLE.fullmatch(cell) is not None)
            and all(other[column : column + 1] != [cell] for other in others)
            for column, cell in enumerate(row[:_JUDGED_COLUMNS])
        )

    def _top(self) -> int:
        """Return the first row after a title that a blank line sets apart from a list of names."""
        for at, ((line, row), (following, _)) in enumerate(pairwise(self.rows[:10]), 1):
            if not self._is_prose(row):
                break
            if following > line + 1:
                return at
        return 0

    def _is_prose(self, row: list[str]) -> bool:
        return self.width == 1 and self.spaceless and " " in row[0]

    def _is_comment(self, row: list[str]) -> bool:
        return cells.is_comment(row, self.separator, self.width)

    def _is_full(self, row: list[str]) -> bool:
        return len(row) >= self.width and not self._is_comment(row)

    def _has_values(self, row: list[str]) -> bool:
        return any(column < len(row) and cells.is_value(row[column]) for column in self.values)

    def _is_data(self, row: list[str]) -> bool:
        return self._has_values(row) and not self._is_comment(row)

    def _is_wordy(self, row: list[str]) -> bool:
        """Tell whether a row has words, and not gaps or units, above the columns of numbers."""
        titles = [row[column] for column in self.values]
        wordy = any(title[:1].isalpha() and title.lower() not in cells.MISSING for title in titles)
        return wordy and not all(map(_UNITS.fullmatch, row))


def likeliest(head: list[str], words: Collection[str], quotes: bool) -> Sample:
    """Return the sample of the separator with the most evidence, or that of one column."""
    single = Sample(head, ONE_COLUMN, words, quotes)
    present = [mark for mark in SEPARATORS if any(mark in line for line in head)]
    samples = [Sample(head, mark, words, quotes) for mark in present]

    def evidence(sample: Sample) -> tuple[int, ...]:
        rare_in_text = sample.separator in "\t;" and bool(sample.values)
        return sample.known_header() is not None, sample.regular, rare_in_text, len(sample.values)

    best = max((sample for sample in samples if sample.possible), key=evidence, default=single)
    if best.separator == SPACES and single.known_header() == 0 and not evidence(best)[0]:
        return single  # one title, over names that have spaces in them
    return best
