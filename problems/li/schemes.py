"""Fig. 6, Table I and Fig. 7: each scheme's caches, and their rates on fresh channels."""

from typing import Any

import numpy as np

import cvxcache as cc
from problems.kit import Study
from problems.li.caches import allocations

PROPOSED, ALL_ONES, EVEN = "Algorithms 3 and 4", "the same from all ones", "uniform, Algorithm 4"

SCHEMES = {  # the paper's rate, and the methods for the caches and for delivery
    "best": (59, "best", "best"),
    PROPOSED: (59, "sca", "sca"),
    ALL_ONES: (59, "sca", "sca"),
    "time-division": (26, "time-division", "time-division"),
    "no-interference": (5, "no-interference", "no-interference"),
    "uniform": (None, "uniform", "best"),
    EVEN: (None, "uniform", "sca"),
}


def figures_6_and_7(study: Study) -> None:
    """Optimise each scheme's caches on 100 channels, then deliver on the same 400 fresh ones."""
    rows = {label: _scheme(study, label) for label in SCHEMES}
    rates = {label: np.array(row["rates"]) for label, row in rows.items()}
    mean = {label: values.mean() for label, values in rates.items()}
    with study.figure("figure_6") as (ax,):
        for label, values in rates.items():
            ax.ecdf(values, label=label, linestyle="--" if "uniform" in label else "-")
        ax.set(xlabel="sum rate, bit/s/Hz", ylabel="share of fresh channels at or below")
        ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, 1.25), ncols=3)
    errors = {label: v.std(ddof=1) / np.sqrt(v.size) for label, v in rates.items()}
    study.table(
        ("Scheme", "Table I", "Ours", "Standard error"),
        ((k, SCHEMES[k][0], f"{mean[k]:.2f}", f"{errors[k]:.2f}") for k in SCHEMES),
    )
    for label in (PROPOSED, ALL_ONES, "time-division", "no-interference"):
        printed = SCHEMES[label][0]
        study.claim(
            f"{label}: {printed} bit/s/Hz (we take within 10%)",
            f"{mean[label]:.1f}",
            abs(mean[label] / printed - 1) <= 0.1,
        )
    for label, factor in [("time-division", 2), ("no-interference", 10)]:
        ratio, ours = mean[PROPOSED] / mean[label], mean["best"] / mean[label]
        study.claim(
            f"The proposed scheme has over {factor} times the rate of {label}",
            f"{ratio:.1f} times; `best` has {ours:.1f} times",
            ratio > factor,
        )
    gain, ours = mean[PROPOSED] / mean[EVEN] - 1, mean["best"] / mean["uniform"] - 1
    study.claim(
        "Optimised caches are much (we take 10%) better than uniform ones",
        f"{gain:.1%} with Algorithm 4 for both; {ours:.1%} with `best` for both",
        gain >= 0.1,
    )
    _figure_7(study, {label: np.array(rows[label]["cache"]) for label in (PROPOSED, "best")})


def _scheme(study: Study, label: str) -> dict[str, Any]:
    _, method, delivery = SCHEMES[label]
    options = {"all_ones": True} if label == ALL_ONES else {}
    samples = study.size(4, 400)
    tolerance = study.size(1e-2, 1e-3 if delivery == "sca" else None)  # Section VI's rule

    def measure(result: cc.Result) -> dict[str, Any]:
        cache = result.variables["cache"]
        metrics = cc.evaluate_cache(
            result.model,
            cache,
            samples=samples,
            method=delivery,
            options=options,
            tolerance=tolerance,
        ).metrics
        return {"cache": cache, "rates": metrics.get("time_shared_rates", metrics["sample_rates"])}

    # Uniform caches do not depend on the samples, so one is enough.
    fixed = {"channels.samples": 1 if method == "uniform" else study.size(2, 100)}
    fixed |= {f"options.{name}": value for name, value in options.items()}
    fixed |= study.size({"max_iterations": 4}, {})
    (row,) = study.sweep("cran", fixed=fixed, methods=method, measure=measure)
    return row


def _figure_7(study: Study, caches: dict[str, Any]) -> None:
    with study.figure("figure_7") as (ax,):
        allocations(ax, caches)
    for label, cache in caches.items():
        clusters = cache.reshape(4, 3).round(1)
        totals = clusters.sum(axis=1)
        study.claim(
            f"Within a cluster the cache grows with the distance ({label})",
            "; ".join(", ".join(f"{size:g}" for size in cluster) for cluster in clusters),
            np.all(np.diff(clusters) >= 0),
        )
        study.claim(
            f"Cluster 1 gets the most cache and cluster 4 the least ({label})",
            "By cluster: " + ", ".join(f"{total:.1f}" for total in totals),
            totals[0] == totals.max() and totals[3] == totals.min(),
        )
