"""Monte Carlo of the tier network. The model's formulas give only the predictions beside it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, softmax

from cvxcache.core import fields
from cvxcache.core.estimate import Estimate, Log
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point
from cvxcache.families.tiers.model import TierProblem
from cvxcache.families.tiers.network import Network, Verdicts

MOST_STATIONS = 4096
"""The most stations that a tier draws for one sample, unless the caller asks for more."""

_STATIONS_A_BATCH = 400_000  # stations drawn at once


@dataclass(frozen=True)
class Comb:
    """Caches by systematic sampling: the files under a comb of unit spacing, at a random offset."""

    marginals: Array

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.random(shape)

    def holds(self, drawn: Array, files: Array) -> Array:
        past = drawn - (np.cumsum(self.marginals) - self.marginals)[files]
        return past - np.floor(past) < self.marginals[files]


def simulate(
    problem: TierProblem,
    point: Point,
    samples: int,
    rng: np.random.Generator,
    confidence: float,
    *,
    stations: int | None = None,
    log: Log | None = None,
) -> list[Estimate]:
    """Estimate the success probability (8) of Ye et al., in all and through each tier.

    `stations` is how many of each tier to draw around the user; by default, enough that the edge
    does not show in the intervals.
    """
    placement, log = point["placement"], log or Log()
    caches, thresholds = list(map(Comb, placement)), problem.thresholds[:, None]
    counts = window(problem, problem.thresholds.min(), stations)

    def batch(size: int) -> Array:
        network = Network(problem, placement, caches, counts, size, rng)
        return tally(network.verdicts(thresholds, thresholds))

    totals, drawn = in_batches(batch, samples, int(counts.sum()), log)
    if problem.sizes is not None:
        log.notes.append(
            "the drawn caches that are measured in bits hold their capacity on average"
        )
    predicted = problem.success.by_tier(placement) @ problem.popularity
    risk = (1 - confidence) / (predicted.size + 1)
    return success_estimates(problem, totals, drawn, predicted, risk, log)


def window(problem: TierProblem, threshold: float, stations: int | None) -> Array:
    """Return how many stations of each tier to draw, so that one beyond them hardly ever serves."""
    if stations is not None:
        return np.full(problem.cache.size, fields.integer("stations", stations, least=1))
    delta = 2 / problem.path_loss_exponent
    reach = softmax(np.log(problem.density) + delta * np.log(problem.power))  # equally faint edges
    return np.clip(reach * max(128, 16 / threshold**delta), 16, MOST_STATIONS).astype(int)


def tally(verdicts: Verdicts) -> Array:
    """Count the sure and the possible successes: a row for any tier, then a row for each."""
    by_tier = np.array(verdicts)
    return np.vstack([by_tier.any(axis=1).sum(axis=1), by_tier.sum(axis=2).T])


def in_batches(
    batch: Callable[[int], Array], samples: int, cost: int, log: Log
) -> tuple[Array, int]:
    """Sum `batch(size)` over the samples, of `cost` stations each. Ctrl-C keeps the sum so far."""
    require_memory(80.0 * cost, f"{cost:,} stations a sample", "ask for fewer stations")
    size = max(1, _STATIONS_A_BATCH // cost)
    totals, drawn = batch(min(size, samples)), min(size, samples)
    try:
        while drawn < samples:
            log.reach(drawn)
            more = min(size, samples - drawn)
            totals, drawn = totals + batch(more), drawn + more
        log.reach(drawn)
    except KeyboardInterrupt:
        log.drawn = drawn
    return totals, drawn


def success_estimates(
    problem: TierProblem, totals: Array, drawn: int, predicted: Array, risk: float, log: Log
) -> list[Estimate]:
    """Return Clopper-Pearson intervals from the sure count up to the possible count of `tally`."""
    names = ["success probability", *(f"success through {tier}" for tier in problem.tier_labels)]
    log.notes.append(
        f"the edge of the drawn network left {totals[0, 1] - totals[0, 0]:,.0f} of {drawn:,} "
        "requests in doubt; the intervals allow for them"
    )
    return [
        Estimate(
            name=name,
            mean=float(sure / drawn),
            low=_lower_limit(sure, drawn, risk / 2),
            high=1 - _lower_limit(drawn - possible, drawn, risk / 2),
            predicted=float(value),
        )
        for name, (sure, possible), value in zip(
            names, totals, [predicted.sum(), *predicted], strict=True
        )
    ]


def _lower_limit(count: float, drawn: int, risk: float) -> float:
    return float(betaincinv(count, drawn - count + 1, risk)) if count else 0.0
