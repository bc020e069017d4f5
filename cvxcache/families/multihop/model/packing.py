"""Filling many caches at once with what is worth most: in part, greedily, or exactly."""

from dataclasses import dataclass

import numpy as np

from cvxcache.core.fields import Array

FIT = 1e-9
"""The share by which sizes may pass a capacity, so that rounding in their sum excludes nothing."""
_MOST_STATES = 2000


def largest(values: Array, owner: Array, counts: Array) -> Array:
    """Return the mask of each owner's largest values, `counts[owner]` of them; ties go first."""
    order = np.lexsort((-values, owner))
    ranked = owner[order]
    chosen = np.empty(values.size, dtype=bool)
    chosen[order] = np.arange(values.size) - np.searchsorted(ranked, ranked) < counts[ranked]
    return chosen


@dataclass(frozen=True, eq=False)
class Shelves:
    """Things of a `size`, each of which can take up the `room` of its one `owner`."""

    owner: Array
    size: Array
    room: Array

    def used(self, held: Array) -> Array:
        """Return the room that each owner uses."""
        return np.bincount(self.owner, self.size * held, self.room.size)

    def overfull(self, held: Array) -> Array:
        """Return the mask of the owners that use more than their room."""
        return np.asarray(self.used(held) > self.room * (1 + FIT / 2))

    def in_part(self, values: Array) -> Array:
        """Return the shares of most value, which no choice of whole things passes."""
        order = np.flatnonzero(values > 0)
        order = order[np.lexsort((-values[order] / self.size[order], self.owner[order]))]
        owner, size = self.owner[order], self.size[order]
        before = np.cumsum(size) - size
        before -= before[np.searchsorted(owner, owner)]
        shares = np.zeros(values.size)
        shares[order] = np.clip((self.room[owner] - before) / size, 0, 1)
        return shares

    def leading(self, values: Array, times: float) -> Array:
        """Return the mask of the things that would fill each room, were it `times` as large."""
        return Shelves(self.owner, self.size, times * self.room).in_part(values) > 0

    def greedily(self, values: Array) -> Array:
        """Return whole things, taken by value for their size. With one size, that is the best."""
        held, room = np.zeros(values.size), self.room
        while (values := values * (self.size <= room[self.owner]) * (held == 0)).any():
            whole = Shelves(self.owner, self.size, room).in_part(values) == 1
            if not whole.any():
                break
            held[whole] = 1.0
            room = self.room - self.used(held)
        return held


def knapsack(values: Array, sizes: Array, room: float) -> tuple[Array, float]:
    """Return the best mask found for one cache, and a bound on the value of any.

    This is Nemhauser and Ullmann's list of undominated choices, over the changes to the greedy
    choice that the price of room cannot rule out. The two agree unless that list grows too long.
    """
    shelf = Shelves(np.zeros(values.size, int), sizes, np.array([room]))
    shares, chosen = shelf.in_part(values), shelf.greedily(values) == 1
    found, bound = float(values @ chosen), float(values @ shares)
    if bound <= found * (1 + 1e-12):
        return chosen, bound
    price = np.max((values / sizes)[shares < 1])
    base, loss = shares == 1, abs(values - price * sizes)
    doubtful = np.flatnonzero((loss <= bound - found) & (values > 0))
    doubtful = doubtful[np.argsort(loss[doubtful], kind="stable")]
    states = np.array([[sizes @ base], [values @ base], [0.0]])  # size, value, loss
    trail: list[tuple[int, Array, Array]] = []
    complete = True
    for thing, sign in zip(doubtful.tolist(), np.where(base[doubtful], -1, 1), strict=True):
        if not (open_ := np.flatnonzero(states[2] + loss[thing] <= bound - found)).size:
            break
        if states.shape[1] > _MOST_STATES or len(trail) > _MOST_STATES // 10:
            complete = False
            break
        change = np.array([[sign * sizes[thing]], [sign * values[thing]], [loss[thing]]])
        origin = np.append(np.arange(count := states.shape[1]), open_)
        states = np.hstack([states, states[:, open_] + change])
        order = np.lexsort((-states[1], states[0]))
        rising = np.maximum.accumulate(states[1, order])
        order = order[np.append(True, rising[1:] > rising[:-1])]
        states = states[:, order]
        trail.append((thing, origin[order], order >= count))
        found = max(found, states[1].max(where=states[0] <= room, initial=0))
    state = int(np.searchsorted(states[0], room, "right")) - 1
    if state >= 0 and states[1, state] > values @ chosen:
        chosen = base.copy()
        for thing, origin, changed in reversed(trail):
            chosen[thing] ^= changed[state]
            state = origin[state]
    return chosen, float(values @ chosen) if complete else bound
