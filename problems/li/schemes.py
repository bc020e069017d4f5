"""Fig. 6, Table I and Fig. 7: each scheme's caches, and their rates on fresh channels."""

from typing import Any

import numpy as np

from problems.kit import Study
from problems.li.algorithms import as_printed, by_method, one_by_one, together
from problems.li.caches import allocations, sizes

UNIFORM = [10.0] * 12
ONES, CONIC, FULL_RANK = "from all ones", "from all ones, interior point", "from full rank"
STAND_INS = {"time-division": (26, 2), "no-interference": (5, 10)}
"""Each one's rate in Table I, and the factor by which the proposal is said to exceed it."""


def figures_6_and_7(study: Study) -> None:
    """Optimise each scheme's caches on 100 channels, then deliver on the same 400 fresh ones."""
    samples, fresh, tolerance = study.size((1, 2, 1e-2), (100, 400, None))
    caches = {"Algorithm 3": study.keep(as_printed, samples, None, study.size(1, 100))["cache"]}
    for method in ("sca", "best", *STAND_INS):
        caches[method] = study.keep(by_method, samples, None, method, study.size(3, None))["cache"]
    rates = {}  # for each scheme, with its own caches and with uniform ones
    for method in ("best", *STAND_INS):
        pair = caches[method], UNIFORM
        rates[method] = [study.keep(together, c, fresh, method, tolerance) for c in pair]
    deliveries = {ONES: (fresh, "closed-form", True), FULL_RANK: (fresh, "closed-form", False)}
    for label, how in (deliveries | study.size({}, {CONIC: (8, "cvxpy", True)})).items():
        rates[label] = [study.keep(one_by_one, c, *how) for c in (caches["Algorithm 3"], UNIFORM)]
    _figure_6(study, {label: np.array(pair) for label, pair in rates.items()})
    _figure_7(study, {label: np.array(caches[label]) for label in ("Algorithm 3", "sca", "best")})


def _name(label: str) -> str:
    if label in STAND_INS:
        return f"{label} (stand-in)"
    return label if label == "best" else f"Algorithms 3 and 4, {label}"


def _figure_6(study: Study, rates: dict[str, Any]) -> None:
    with study.figure("figure_6", width=1.7) as (ax,):
        for index, label in enumerate(("best", FULL_RANK, ONES, *STAND_INS)):
            ax.ecdf(rates[label][0], color=f"C{index}", label=_name(label))
            ax.ecdf(rates[label][1], color=f"C{index}", linestyle="--")
        ax.plot([], [], "k--", label="the same with uniform caches")
        ax.set(xlabel="sum rate, bit/s/Hz", ylabel="share of fresh channels at or below")
        ax.figure.legend(fontsize="small", loc="outside upper center", ncols=3)
    mean = {label: pair.mean(axis=1) for label, pair in rates.items()}
    gain = {label: own / uniform - 1 for label, (own, uniform) in mean.items()}
    study.table(
        ("Scheme", "Channels", "Its own caches", "Uniform caches", "Gain"),
        (
            (
                _name(label),
                pair.shape[1],
                *(f"{r.mean():.1f} ± {r.std(ddof=1) / np.sqrt(r.size):.2f}" for r in pair),
                f"{gain[label]:.1%}",
            )
            for label, pair in rates.items()
        ),
    )
    proposed = [label for label in rates if label in (ONES, CONIC, FULL_RANK)]
    study.claim(
        "The proposed scheme gives 59 bit/s/Hz (Table I)",
        "; ".join(f"{mean[label][0]:.1f} {label}" for label in proposed),
        any(round(mean[label][0]) == 59 for label in proposed),
        matters="Algorithm 4's start and solver. The nearest is the paper's own pair",
    )
    many = (ONES, FULL_RANK)  # 8 channels cannot resolve a gain of a few per cent
    study.claim(
        "Optimised caches give a much higher rate than uniform ones",
        "Higher by " + "; ".join(f"{gain[label]:.1%} {label}" for label in many),
        all(gain[label] > 0 for label in many),
    )
    for label, (printed, factor) in STAND_INS.items():
        own, uniform = mean[label]
        study.observe(
            f"The {label} baseline gives {printed}, and the proposal over {factor} times that",
            f"{own:.1f} with its own caches, and {uniform:.1f} with uniform ones",
            "a stand-in",
        )


def _figure_7(study: Study, caches: dict[str, Any]) -> None:
    with study.figure("figure_7", width=1.7) as (ax,):
        allocations(ax, caches)
    clusters = {label: cache.reshape(4, 3).round(1) for label, cache in caches.items()}
    study.claim(
        "Within a cluster the cache grows with the distance",
        "; ".join(map(sizes, clusters["Algorithm 3"])),
        np.all(np.diff(clusters["Algorithm 3"]) >= 0),
    )
    totals = {label: each.sum(axis=1) for label, each in clusters.items()}
    study.claim(
        "Cluster 1 gets the most cache and cluster 4 the least",
        "By cluster: " + "; ".join(f"{sizes(each)} ({label})" for label, each in totals.items()),
        totals["Algorithm 3"].argmax() == 0
        and totals["Algorithm 3"][3] == totals["Algorithm 3"].min(),
        matters="the KKT point that is reached. Cluster 1 does get the most",
    )
