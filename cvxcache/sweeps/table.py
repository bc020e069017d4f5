"""The tidy table that a sweep returns: one row a point."""

import csv
import io
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.fields import Array
from cvxcache.core.problem import Sense
from cvxcache.core.storage import PathLike, write_text
from cvxcache.core.text import aligned, brief

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RESULT_COLUMNS = ("seed", "status", "objective", "bound", "gap", "iterations", "seconds")
FIRST_COLUMNS = ("method", "engine", *RESULT_COLUMNS)
LAST_COLUMNS = ("error", "notes")

_ROWS_SHOWN = 20


@dataclass(frozen=True, kw_only=True, repr=False)
class SweepTable:
    """The rows of a sweep, in the order of its grid.

    Attributes
    ----------
    columns
        The varied keys; `method`, `engine`, `seed`, `status`, `objective`, `bound`, `gap`,
        `iterations` and `seconds`; the metrics and whatever was measured; `error` and `notes`.
    rows
        A dictionary for each point, with None in a column that it has no value for.
    reused
        How many of the sweep's points came from its store.
    interrupted
        Whether Ctrl-C ended the sweep, so that rows are missing.
    """

    columns: tuple[str, ...]
    rows: tuple[dict[str, Any], ...]
    reused: int
    interrupted: bool
    _axes: tuple[tuple[str, ...], ...]
    _quantity: str
    _sense: Sense | None = None
    """None unless the methods at each point solve one problem, so that they share a bound."""

    def __post_init__(self) -> None:
        rows = tuple({name: row.get(name) for name in self.columns} for row in self.rows)
        fields.freeze(self, rows=rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __getitem__(self, column: str) -> Array:
        """Return a column: numbers with NaN where there is none, or else objects."""
        self._require(column)
        values = [row[column] for row in self.rows]
        if all(isinstance(value, int | float) for value in values):
            return np.array(values)
        if all(isinstance(value, int | float | None) for value in values):
            return np.array(values, dtype=float)
        return np.fromiter(values, dtype=object, count=len(values))

    def where(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> "SweepTable":
        """Return the rows that have all these values: `where({"popularity.zipf": 1}, seed=0)`."""
        wanted = {**(values or {}), **more}
        self._require(*wanted)
        rows = [row for row in self.rows if all(_same(row[k], v) for k, v in wanted.items())]
        return replace(self, rows=tuple(rows))

    def summary(self, column: str = "objective", *, confidence: float = 0.95) -> "SweepTable":
        """Return a column's `mean` over the seeds, with Student's t interval from `low` to `high`.

        `count` is the number of points that had a value. One point gives no interval.
        """
        self._require(column)
        if not 0 < fields.number("confidence", confidence) < 1:
            raise InputError(f"confidence: must be between 0 and 1, got {confidence}")
        names = (*(name for axis in self._axes for name in axis), "method", "engine")
        groups: dict[str, list[dict[str, Any]]] = {}
        for row in self.rows:
            if not isinstance(row[column], int | float | None):
                raise InputError(f"{column}: holds {row[column]!r:.40}; choose a column of numbers")
            if row[column] is not None:
                groups.setdefault(repr([row[name] for name in names]), []).append(row)
        rows = [
            group[0] | _interval([row[column] for row in group], confidence)
            for group in groups.values()
        ]
        return replace(self, columns=(*names, "mean", "low", "high", "count"), rows=tuple(rows))

    def plot(
        self,
        path: PathLike | None = None,
        *,
        x: str | None = None,
        y: str = "objective",
        ax: "Axes | None" = None,
        bound: bool | None = None,
    ) -> "Figure":
        """Draw the mean of `y` against `x`, with 95% intervals over the seeds.

        There is a line for each method and each value of the other axes. `x` is by default the
        first key that varies. The figure is new unless `ax` is given, and is saved to any `path`.
        `bound` adds the mean of the tightest proven bounds, wherever every seed has one; by
        default, if a method is a function of your own. The legend counts a method's points that
        are infeasible or failed, which no mean includes.
        """
        from cvxcache.sweeps.plot import plot

        label = self._quantity if y == "objective" else y
        wanted = any(row.get("engine") == "own" for row in self) if bound is None else bound
        bounds = self._bounds() if wanted and y == "objective" else ()
        if bound and not bounds:
            raise InputError(
                "bound: there is none to draw; it needs the objective as y, a method that proves "
                "one, such as best, and the same problem for every method"
            )
        return plot(self.summary(y).rows, bounds, self.rows, self._axes, x, label, ax, path)

    def to_csv(self, path: PathLike) -> None:
        """Write UTF-8 CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""
        text = io.StringIO()
        lines = [self.columns, *(row.values() for row in self.rows)]
        csv.writer(text).writerows(map(_csv_cell, line) for line in lines)
        write_text(path, text.getvalue())

    def to_pandas(self) -> Any:
        """Return the table as a `pandas.DataFrame`."""
        try:
            import pandas
        except ImportError:
            raise InputError("a DataFrame needs pandas: pip install pandas") from None
        return pandas.DataFrame(list(self.rows), columns=list(self.columns))

    def __repr__(self) -> str:
        last = self.columns.index("gap") + 1 if "gap" in self.columns else None
        names = self.columns[:last]
        lines = [names, *([brief(row[name]) for name in names] for row in self.rows[:_ROWS_SHOWN])]
        return "\n".join([*aligned(lines), f"[{len(self)} rows, {len(self.columns)} columns]"])

    def _bounds(self) -> tuple[dict[str, Any], ...]:
        """Return the summary of the tightest bound at each point, as if it were a method's."""
        if self._sense is None or "bound" not in self.columns:
            return ()
        names, tightest = [n for axis in self._axes for n in axis], {"max": min, "min": max}
        places: dict[str, dict[Any, list[dict[str, Any]]]] = {}
        for row in self.rows:
            seeds = places.setdefault(repr([row[name] for name in names]), {})
            seeds.setdefault(row["seed"] or 0, []).append(row)
        found = []
        for seeds in places.values():
            proven = [[r for r in rows if r["bound"] is not None] for rows in seeds.values()]
            if all(proven):  # a mean over fewer seeds would bound nothing
                best = [tightest[self._sense](row["bound"] for row in rows) for rows in proven]
                found.append(proven[0][0] | _interval(best, 0.95))
        return tuple(found)

    def _require(self, *columns: str) -> None:
        for column in columns:
            if column not in self.columns:
                raise unknown("column", column, self.columns)


def _same(cell: Any, wanted: Any) -> bool:
    if isinstance(cell, float) and isinstance(wanted, int | float):
        return math.isclose(cell, wanted, rel_tol=1e-12)  # 0.1 + 0.2 is found as 0.3
    return bool(cell == (list(wanted) if isinstance(wanted, tuple | np.ndarray) else wanted))


def _interval(values: list[float], confidence: float) -> dict[str, Any]:
    count = len(values)
    mean = values[0] if len(set(values)) == 1 else sum(values) / count
    if count < 2 or not math.isfinite(mean):
        return {"mean": mean, "low": None, "high": None, "count": count}
    from scipy.special import stdtrit

    error = math.dist(values, [mean] * count) / math.sqrt(count * (count - 1))
    half = float(stdtrit(count - 1, (1 + confidence) / 2)) * error
    return {"mean": mean, "low": mean - half, "high": mean + half, "count": count}


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
