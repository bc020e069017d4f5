"""Monte Carlo of the backhaul: send Gaussian symbols, and measure what each station learns."""

import numpy as np
from scipy import special

from cvxcache.blocks.rate_surrogate import adjoint
from cvxcache.core.estimate import Estimate
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.cran.backhaul import BITS
from cvxcache.families.cran.model import Cran


def simulate(
    problem: Cran, point: Point, samples: int, rng: np.random.Generator, confidence: float
) -> list[Estimate]:
    """Estimate each station's mean information from about `samples` symbols, as in (1).

    A block of symbols in a random case gives the entropy of what the station receives, and of
    what is left once its own cluster's symbols are regressed out. They differ by the information.
    With floors, each cluster's mean rate is estimated too, at the station that sets it in a case.
    """
    beamformers = point["beamformers"]
    _, clusters, _, streams = beamformers.shape
    stations, antennas = problem.channels.shape[1:3]
    length = 16 * (antennas + streams)
    blocks = max(samples // length, 30)
    measured = np.empty((blocks, stations))

    def gaussian(*shape: int) -> Array:
        return np.asarray(rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0])

    drawn = rng.choice(len(beamformers), blocks, p=problem.cases.weight)
    for block, case in enumerate(drawn):
        symbols = gaussian(clusters, streams, length)
        sent = np.sum(beamformers[case] @ symbols, axis=0)
        received = problem.channels[problem.cases.sample[case]] @ sent
        received = received / np.sqrt(problem.noise)[:, None, None] + gaussian(
            stations, antennas, length
        )
        basis = np.linalg.qr(adjoint(symbols))[0][problem.cluster_of]
        left = received - received @ basis @ adjoint(basis)
        measured[block] = BITS * (_entropy(received, length) - _entropy(left, length - streams))
    information = BITS * problem.information(beamformers)
    predicted = problem.cases.weight @ information
    names = [f"information at station {k + 1}" for k in range(stations)]
    if problem.min_cluster_rate is not None:
        missing = (1 - point["cache"] / problem.capacity).ravel()[problem.slots[drawn]]
        limits = np.where(missing > 0, information[drawn] / np.maximum(missing, 1e-100), np.inf)
        setting = np.where(problem.membership, limits[..., None], np.inf).argmin(axis=1)
        rates = np.take_along_axis(measured, setting, 1) / np.take_along_axis(missing, setting, 1)
        measured = np.hstack([measured, rates])
        predicted = np.append(predicted, problem.cluster_rates(point))
        names += [f"rate of {label}" for label in problem.cluster_labels]
    errors = measured.std(axis=0, ddof=1) / np.sqrt(blocks)
    margins = special.stdtrit(blocks - 1, (1 + confidence) / 2) * errors
    return [
        Estimate(
            name=f"{names[k]}, bit/s/Hz",
            mean=float(mean),
            low=float(mean - margin),
            high=float(mean + margin),
            predicted=float(predicted[k]),
        )
        for k, (mean, margin) in enumerate(zip(measured.mean(axis=0), margins, strict=True))
    ]


def _entropy(signals: Array, freedom: int) -> Array:
    """Return an unbiased estimate of log det of the covariance, by the Wishart law."""
    spread = 2 * np.log(np.linalg.svd(signals, compute_uv=False)).sum(axis=-1)
    return np.asarray(spread - special.digamma(freedom - np.arange(signals.shape[-2])).sum())
