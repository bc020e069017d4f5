"""The panels of a `cran` result."""

from typing import TYPE_CHECKING, cast

import numpy as np

from cvxcache.core.result import Result
from cvxcache.families.cran.model import Cran

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_FILES = 5
"""Files that get their own colour. The rest share one."""


def rates(ax: "Axes", result: Result) -> None:
    """The distribution of the sum rate over the channel samples."""
    for key, label in [("sample_rates", "samples"), ("fresh_sample_rates", "fresh channels")]:
        if key in result.metrics:
            values = np.asarray(result.metrics[key])
            ax.ecdf(values, label=f"{values.size:,} {label}, mean {values.mean():.4g}")
    ax.legend(loc="upper left")
    ax.set(xlabel="sum rate, bit/s/Hz", ylabel="share at or below", title="Rate distribution")


def cache(ax: "Axes", result: Result) -> None:
    """Each station's cache, by cluster, and by file where there are several."""
    model = cast(Cran, result.model)
    sizes = np.reshape(result.variables["cache"], (model.cluster_of.size, -1))
    places = np.arange(len(sizes)) + model.cluster_of
    order = np.argsort(-sizes.sum(axis=0), kind="stable")
    shown, rest = np.sort(order[:MOST_FILES]), order[MOST_FILES:]
    layers = [sizes[:, file] for file in shown]
    labels = [model.file_names[f][:24] if model.file_names else f"file {f + 1}" for f in shown]
    if rest.size:
        layers.append(sizes[:, rest].sum(axis=1))
        labels.append(f"{rest.size:,} other files")
    tops = np.cumsum(layers, axis=0)
    bars = [
        ax.bar(places, layer, bottom=top - layer) for layer, top in zip(layers, tops, strict=True)
    ]
    if len(bars) > 1:
        ax.legend(bars, labels)
    if len(sizes) <= 24:
        ax.set_xticks(places, [str(k + 1) for k in range(len(sizes))])
    else:
        ax.set_xticks([])
    centres = places @ model.membership / model.stations
    ax.set_xticks(centres + 1e-2, [name[:16] for name in model.cluster_labels], minor=True)
    ax.tick_params(axis="x", which="minor", length=0, pad=18)
    ax.set_ylim(0, 1.1 * tops.max() or 1)
    ax.set(xlabel="station", ylabel="cache size", title="Cache by station")


PLOTS = {"rates": rates, "cache": cache}
