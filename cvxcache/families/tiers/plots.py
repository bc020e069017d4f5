"""Panels that every tier problem can draw."""

from typing import TYPE_CHECKING, cast

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.result import Result
from cvxcache.families.tiers.model import TierProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LANE = 1.35
"""The height of a tier's lane: chances from 0 to 1, and its name above them."""


def placement(ax: "Axes", result: Result) -> None:
    """Each tier's chance of storing each file, in a lane of its own so that none hides another."""
    model, shown = _by_rank(ax, result)
    rows = result.variables["placement"][:, shown]
    edges, floors = np.arange(shown.size + 1) + 0.5, _LANE * np.arange(len(rows))[::-1]
    for tier, (row, floor, name) in enumerate(zip(rows, floors, model.tier_labels, strict=True)):
        heights = floor + np.append(row, row[-1])
        ax.fill_between(edges, floor, heights, step="post", color=f"C{tier}", linewidth=0.3)
        ax.text(edges[0], floor + 1.04, name, va="bottom", fontsize="small")
    ax.set_yticks(np.add.outer(floors, [0, 1]).ravel(), ["0", "1"] * len(rows))
    ax.set(ylabel="chance that a station stores the file", title="Placement")
    ax.set_ylim(-0.05, _LANE * len(rows))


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
