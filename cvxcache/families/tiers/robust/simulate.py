"""Monte Carlo of the network, with requests drawn from the worst popularity."""

from dataclasses import replace

import numpy as np

from cvxcache.core.estimate import Estimate, Log
from cvxcache.core.problem import Point
from cvxcache.families.tiers import simulate as tiers
from cvxcache.families.tiers.robust.model import Robust


def simulate(
    problem: Robust,
    point: Point,
    samples: int,
    rng: np.random.Generator,
    confidence: float,
    *,
    stations: int | None = None,
    log: Log | None = None,
) -> list[Estimate]:
    """Estimate the worst-case success probability (11), in all and through each tier."""
    worst = problem.with_popularity(problem.worst_popularity(point["placement"]))
    named = replace(worst, tier_names=problem.tier_names)
    return tiers.simulate(named, point, samples, rng, confidence, stations=stations, log=log)
