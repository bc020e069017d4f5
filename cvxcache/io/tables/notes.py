"""What reading a table skipped, counted for the user."""

from cvxcache.core.errors import InputError
from cvxcache.io.text import Remark

MOST_DAMAGED = 0.02
"""The share of a log's rows that may be skipped as damaged."""
_LISTED = 10
_HOPELESS = 10_000


class Notes:
    """The remarks on one table, and its damaged rows.

    Attributes
    ----------
    tolerant
        Whether a few damaged rows are skipped. Otherwise the first is an error.
    unit
        What the file's rows are numbered as.
    cut
        The last line, if the file ends in the middle of it.
    needed
        The cells without which a row of delimited text is damaged.
    rows
        How many rows have been met.
    """

    def __init__(self, remark: Remark, *, tolerant: bool = False) -> None:
        self.remark = remark
        self.tolerant, self.unit, self.rows = tolerant, "line", 0
        self.cut: int | None = None
        self._noted: dict[str, tuple[int, int]] = {}
        self.needed = self._damaged = self._excused = 0
        self._first: list[tuple[int, str]] = []

    def place(self, line: int) -> str:
        """Return "line 7"."""
        return f"{self.unit} {line}"

    def note(self, what: str, line: int, count: int = 1) -> None:
        """Count rows for a remark, `what`, in which {} stands for their number."""
        total, first = self._noted.get(what, (0, line))
        self._noted[what] = total + count, first

    def drop(self, line: int, reason: str) -> None:
        """Count a line too damaged to give a row."""
        self.rows += 1
        self.damage(line, f"{self.place(line)}: {reason}")

    def drop_short(self, line: int) -> None:
        """Count a row with too few cells. A file of any length may have a few, as a footer."""
        self._excused = min(self._excused + 1, _LISTED)
        self.drop(line, f"has fewer than {self.needed} cells; correct it, or remove it")

    def damage(self, line: int, message: str) -> None:
        """Count a damaged row, which the caller then skips."""
        if not self.tolerant:
            raise InputError(message)
        if line == self.cut:
            self.note("skipped {} that the file's end cuts short", line)
            return
        self._damaged += 1
        self._first = sorted([*self._first, (line, message)])[:_LISTED]
        if self._damaged > max(_HOPELESS, self.rows / 2):
            self.require_sound()

    def require_sound(self) -> None:
        """Refuse a table in which too many of the rows so far are damaged."""
        if self._damaged > max(self._excused, MOST_DAMAGED * self.rows):
            raise InputError(
                f"{self._first[0][1]}. Damaged rows are skipped only up to {MOST_DAMAGED:.0%}, "
                f"and this is {self._damaged:,} of {self.rows:,} ({self._lines()})"
            )

    def report(self) -> None:
        """Make the remarks that have been counted."""
        for what, (count, line) in self._noted.items():
            place = self.place(line) if count == 1 else f"the first on {self.place(line)}"
            self.remark(f"{what.format(plural(count, 'row'))} ({place})")
        if self._damaged:
            self.remark(f"skipped {plural(self._damaged, 'damaged row')} ({self._lines()})")

    def _lines(self) -> str:
        listed = ", ".join(str(line) for line, _ in self._first)
        more = ", ..." if self._damaged > _LISTED else ""
        return f"{self.unit}{'s' if self._damaged > 1 else ''} {listed}{more}"


def plural(count: int, noun: str) -> str:
    """Return "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
