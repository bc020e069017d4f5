"""One pico's best choice at given prices, within limits on its placement and its bandwidth.

It pays h(r) + D r/(C - t) + α t + β r, where h(r) is the least of b r/w + χ w over the bandwidths
allowed. For a fixed cached volume t that is concave in the missed bits r. So the files fill from
their lower limits in order of popularity, or in the opposite order, and only t is left to search.
"""

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.families.buffer.model import Buffer

_ACCURACY = 1e-8
_MOST_HALVINGS = 60


class Pico:
    """The choices of pico `index`, between limits on its `placement` row and its `bandwidth`."""

    def __init__(
        self,
        model: Buffer,
        index: int,
        placement: tuple[Array, Array],
        bandwidth: tuple[float, float],
    ) -> None:
        self._model, self._cost, self._storage = model, model.cost[index], model.storage[index]
        (self._lower, self._upper), self._bandwidth = placement, bandwidth

    def respond(
        self, per_bit: float, per_miss: float, per_hertz: float
    ) -> tuple[float, Array, float]:
        """Return a proven lower bound on what it pays, and a row and a bandwidth that near it."""
        order = np.argsort(-self._model.popularity, kind="stable")
        orders = [order] if per_miss >= 0 else [order, order[::-1]]
        found = [self._search(files, per_bit, per_miss, per_hertz) for files in orders]
        return min(found, key=lambda answer: answer[0])

    def _search(
        self, order: Array, per_bit: float, per_miss: float, per_hertz: float
    ) -> tuple[float, Array, float]:
        """Branch on t. Along a file r = A + q y, for a buffer y, and only D A/y can be convex."""
        model, storage, delay = self._model, self._storage, self._model.buffer_delay
        order = order[(self._upper > self._lower)[order]]
        room, q = ((self._upper - self._lower) * model.sizes)[order], model.popularity[order]
        edges = self._lower @ model.sizes + np.append(0.0, np.cumsum(room))
        edges[np.isclose(edges, storage, rtol=1e-12, atol=0)] = storage
        never = (1 - self._upper) @ (model.popularity * model.sizes)
        tails = never + np.append(np.cumsum((q * room)[::-1])[::-1], 0.0)

        def paid(cached: Array) -> tuple[Array, Array]:
            """Return the payment, and its part that has no buffer delay."""
            missed = np.interp(cached, edges, tails)
            width = self._width(missed, per_hertz)
            rest = self._cost * missed / np.where(missed > 0, width, 1) + per_hertz * width
            rest += per_bit * cached + per_miss * missed
            return rest + np.where(delay * missed > 0, delay * missed / (storage - cached), 0), rest

        file = np.flatnonzero(edges[:-1] < storage)
        left, right = edges[file], np.minimum(edges[file + 1], storage)
        reach = delay * (tails[file + 1] + q[file] * (edges[file + 1] - storage))  # D A
        ends = np.append(edges[0], right)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = paid(ends)[0]
            best, least = ends[values.argmin()], float(values.min())
            floor = least
            for _ in range(_MOST_HALVINGS):
                if not file.size:
                    break
                (low, low_rest), (high, high_rest) = paid(left), paid(right)
                slope = (high_rest - low_rest) / np.where(right > left, right - left, 1)
                turn = np.where(slope < 0, storage - np.sqrt(np.maximum(reach, 0) / -slope), left)
                turn = np.clip(turn, left, right)
                chord = (
                    low_rest + slope * (turn - left) + delay * q[file] + reach / (storage - turn)
                )
                under = np.where(reach > 0, chord, np.minimum(low, high))
                middle = (left + right) / 2
                trials = np.append(turn, middle)
                if (values := paid(trials)[0]).min() < least:
                    best, least = trials[values.argmin()], float(values.min())
                size = abs(least) + abs(per_bit) * storage + abs(per_miss) * tails[0]
                floor, keep = (
                    min(least - _ACCURACY * size, under.min()),
                    under < least - _ACCURACY * size,
                )
                file, reach = np.tile(file[keep], 2), np.tile(reach[keep], 2)
                left, right = (
                    np.append(left[keep], middle[keep]),
                    np.append(middle[keep], right[keep]),
                )
        row = self._lower.copy()
        part = np.where(best >= edges[1:], 1, np.clip((best - edges[:-1]) / room, 0, 1))
        row[order] = np.where(
            part < 1, row[order] + part * room / model.sizes[order], self._upper[order]
        )
        return floor, row, float(self._width(np.interp(best, edges, tails), per_hertz))

    def _width(self, missed: Array, price: float) -> Array:
        wanted = (
            np.sqrt(self._cost * missed / price) if price > 0 else np.full(np.shape(missed), np.inf)
        )
        return np.clip(wanted, *self._bandwidth)
