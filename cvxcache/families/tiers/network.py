"""Drawn networks around a typical user: Poisson stations, their caches, association and fading.

Each tier's nearest stations are drawn one by one. The rest of the plane is not dropped: every
request is judged twice, once too harshly and once too kindly, and the truth lies between.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.families.tiers.model import TierProblem


class Caches(Protocol):
    """How one tier's stations fill their caches."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Return a label for each of many independently drawn caches."""

    def holds(self, drawn: Array, files: Array) -> Array:
        """Tell whether each drawn cache holds the file beside it."""


class Stations(NamedTuple):
    """One tier's stations, sample × station, from the nearest outwards."""

    distance: Array
    cache: Array


class Verdicts(NamedTuple):
    """Tier × sample: which tier serves a request surely, and which may, given the far field."""

    sure: Array
    possible: Array


def draw_distances(rng: np.random.Generator, density: float, shape: tuple[int, ...]) -> Array:
    """Return rows of distances to the nearest Poisson points: their discs grow by exponentials."""
    return np.sqrt(np.cumsum(rng.standard_exponential(shape), axis=1) / (np.pi * density))


class Network:
    """A batch of independent networks, each with one request from a user at the origin.

    Attributes
    ----------
    file
        The requested file, by sample.
    tier, station
        The holder of that file with the strongest mean signal. The tier is -1 where no drawn
        station is sure to be it.
    """

    def __init__(
        self,
        problem: TierProblem,
        placement: Array,
        caches: Sequence[Caches],
        counts: Array,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        alpha, rows = problem.path_loss_exponent, np.arange(size)
        self.file = rng.choice(problem.popularity.size, size, p=problem.popularity)
        self.stations: list[Stations] = []
        received, nearest = [], np.empty((len(caches), size), dtype=int)
        offered, edge, enclosed = np.empty((3, len(caches), size))
        for m, (law, count) in enumerate(zip(caches, counts, strict=True)):
            distance = draw_distances(rng, problem.density[m], (size, count))
            self.stations.append(Stations(distance, law.draw(rng, distance.shape)))
            mean = problem.power[m] * distance**-alpha
            holds = law.holds(self.stations[m].cache, self.file[:, None])
            nearest[m] = holds.argmax(axis=1)
            offered[m] = mean[rows, nearest[m]] * holds[rows, nearest[m]]
            edge[m], enclosed[m] = mean[:, -1], np.pi * problem.density[m] * distance[:, -1] ** 2
            received.append(mean * rng.standard_exponential(mean.shape))  # Rayleigh fading

        strongest, best = offered.argmax(axis=0), offered.max(axis=0)
        self._stores = placement[:, self.file] > 0
        unseen = np.max(edge * self._stores, axis=0)  # no holder beyond the edges is stronger
        self.tier = np.where((best >= unseen) & (best > 0), strongest, -1)
        self.station = nearest[strongest, rows]
        self._signal = np.maximum(best, unseen)
        self._fading = rng.standard_exponential(size)
        self._near = np.zeros(size)
        for m, powers in enumerate(received):
            serving = (strongest == m) & (best > 0)
            powers[serving, self.station[serving]] = 0
            self._near += powers.sum(axis=1)
        # Campbell's theorem gives the mean and the variance of the interference from beyond.
        self._far = np.sum(2 * enclosed * edge, axis=0) / (alpha - 2)
        relative = edge / np.where(self._signal > 0, self._signal, np.inf)
        self._spread = np.sum(enclosed * edge * relative, axis=0) / (alpha - 1)

    def verdicts(self, highest: Array, lowest: Array, noise: float = 0.0) -> Verdicts:
        """Judge each request, given limits on each tier's threshold τ as tier × sample arrays.

        With s = τ over the mean signal, the far interference I scales the chance of success by
        E exp(-sI), which lies between exp(-s·mean) and exp(-s·mean + s²·variance/2).
        """
        serves = self.tier == np.arange(len(self.stations))[:, None]
        signal, near = self._signal * self._fading, self._near + noise
        kind = np.maximum(self._far - lowest * self._spread, 0) * serves
        candidate = serves | ((self.tier < 0) & self._stores)
        return Verdicts(
            sure=serves & (signal >= highest * (near + self._far)),
            possible=candidate & (signal >= lowest * (near + kind)),
        )
