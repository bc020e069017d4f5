"""Fig. 8: the caches of two files, as their popularities part."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from problems.kit import Study

POPULARITIES = [[0.5, 0.5], [0.7, 0.3], [0.9, 0.1]]
METHODS = {"Algorithm 5": {"method": "sca"}, "best": {"method": "best"}}


def figure_8(study: Study) -> None:
    """Two like clusters, with all four tuples of requests in each sample."""
    fixed = {
        "clusters": [{"distances": [160, 260, 360], "file_size": 100}] * 2,
        "channels.samples": study.size(1, 100),
    }
    table = study.sweep(
        "cran",
        {"popularity.values": POPULARITIES},
        fixed=fixed | study.size({"max_iterations": 3}, {}),
        methods=METHODS,
        measure=lambda result: {"cache": result.variables["cache"]},
    )
    for label, name in zip(METHODS, ["figure_8", "figure_8_best"], strict=True):
        rows = table.where(method=label)
        caches = np.array([row["cache"] for row in rows])  # by (popularity, station, file)
        with study.figure(name, panels=3) as axes:
            for ax, row, cache in zip(axes, rows, caches, strict=True):
                allocations(ax, {"file 1": cache[:, 0], "file 2": cache[:, 1]})
                title = f"p = {row['popularity.values']}: {row['objective']:.1f} bit/s/Hz"
                ax.set(title=title, ylim=(0, 1.1 * caches.max()))
        totals = caches.sum(axis=2).round(1)
        largest = totals[:, [2, 5]] > np.maximum(totals[:, [0, 3]], totals[:, [1, 4]])
        study.claim(
            f"Stations 3 and 6 always get the largest cache of their cluster ({label})",
            "; ".join(", ".join(f"{size:.0f}" for size in case) for case in totals),
            largest.all(),
        )
        share = (caches[..., 0].sum(axis=1) / caches.sum(axis=(1, 2))).round(2)
        study.claim(
            f"File 1's share grows with its popularity, to almost all (we take 90%) ({label})",
            ", ".join(f"{part:.0%}" for part in share),
            np.all(np.diff(share) >= 0) and share[-1] >= 0.9,
        )


def allocations(ax: Axes, caches: dict[str, Any]) -> None:
    """Draw two labelled caches side by side, for clusters of three stations."""
    for offset, (label, cache) in zip((-0.2, 0.2), caches.items(), strict=True):
        stations = np.arange(len(cache))
        places = stations + stations // 3
        ax.bar(places + offset, cache, 0.4, label=label)
    ax.set_xticks(places, stations + 1)
    ax.set(xlabel="station", ylabel="cache size")
    ax.legend()
