"""Fig. 8: the caches of two files, as their popularities part."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from problems.kit import Study
from problems.li.algorithms import as_printed, by_method

POPULARITIES = [[0.5, 0.5], [0.7, 0.3], [0.9, 0.1]]


def figure_8(study: Study) -> None:
    """Two like clusters, with all four tuples of requests in each sample."""
    samples = study.size(1, 25)
    printed = [study.keep(as_printed, samples, p, study.size(1, 100)) for p in POPULARITIES]
    caches = _draw(study, "figure_8", "Algorithm 5", printed)
    totals = caches.sum(axis=2).round(1)
    largest = totals[:, [2, 5]] > np.maximum(totals[:, [0, 3]], totals[:, [1, 4]])
    study.claim(
        "Stations 3 and 6 always get the largest cache of their cluster",
        "By station: " + "; ".join(sizes(case) for case in totals),
        largest.all(),
    )
    share = (caches[..., 0].sum(axis=1) / caches.sum(axis=(1, 2))).round(2)
    study.claim(
        "File 1's share of the cache grows with its popularity, to almost all",
        ", ".join(f"{part:.0%}" for part in share),
        np.all(np.diff(share) >= 0) and share[-1] > share[0],
    )
    for method, name in (("sca", "figure_8_rescaled"), ("best", "figure_8_best")):
        rows = [
            study.keep(by_method, samples, p, method, study.size(3, None)) for p in POPULARITIES
        ]
        totals = _draw(study, name, method, rows).sum(axis=2)
        rates = (
            f"{a['rate']:.1f} against {b['rate']:.1f}" for a, b in zip(rows, printed, strict=True)
        )
        study.observe(
            f"The caches of Fig. 8, by `{method}`",
            f"By station: {'; '.join(map(sizes, totals))}. Rates: {', '.join(rates)}",
            "our method",
        )


def sizes(cache: Any) -> str:
    """Return cache sizes as whole numbers."""
    return ", ".join(f"{size:.0f}" for size in cache)


def _draw(study: Study, name: str, label: str, rows: list[dict[str, Any]]) -> Any:
    """Draw a panel for each popularity. Return the caches, by (popularity, station, file)."""
    caches = np.array([row["cache"] for row in rows])
    with study.figure(name, panels=3) as axes:
        for ax, row, cache, p in zip(axes, rows, caches, POPULARITIES, strict=True):
            allocations(ax, {"file 1": cache[:, 0], "file 2": cache[:, 1]})
            title = f"{label}, p = {p}: {row['rate']:.1f} bit/s/Hz"
            ax.set(title=title, ylim=(0, 1.25 * caches.max()))
    return caches


def allocations(ax: Axes, caches: dict[str, Any]) -> None:
    """Draw labelled caches side by side, for clusters of three stations."""
    width = 0.8 / len(caches)
    for index, (label, cache) in enumerate(caches.items()):
        stations = np.arange(len(cache))
        places = stations + stations // 3
        ax.bar(places - 0.4 + (index + 0.5) * width, cache, width, label=label)
    ax.set_xticks(places, stations + 1)
    ax.set(xlabel="station", ylabel="cache size")
    ax.legend(ncols=len(caches), loc="upper center", fontsize="small")
