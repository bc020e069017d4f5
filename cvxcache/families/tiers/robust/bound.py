"""The global bound that covers every threshold, for where that of one popularity is loose.

The worst case is the maximum over r of r + Σ_n min(lower_n (v_n - r), upper_n (v_n - r)). On an
interval of r, replace each minimum by a_n (v_n - r), which is no less for any a_n between the
limits: the upper one where v_n is below the interval, the lower one where it is above, and any
within. At given prices the Lagrangian dual is then convex in r, so it peaks at an end.

The dual may still share a file between two choices. But the number of files that a tier stores
with a chance above some level is whole, so a case can be split on it, and that count priced too.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache

import numpy as np

from cvxcache.blocks.ellipsoid import minimise_convex
from cvxcache.core.fields import Array
from cvxcache.families.tiers.bound import GOLDEN_STEP, Dual
from cvxcache.families.tiers.envelope import Envelope
from cvxcache.families.tiers.robust.bands import Bands
from cvxcache.families.tiers.robust.model import Robust

MOST_TIERS = 6
"""The cube has M(M - 1)·2^(M-3) faces, so the thresholds are not covered for more tiers."""
MOST_COUNTS = 3
"""Each count doubles the boxes that a case searches."""

Counts = Mapping[tuple[int, float], tuple[int, int]]
"""By tier and level, the least and the most files that the tier stores with a higher chance."""


class Cover:
    """Cases that cover all thresholds and placements, each with a bound.

    `check_time` is called at each evaluation, and may raise to end the search.
    """

    def __init__(self, model: Robust, check_time: Callable[[], None] = lambda: None) -> None:
        region, cells = model.region, 128 if model.cache.size <= 4 else 32
        self.model, self.check_time = model, check_time
        self.bands = cache(lambda box: Bands(model.success, box, cells))
        self.box = tuple(zip(region.lower[:, 0], region.upper[:, 0], strict=True))
        limits = np.array([model.limits.lower, model.limits.upper, region.weight_table[0]])
        # Files with equal limits and sizes are of one kind, and choose alike.
        (self.lower, self.upper, self.sizes), kind, self.files = np.unique(
            limits, axis=1, return_inverse=True, return_counts=True
        )
        self.kind = kind.ravel()
        self._cases = [Case(self, (0.0, self.bands(self.box).top), {})]

    @property
    def highest(self) -> "Case":
        """The case whose `bound` is at least the worst case of every feasible placement."""
        return max(self._cases, key=lambda case: case.bound)

    def refine(self, enough: float = -math.inf, *, by_count: bool = False) -> bool:
        """Split the highest case, and tell whether that could help. `enough` needs no lowering."""
        parent = self.highest
        left, right = parent.ends
        middle, excess = (left + right) / 2, parent.bound - enough
        parts = [((left, middle), parent.counts), ((middle, right), parent.counts)]
        narrow = math.isfinite(excess) and right - left < min(4 * excess, right / 16)
        if narrow and parent.drop < excess / 10:  # halving has ceased to pay
            # A case's own prices may all be 0, so the others' also tell which tiers matter.
            stakes = np.sum([np.abs(case.prices[: len(self.box)]) for case in self._cases], axis=0)
            counted = [((left, right), counts) for counts in parent.split(stakes)]
            parts = (counted or parts) if by_count else []
        if parts:
            self._cases += [Case(self, *part, parent, enough) for part in parts]
            self._cases.remove(parent)
        return bool(parts)


class Case(Dual):
    """The Lagrangian dual over the thresholds between `ends`, for placements with these `counts`.

    Its prices are the tiers', and then those of the counts. `drop` is what halving the thresholds
    of its parent gained.
    """

    def __init__(
        self,
        cover: Cover,
        ends: tuple[float, float],
        counts: Counts,
        parent: "Case | None" = None,
        enough: float = -math.inf,
    ) -> None:
        self._cover, self._model, region = cover, cover.model, cover.model.region
        self._sorted, self.ends, self.counts = (
            np.sort(cover.upper / cover.sizes),
            np.array(ends),
            counts,
        )
        self._least, self._most = np.hstack(
            [[region.total * region.exact, region.total], np.reshape([*counts.values()], (-1, 2)).T]
        )
        self._bands, self._tried = list(self._envelopes()), []

        def evaluate(prices: Array) -> tuple[float, Array]:
            cover.check_time()
            value, chosen, above = self._respond(prices)
            used = np.append(chosen @ (cover.files * cover.sizes), above @ cover.files)
            self._tried.append(
                (prices, value, np.where(prices < 0, self._least, self._most) - used)
            )
            return self._tried[-1][1:]

        radius = np.append(self._price_limits(), np.full(len(counts), 2 * cover.upper.max()))
        centre = (
            None if parent is None else np.pad(parent.prices, (0, radius.size - parent.prices.size))
        )
        self.prices = minimise_convex(
            evaluate, radius, tolerance=3e-5, centre=centre, enough=enough
        )
        rounding = 1e-10 + 1e-13 * cover.kind.size * np.abs(self.prices).sum()
        known = parent.bound if parent else math.inf
        self.bound = min(known, self._respond(self.prices)[0] + rounding)
        self.drop = known - self.bound if parent is None or counts == parent.counts else 0.0

    def placements(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the mixture of maximisers that fills the caches, then ways to share them out."""
        weights, answers = self._answers()
        kind = self._cover.kind
        yield np.tensordot(weights, answers, 1)
        spread = np.argsort(np.argsort(kind, kind="stable")) * GOLDEN_STEP
        while True:
            pick = np.searchsorted(np.cumsum(weights)[:-1], (spread + rng.random()) % 1)
            yield answers[pick, :, np.arange(kind.size)].T

    def split(self, stakes: Array) -> list[Counts]:
        """Return two sets of counts that exclude the mixture, where most is at stake by tier."""
        weights, answers = self._answers()
        files, best, parts = answers.shape[2], 0.0, []
        for tier, chances in enumerate(answers.swapaxes(0, 1)):
            for low, high in itertools.pairwise(np.unique(chances.round(2))):
                known = [at for m, at in self.counts if m == tier and low < at < high]
                key = tier, known[0] if known else float(low + high) / 2
                if not self._cover.box[tier][0] < key[1] < self._cover.box[tier][1]:
                    continue
                count = float(weights @ np.sum(chances > key[1], axis=1))
                worth = stakes[tier] * (high - low) * (abs(count - round(count)) - 0.01)
                least, most = self.counts.get(key, (0, files))
                if (
                    worth > best
                    and least < count < most
                    and (known or len(self.counts) < MOST_COUNTS)
                ):
                    halves = (least, math.floor(count)), (math.floor(count) + 1, most)
                    best, parts = worth, [{**self.counts, key: half} for half in halves]
        return list(parts)

    def _answers(self) -> tuple[Array, Array]:
        weights, prices = self._mixture()
        return weights, np.array([self._respond(p)[1][:, self._cover.kind] for p in prices])

    def _envelopes(self) -> Iterator[tuple[Envelope, Array | None, Array]]:
        """Yield each band of each box between the counts' levels, its popularity and its counts."""
        cover, levels = self._cover, (-math.inf, *self.ends, math.inf)
        spans = [
            itertools.pairwise(sorted([*span, *(at for m, at in self.counts if m == tier)]))
            for tier, span in enumerate(cover.box)
        ]
        for box in itertools.product(*spans):
            cover.check_time()
            above = np.array([box[tier][0] >= at for tier, at in self.counts], dtype=float)
            for k, weight in enumerate((cover.upper, None, cover.lower)):
                if band := cover.bands(box).between(levels[k], levels[k + 1]):
                    yield band, weight, above

    def _respond(self, prices: Array) -> tuple[float, Array, Array]:
        """Return the dual function at the higher end, and each kind of file's choice and counts."""
        cover, corners, gains = self._cover, [], []
        per_slot, per_count = np.split(prices, [len(cover.box)])
        for band, weight, above in self._bands:
            chosen, breaks = band.choices(per_slot)
            if weight is None:  # the popularity at which a file is content anywhere in the band
                rise = per_slot @ (band.corners[:, chosen[-1]] - band.corners[:, chosen[0]])
                height = max(band.heights[-1] - band.heights[0], 1e-15)
                weight = np.clip(cover.sizes * rise / height, cover.lower, cover.upper)
            taken = chosen[np.searchsorted(breaks, weight / cover.sizes)]
            corners.append(band.corners[:, taken])
            paid = per_slot @ corners[-1] * cover.sizes + per_count @ above
            gains.append(weight * (band.heights[taken] - self.ends[:, None]) - paid)
        earned = prices @ np.where(prices < 0, self._least, self._most)
        values = self.ends + np.max(gains, axis=0) @ cover.files + earned
        best = np.array(gains)[:, np.argmax(values)].argmax(axis=0)
        counted = np.array([above for *_, above in self._bands])[best].T
        return float(values.max()), np.array(corners)[best, :, np.arange(best.size)].T, counted
