"""The load of a drawn network's serving station, counted from drawn users."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.families.tiers.multicast.combinations import Combinations
from cvxcache.families.tiers.multicast.model import MulticastProblem
from cvxcache.families.tiers.network import Network, draw_distances

SEARCH_EXPONENT = 14.0
"""Users are drawn out to where the server is their choice with chance exp(-SEARCH_EXPONENT)."""

_MOST_STATIONS_A_BATCH = 2_000_000  # stations of a batch, beyond which its networks grow no further


class _Tier(NamedTuple):
    """Sample × station, from the nearest outwards. A place is a complex number."""

    distance: Array
    place: Array
    cache: Array


class Crowd:
    """The other users around the stations of one `tier` that serve a batch's requests.

    For each other file in a server's cache, its users are drawn from the server outwards until
    one chooses the server. Where a user might prefer a station beyond those drawn, that network
    is drawn further out.
    """

    def __init__(
        self,
        problem: MulticastProblem,
        placement: Array,
        laws: Sequence[Combinations],
        network: Network,
        tier: int,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._laws, self._tier, self._rng = problem, laws, tier, rng
        self._stores, self._size = placement > 0, network.file.size
        served = np.flatnonzero(network.tier == tier)
        self._tiers = [self._placed(s.distance[served], s.cache[served]) for s in network.stations]
        self._rates = (problem.user_density or 0.0) * problem.popularity
        contents = laws[tier].files[
            self._tiers[tier].cache[range(served.size), network.station[served]]
        ]
        others = (contents != network.file[served, None]) & (self._rates[contents] > 0)
        # Everything below has an entry for each pair of a server and another of its files.
        self._row, self._file = np.nonzero(others)[0], contents[others]
        self._sample = served[self._row]
        self._server = network.station[self._sample]
        self._centre = self._tiers[tier].place[self._row, self._server]
        self._searched, self._user = np.zeros(self._row.size), self._centre.copy()
        ratio = (problem.power / problem.power[tier]) ** (2 / problem.path_loss_exponent)
        self._holders = ((problem.density * ratio) @ placement)[self._file]
        self._reach = np.sqrt(ratio)

    def loads(self) -> tuple[Array, Array]:
        """Return, by sample, the least and the most files that the server may be sending."""
        asked = np.zeros(self._row.size, dtype=bool)
        waiting = self._next_users(np.arange(asked.size))
        while True:
            doubtful = waiting[:0]
            while waiting.size:
                chooses, certain = self._chooses(waiting)
                asked[waiting[chooses & certain]] = True
                doubtful = np.append(doubtful, waiting[chooses & ~certain])
                waiting = self._next_users(waiting[~chooses])
            if not doubtful.size or not self._grow(doubtful):
                break
            waiting = doubtful
        least = 1 + np.bincount(self._sample[asked], minlength=self._size)
        return least, least + np.bincount(self._sample[doubtful], minlength=self._size)

    def _next_users(self, pairs: Array) -> Array:
        """Draw each pair's next user, and return the pairs whose search goes on."""
        gaps = self._rng.standard_exponential(pairs.size)
        with np.errstate(over="ignore"):
            self._searched[pairs] += gaps / self._rates[self._file[pairs]]
        pairs = pairs[self._searched[pairs] * self._holders[pairs] < SEARCH_EXPONENT]
        away = np.sqrt(self._searched[pairs] / np.pi) * self._turns(pairs.shape)
        self._user[pairs] = self._centre[pairs] + away
        return pairs

    def _chooses(self, pairs: Array) -> tuple[Array, Array]:
        """Tell whether no drawn holder outshines the server, and whether none further out can."""
        user, file, row = self._user[pairs], self._file[pairs], self._row[pairs]
        radius = np.sqrt(self._searched[pairs] / np.pi)
        chooses, certain = np.ones((2, pairs.size), dtype=bool)
        for rival, (law, stations) in enumerate(zip(self._laws, self._tiers, strict=True)):
            within = radius * self._reach[rival]
            farthest = np.abs(user) + within
            left, first = np.flatnonzero(chooses & self._stores[rival, file]), 0
            while left.size and first < stations.place.shape[1]:
                rows, ring = (
                    row[left],
                    slice(first, first + max(8, _MOST_STATIONS_A_BATCH // 100 // left.size)),
                )
                holder, column = np.nonzero(law.holds(stations.cache[rows, ring], file[left, None]))
                asking, column = left[holder], first + column
                beats = np.abs(stations.place[row[asking], column] - user[asking]) < within[asking]
                if rival == self._tier:
                    beats &= column != self._server[pairs[asking]]
                chooses[asking[beats]] = False
                reached = stations.distance[:, ring][rows, -1]
                left, first = left[chooses[left] & (reached < farthest[left])], ring.stop
            certain[left] = False
        return chooses, certain

    def _grow(self, pairs: Array) -> bool:
        """Keep only the networks of `pairs`, and double their stations if that fits."""
        rows, self._row[pairs] = np.unique(self._row[pairs], return_inverse=True)
        if (
            2 * rows.size * sum(stations.place.shape[1] for stations in self._tiers)
            > _MOST_STATIONS_A_BATCH
        ):
            return False
        for m, stations in enumerate(self._tiers):
            inner = _Tier(*(part[rows] for part in stations))
            shape = inner.distance.shape
            beyond = draw_distances(self._rng, self._problem.density[m], shape)
            outer = self._placed(
                np.hypot(inner.distance[:, -1:], beyond), self._laws[m].draw(self._rng, shape)
            )
            self._tiers[m] = _Tier(*map(np.hstack, zip(inner, outer, strict=True)))
        return True

    def _placed(self, distance: Array, cache: Array) -> _Tier:
        return _Tier(distance, distance * self._turns(distance.shape), cache)

    def _turns(self, shape: tuple[int, ...]) -> Array:
        angle = self._rng.random(shape, dtype=np.float32) * np.float32(2 * np.pi)
        return np.cos(angle) + 1j * np.sin(angle)
