"""A sweep's plot: a line for each series, with its interval over the seeds."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxcache.core.errors import InputError, unknown
from cvxcache.core.storage import PathLike
from cvxcache.core.text import brief
from cvxcache.display.plots import check_plot, new_figure, plain_text, plain_ticks, save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Rows = Sequence[dict[str, Any]]

_MARKERS = "osD^v<>PX*"
_DASHES = ("-", "--", ":", "-.")
_QUANTITY = re.compile(r"\s*([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*(\D.*)")
_LEGEND_INSIDE = 8
_LOST = ("infeasible", "failed")


def plot(
    summary: Rows,
    bounds: Rows,
    points: Rows,
    axes: tuple[tuple[str, ...], ...],
    x: str | None,
    label: str,
    ax: "Axes | None",
    path: PathLike | None,
) -> "Figure":
    """Draw the summary of `points`, and of their bounds, against `x`, on `ax` or a new figure."""
    check_plot(path)
    if not summary:
        raise InputError(f"{label}: no point has a value to plot; choose another column")
    choices = [*(name for axis in axes for name in axis), "method"]
    if x is None:
        x = next((name for name in choices if _varies(summary, name)), "method")
    elif x not in choices:
        raise unknown("axis", x, choices)
    others = [name for axis in axes if x not in axis for name in axis if _varies(summary, name)]
    figure: Any
    if ax is None:
        with new_figure() as (figure, (ax,)):
            if _draw(ax, summary, bounds, points, x, others, label) > _LEGEND_INSIDE:
                figure.set_figwidth(1.5 * figure.get_figwidth())
    else:
        figure = ax.figure.figure
        with plain_text():
            _draw(ax, summary, bounds, points, x, others, label)
            plain_ticks(ax)
    if path is not None:
        save_figure(figure, path)
    return figure


def _draw(
    ax: "Axes", summary: Rows, bounds: Rows, points: Rows, x: str, others: list[str], label: str
) -> int:
    """Draw every series, and return how many there are."""
    places, joined = _lay_out(ax, x, list({repr(row[x]): row[x] for row in summary}.values()))
    series: dict[tuple[str, str], dict[float, dict[str, Any]]] = {}
    methods = _method_names(summary, x)
    for row in summary:
        key = methods[row["method"], row["engine"]], _setting(row, others)
        series.setdefault(key, {})[places[repr(row[x])]] = row
    names, settings = (list(dict.fromkeys(part)) for part in zip(*series, strict=True))
    across, lines = sorted(places.values()), []
    for index, ((name, setting), rows) in enumerate(series.items()):
        # A point with no value is NaN, which leaves a gap in its line.
        mean, low, high = (
            np.array([rows.get(place, {}).get(part) for place in across], dtype=float)
            for part in ("mean", "low", "high")
        )
        colour = names.index(name) if len(names) > 1 else index
        dash = settings.index(setting) if len(names) > 1 else 0
        marker = colour + colour // 10 + len(names) * (dash // len(_DASHES)) if joined else index
        shift = 0 if joined else 0.4 * ((index + 0.5) / len(series) - 0.5)
        at = np.array(across) + shift
        lines += ax.plot(
            at,
            mean,
            color=f"C{colour % 10}",
            marker=_MARKERS[marker % len(_MARKERS)] if len(across) <= 40 or not joined else "",
            markersize=5,
            markerfacecolor="none",
            linestyle=_DASHES[dash % len(_DASHES)] if joined else "",
            label=", ".join(filter(None, [name, setting])),
        )
        if np.any(high > low):
            spread = np.maximum([mean - low, high - mean], 0)
            ax.errorbar(at, mean, spread, fmt="none", ecolor=f"C{colour % 10}", capsize=3)
    losses = _losses(points, methods, others)
    labels = [
        " ".join([", ".join(filter(None, key)), losses.pop(key, "")]).strip() for key in series
    ]
    for key, loss in losses.items():  # a method with nothing to show is still accounted for
        lines += ax.plot([], [], linestyle="")
        labels.append(f"{', '.join(filter(None, key))} {loss}".strip())
    for index, setting in enumerate(dict.fromkeys(_setting(row, others) for row in bounds)):
        known = {
            places.get(repr(row[x])) if x != "method" else None: row["mean"]
            for row in bounds
            if _setting(row, others) == setting
        }
        means = [known.get(None if x == "method" else place, math.nan) for place in across]
        style = _DASHES[(index + 1) % len(_DASHES)] if joined or x == "method" else ""
        labels.append(", ".join(filter(None, ["proven bound", setting])))
        lines += ax.plot(
            across, means, color="black", linewidth=1, linestyle=style, marker="_", label=labels[-1]
        )
    ax.set_ylabel(label)
    if any(labels):
        shown = [index for index, text in enumerate(labels) if text]
        _legend(ax, [lines[index] for index in shown], [labels[index] for index in shown])
    return len(labels)


def _setting(row: dict[str, Any], others: list[str]) -> str:
    return ", ".join(f"{name} = {brief(row[name])}" for name in others)


def _losses(
    points: Rows, methods: dict[tuple[str, str], str], others: list[str]
) -> dict[tuple[str, str], str]:
    """Say for each series how many of its points have no value, as "(2 infeasible of 15)"."""
    counts: dict[tuple[str, str], Counter[str]] = {}
    for row in points:
        # A point whose model could not be built has no engine, and perhaps no method.
        like = (name for (method, _), name in methods.items() if row["method"] in (method, None))
        name = methods.get((row["method"], row["engine"]), next(like, str(row["method"])))
        name = name or row["method"] or ""  # the axis names the methods, but cannot count
        counts.setdefault((name, _setting(row, others)), Counter())[row.get("status", "")] += 1
    return {
        key: f"({', '.join(lost)} of {count.total()})"
        for key, count in counts.items()
        if (lost := [f"{count[status]} {status}" for status in _LOST if count[status]])
    }


def _legend(ax: "Axes", lines: list[Any], labels: list[str]) -> None:
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    placed = beside if len(lines) > _LEGEND_INSIDE else {}
    legend = ax.legend(lines, [" "] * len(lines), fontsize="small", **placed)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # Matplotlib would hide a label that starts with an underscore


def _method_names(summary: Rows, x: str) -> dict[tuple[str, str], str]:
    """Name each method, with its engine only where it ran on more than one."""
    pairs = dict.fromkeys((row["method"], row["engine"]) for row in summary)
    methods = [method for method, _ in pairs]
    if x == "method":  # the axis names the methods
        return {pair: pair[1] if len(set(methods)) < len(methods) else "" for pair in pairs}
    return {pair: ", ".join(pair) if methods.count(pair[0]) > 1 else pair[0] for pair in pairs}


def _lay_out(ax: "Axes", name: str, values: list[Any]) -> tuple[dict[str, float], bool]:
    """Label the horizontal axis; return each value's place, and whether lines may join them."""
    from matplotlib.ticker import MaxNLocator

    keys, numbers = [repr(value) for value in values], values
    matches = [_QUANTITY.fullmatch(value) if isinstance(value, str) else None for value in values]
    units = {match[2] if match else None for match in matches}
    if len(units) == 1 and None not in units:  # such as "10 MHz" and "20 MHz"
        numbers, name = [float(match[1]) for match in matches if match], f"{name} ({units.pop()})"
    ax.set_xlabel(name)
    if not all(type(number) in (int, float) and math.isfinite(number) for number in numbers):
        labels = [brief(value) for value in values]
        tilted: dict[str, Any] = {"rotation": 30, "ha": "right"}
        ax.set_xticks(range(len(labels)), labels, **tilted if len("".join(labels)) > 40 else {})
        ax.set_xlim(-0.5, len(labels) - 0.5)
        return {key: float(place) for place, key in enumerate(keys)}, False
    if min(numbers) > 0 and max(numbers) >= 100 * min(numbers) and _geometric(sorted(numbers)):
        ax.set_xscale("log")
    elif all(isinstance(number, int) for number in numbers):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return dict(zip(keys, map(float, numbers), strict=True)), True


def _geometric(numbers: list[float]) -> bool:
    """Tell whether sorted positive numbers are spaced more evenly in logarithm than as they are."""
    steps = np.diff(numbers), np.diff(np.log(numbers))
    linear, logarithmic = (step.std() / step.mean() for step in steps)
    return bool(logarithmic < linear)


def _varies(table: Rows, column: str) -> bool:
    return len({repr(row[column]) for row in table}) > 1
