"""Panels that every tier problem can draw."""

from typing import TYPE_CHECKING, cast

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.result import Result
from cvxcache.families.tiers.model import TierProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def placement(ax: "Axes", result: Result) -> None:
    """Each tier's chance of storing each file."""
    model, shown = _by_rank(ax, result)
    rows = result.variables["placement"][:, shown]
    edges = np.arange(shown.size + 1) + 0.5
    widths = np.linspace(3.5, 1.5, len(rows)) if len(rows) > 1 else [2]  # overlaps stay visible
    lines = [
        ax.plot(edges, np.append(row, row[-1]), drawstyle="steps-post", linewidth=width)[0]
        for row, width in zip(rows, widths, strict=True)
    ]
    ax.legend(lines, model.tier_labels)
    ax.set(ylabel="chance that a station stores the file", ylim=(-0.03, 1.03), title="Placement")


def success(ax: "Axes", result: Result) -> None:
    """Each file's success probability, split by the serving tier."""
    model, shown = _by_rank(ax, result)
    parts = model.success.by_tier(result.variables["placement"][:, shown])
    edges = np.arange(shown.size + 1) + 0.5
    areas = ax.stackplot(edges, np.hstack([parts, parts[:, -1:]]), step="post")
    ax.legend(areas, model.tier_labels, loc="upper right")
    ax.set(ylabel="success probability", title="Success by serving tier")


def _by_rank(ax: "Axes", result: Result) -> tuple[TierProblem, Array]:
    """Return the model, and its files from the most popular to a little past the last cached."""
    model = cast(TierProblem, result.model)
    peak = result.variables["placement"].max(axis=0)
    order = np.lexsort((-peak, -model.popularity))
    shown = order[: int(1.2 * np.flatnonzero(peak[order] > 1e-6).max(initial=0)) + 10]
    ax.set_xlabel(f"file, by popularity rank (of {order.size:,})")
    if model.file_names is not None and shown.size <= 20:
        names = [model.file_names[n][:24] for n in shown]
        ax.set_xticks(np.arange(1, shown.size + 1), names, rotation=60, ha="right")
    return model, shown


PLOTS = {"placement": placement, "success": success}
