"""Plain-text tables, for the reprs of results and reports."""

from collections.abc import Iterable, Sequence


def aligned(rows: Iterable[Sequence[str]], indent: str = "") -> list[str]:
    """Return one line for each row, with the columns lined up on the left."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def brief(value: object) -> str:
    """Return a cell as short text."""
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
