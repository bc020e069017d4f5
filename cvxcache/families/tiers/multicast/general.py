"""Theorem 1 of Wang et al.: the success probability at a finite SNR and user density."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import fft, sparse

from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.families.tiers.multicast.combinations import Combinations
from cvxcache.families.tiers.success import Success

CELL_SHAPE = 3.5
"""A cell's area is taken to follow a gamma law of this shape, as in (8)."""


class SharedBand(Protocol):
    """What Theorem 1 needs of a multicast model."""

    @property
    def popularity(self) -> Array: ...
    @property
    def density(self) -> Array: ...
    @property
    def power(self) -> Array: ...
    @property
    def stored(self) -> Array: ...
    @property
    def success(self) -> Success: ...
    @property
    def path_loss_exponent(self) -> float: ...
    @property
    def user_density(self) -> float | None: ...
    @property
    def noise(self) -> float: ...
    def threshold_at(self, load: Array) -> Array: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class General:
    """What Theorem 1 predicts. It is exact without a user density, and else an approximation.

    Attributes
    ----------
    success, success_by_tier
        q of (14), and each q_j of (15).
    mean_load
        By tier, how many files a request's station sends, on average over the requests it serves.
    """

    success: float
    success_by_tier: Array
    mean_load: Array


def general_region(
    problem: SharedBand, placement: Array, laws: Callable[[], list[Combinations]]
) -> General:
    """Evaluate (14). `laws` gives each tier's combinations, where the load depends on them."""
    share = problem.success.share
    covered = share @ placement
    chosen = None if problem.user_density is None else laws()
    by_tier, mean_load = np.zeros((2, share.size))
    for tier in np.flatnonzero(problem.stored):
        files = np.flatnonzero(placement[tier] > 0)
        popularity = problem.popularity[files]
        reach = share[tier] / covered[files]  # Â of (9)
        if chosen is None or problem.user_density is None:
            loads, joint = problem.stored[[tier]], placement[tier, files, None]
        else:
            users = popularity * reach * (problem.user_density / problem.density[tier])
            silent = np.ones(covered.size)
            silent[files] = (1 + users / CELL_SHAPE) ** -CELL_SHAPE  # b of (8)
            joint = stored_with_load(chosen[tier], silent, files)
            loads = np.arange(1, joint.shape[1] + 1)
        decoded = share[tier] * _decoding(problem, covered[files], loads)
        by_tier[tier] = popularity @ np.sum(joint * decoded, axis=1)
        served = (popularity * reach) @ joint
        mean_load[tier] = served @ loads / (served.sum() or 1.0)
    return General(success=float(by_tier.sum()), success_by_tier=by_tier, mean_load=mean_load)


def stored_with_load(law: Combinations, silent: Array, files: Array) -> Array:
    """Return, file × k, the chance that a cache holds the file and k - 1 others are asked of it.

    This is T times (7). File m goes unasked with chance `silent[m]`, so the load is
    Poisson-binomial, and its convolution is a product of transforms. An odd length keeps every
    factor away from zero, so that a file's own can be divided out.
    """
    count, size = law.files.shape
    stored = np.bincount(np.append(files, law.files)) > 0
    used, column = np.flatnonzero(stored), np.cumsum(stored) - 1
    require_memory(
        50.0 * size * (count + used.size),
        f"Theorem 1 for {used.size:,} files and caches of {size:,}",
        "leave out user_density",
    )
    members = sparse.csr_array(
        (np.ones(count * size), column[law.files.ravel()], size * np.arange(count + 1)),
        shape=(count, used.size),
    )
    length = size | 1
    turn = np.exp(-2j * np.pi * fft.rfftfreq(length))
    factors = silent[used, None] + (1 - silent[used, None]) * turn
    whole = np.exp(members @ np.log(factors)) * law.probability[:, None]
    others = (members.T @ whole / factors)[column[files]]
    return np.maximum(fft.irfft(others, length)[:, :size], 0)


def _decoding(problem: SharedBand, covered: Array, loads: Array) -> Array:
    """Return f of (10) over the tier's share, file × load. It is the same for every tier."""
    alpha, thresholds = problem.path_loss_exponent, problem.threshold_at(loads)
    curve = Success.of(problem.density, problem.power, thresholds, alpha)
    divisor = covered[:, None] * curve.slope + curve.offset
    if not problem.noise:
        return 1 / divisor
    strength = np.pi * problem.density @ problem.power ** (2 / alpha)
    noisiness = (thresholds * problem.noise) ** (2 / alpha) / (strength * divisor)
    return noise_factor(noisiness, alpha) / divisor


def noise_factor(noisiness: Array, exponent: float) -> Array:
    """Return ∫₀^∞ exp(-y - (noisiness·y)^(α/2)) dy, by a double-exponential rule."""
    scale, step = 1 / (1 + noisiness), 0.4 / exponent
    steep = (noisiness * scale) ** (exponent / 2)
    total = np.zeros(noisiness.shape)
    for t in np.arange(-3.5, 3.8, step):
        y = np.exp(t - np.exp(-t))
        with np.errstate(over="ignore"):
            rise = min(y ** (exponent / 2), 1e300)
        total += y * (1 + np.exp(-t)) * np.exp(-scale * y - steep * rise)
    return total * scale * step
