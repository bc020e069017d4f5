"""The panel that shows the uncertainty set."""

from typing import TYPE_CHECKING, cast

import numpy as np

from cvxcache.core.result import Result
from cvxcache.families.tiers.robust.model import Robust

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def popularity(ax: "Axes", result: Result) -> None:
    """The estimated popularity, its limits, and the worst one for the placement."""
    model = cast(Robust, result.model)
    order = np.argsort(-model.popularity, kind="stable")
    rank, box = np.arange(1, order.size + 1), model.limits
    worst = model.worst_popularity(result.variables["placement"])
    ax.fill_between(
        rank, box.lower[order], box.upper[order], step="mid", alpha=0.25, label="limits"
    )
    ax.step(rank, model.popularity[order], where="mid", label="estimate")
    ax.step(rank, worst[order], where="mid", label="worst case")
    if order.size > 30:
        ax.set(xscale="log", yscale="log")
        ax.set_ylim(bottom=model.popularity[model.popularity > 0].min() / 4)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.tick_params(which="minor", labelleft=False, labelbottom=False)
    ax.legend()
    ax.set(xlabel="file, by popularity rank", ylabel="share of requests", title="Popularity")
