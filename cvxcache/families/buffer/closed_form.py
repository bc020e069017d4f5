"""The hand-derived solvers. Each returns cached volumes, which `Catalogue.fill` makes placements.

Theorem 2, Theorem 5 and the global bound all minimise, for one pico,

    α r(t) + 2β √r(t) + D r(t) / (C - t)

over its cached volume t. Along file f, r = A + q y, where y = C - t is the buffer, and the slope
in t has the sign of D A - q y² (α + β/√r). That sign changes once at most, from negative to
positive, so a bisection over the files and one root replace the paper's list of candidates.
"""

import numpy as np
from scipy.optimize import brentq

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.buffer.model import Buffer

_LEAST_BUFFER = 1e-11
"""As a share of the storage: any less would be lost to rounding when the cache is added up."""


def allocate_bandwidth(model: Buffer, missed: Array) -> Array:
    """Theorem 3: share the bandwidth in proportion to √(b r). A pico with no misses gets none."""
    loads = np.sqrt(model.cost * missed)
    return model.bandwidth * loads / (loads.sum() or 1.0)


def with_bandwidth(model: Buffer, placement: Array) -> Point:
    """Return a placement with its optimal bandwidth."""
    return {"placement": placement, "bandwidth": allocate_bandwidth(model, model.missed(placement))}


def cache_at_bandwidth(model: Buffer, bandwidth: Array) -> Array:
    """Theorem 2: return each pico's optimal cached volume at a fixed, positive bandwidth."""
    return _minimise(model, model.storage, model.cost / bandwidth, 0.0)


def cache_of_pico(model: Buffer, pico: int, others: float) -> float:
    """Theorem 5: return one pico's optimal cached volume, with the bandwidth following it.

    `others` is u, the sum of √(b r) over the other picos. With x = √(b r), the root found is
    that of the quintic (u + x)(x² - bA)² = A D W b q x.
    """
    cost, storage = model.cost[pico], model.storage[pico : pico + 1]
    linear, root = cost / model.bandwidth, others * np.sqrt(cost) / model.bandwidth
    return float(_minimise(model, storage, linear, root)[0])


def cache_at_price(model: Buffer, price: float) -> Array:
    """Return each pico's optimal cached volume if it could buy any bandwidth at `price` (χ)."""
    return _minimise(model, model.storage, 0.0, np.sqrt(price * model.cost))


def clearing_price(model: Buffer) -> float:
    """Return the price, in seconds a hertz, at which the picos buy exactly the bandwidth W."""

    def implied(root: float) -> float:
        """Return the √χ of (D.4) for the caches that the picos choose at the price root²."""
        missed = model.catalogue.missed(cache_at_price(model, root**2))
        return float(np.sqrt(model.cost * missed).sum() / model.bandwidth)

    # `implied` falls as the price rises, and is greatest with empty caches.
    high = float(np.sqrt(model.cost * model.catalogue.tails[0]).sum() / model.bandwidth)
    if not (low := implied(high)):
        return 0.0
    bracket = np.log([low / 1.001, high * 1.001])
    return float(np.exp(2 * brentq(lambda z: np.log(implied(np.exp(z))) - z, *bracket, xtol=1e-13)))


def _minimise(model: Buffer, storage: Array, linear: float | Array, root: float | Array) -> Array:
    """Return, for each storage C, the t that minimises the delay with α `linear` and β `root`."""
    ranked, delay = model.catalogue, model.buffer_delay
    cached = np.full(storage.size, ranked.volume)
    short = ~ranked.fits(storage)
    storage, linear, root = (part[short] for part in np.broadcast_arrays(storage, linear, root))
    if not delay:
        cached[short] = storage
        return cached

    def segment(rank: Array) -> tuple[Array, Array, Array]:
        """Return q and A along a file, and what missing one bit less saves at its start."""
        q = ranked.popularity[rank]
        intercept = ranked.tails[rank + 1] + q * (ranked.edges[rank + 1] - storage)
        return q, intercept, linear + root / np.sqrt(ranked.tails[rank])

    rank, beyond = np.zeros(storage.size, int), np.searchsorted(ranked.edges, storage)
    for _ in range(int(beyond.max(initial=1) - 1).bit_length()):
        middle = (rank + beyond) // 2
        q, intercept, saving = segment(middle)
        falling = q * saving * (storage - ranked.edges[middle]) ** 2 > delay * intercept
        rank, beyond = np.where(falling, middle, rank), np.where(falling, beyond, middle)

    q, intercept, saving = segment(rank)
    turns = intercept > 0
    buffer = np.zeros(storage.size)
    buffer[turns] = _root(delay, *(x[turns] for x in (intercept / q, q, saving, linear, root)))
    buffer = np.maximum(buffer, _LEAST_BUFFER * storage)
    cached[short] = np.clip(storage - buffer, ranked.edges[rank], ranked.edges[rank + 1])
    return cached


def _root(delay: float, reach: Array, q: Array, saving: Array, linear: Array, root: Array) -> Array:
    """Solve y² (α + β/√r) = D A/q for the buffer y, where `reach` is A/q and r = A + q y.

    The first guess is (C.5), which is exact where β = 0. In logarithms the left side has a slope
    between 3/2 and 2, so each of Newton's steps cuts the error to a third or less.
    """
    buffer = np.sqrt(delay * reach / saving)
    for _ in range(40):
        part = root / np.sqrt(q * (reach + buffer))
        slope = 2 - part / (linear + part) * buffer / (reach + buffer) / 2
        step = np.log(buffer**2 * (linear + part) / (delay * reach)) / slope
        buffer = buffer * np.exp(-step)
        if np.all(abs(step) < 1e-9):
            break
    return buffer
