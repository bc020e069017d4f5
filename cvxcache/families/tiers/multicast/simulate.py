"""Monte Carlo of the multicast network, whose thresholds follow each station's drawn load."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from cvxcache.core.estimate import Estimate, Log
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.tiers.multicast.combinations import cache_laws
from cvxcache.families.tiers.multicast.general import general_region
from cvxcache.families.tiers.multicast.load import Crowd
from cvxcache.families.tiers.multicast.model import MulticastProblem
from cvxcache.families.tiers.network import Caches, Network
from cvxcache.families.tiers.simulate import (
    Comb,
    in_batches,
    success_estimates,
    tally,
    window,
)


def simulate(
    problem: MulticastProblem,
    point: Point,
    samples: int,
    rng: np.random.Generator,
    confidence: float,
    *,
    stations: int | None = None,
    combinations: Mapping[str, Any] | None = None,
    log: Log | None = None,
) -> list[Estimate]:
    """Estimate the success probability (4), and with a user density each tier's mean load.

    `stations` is as for `multitier`, and `combinations` as for `Multicast.general`.
    """
    problem, placement = problem.padded(np.clip(point["placement"], 0, 1))
    log = log or Log()
    users, tiers = problem.user_density, problem.cache.size
    laws = [] if users is None else cache_laws(problem, placement, combinations)
    predicted = general_region(problem, placement, lambda: laws)
    caches: Sequence[Caches] = laws or [Comb(row) for row in placement]
    lightest = problem.thresholds if users is None else problem.threshold_at(np.ones(1))
    counts = window(problem, lightest.min(), stations)

    def batch(size: int) -> Array:
        network = Network(problem, placement, caches, counts, size, rng)
        least = most = np.maximum(problem.stored, 1)[:, None]
        if users is not None:
            crowds = (Crowd(problem, placement, laws, network, m, rng) for m in range(tiers))
            least, most = np.stack([crowd.loads() for crowd in crowds], axis=1)
        highest, lowest = problem.threshold_at(most), problem.threshold_at(least)
        verdicts = network.verdicts(highest, lowest, problem.noise)
        serves = network.tier == np.arange(tiers)[:, None]
        moments = [np.sum(serves * term, axis=1) for term in (1, least, most, most**2)]
        return np.concatenate([tally(verdicts).ravel(), *moments], dtype=float)

    cost = counts.sum() + (0 if users is None else 4 * problem.stored.max())
    totals, drawn = in_batches(batch, samples, int(cost), log)
    successes, moments = totals[: -4 * tiers].reshape(-1, 2), totals[-4 * tiers :].reshape(4, -1)
    risk = (1 - confidence) / (1 + tiers * (1 if users is None else 2))
    found = success_estimates(problem, successes, drawn, predicted.success_by_tier, risk, log)
    if users is None:
        return found
    log.notes.append(
        "at a finite user density the predictions are Theorem 1 of Wang et al., an approximation: "
        "expect them to fall outside narrow intervals"
    )
    rows = zip(problem.tier_labels, moments.T, problem.stored, predicted.mean_load, strict=True)
    return found + [_load_estimate(*row, risk) for row in rows if row[1][0]]


def _load_estimate(tier: str, moments: Array, size: int, predicted: float, risk: float) -> Estimate:
    """Return a normal interval that also allows for a load too rare to have been drawn."""
    served, (least, most, square) = moments[0], moments[1:] / moments[0]
    error = np.sqrt(max(square - most**2, 0) / served + ((size - 1) / served) ** 2)
    half = -NormalDist().inv_cdf(risk / 2) * error + 1e-12 * size
    return Estimate(
        name=f"mean load of {tier}",
        mean=float(most),
        low=float(max(least - half, 0)),
        high=float(most + half),
        predicted=float(predicted),
    )
