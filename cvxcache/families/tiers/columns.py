"""The global bound where files differ in their limits or their prices, by column generation.

For any prices y on the capacities and the added rows A·T ≤ b, with y ≥ 0 on each inequality,

    optimum ≤ y·b + Σ_n max over file n's polytope of (a_n v(t) - (Aᵀy)_n·t).

A linear program mixes the maximisers found so far, and its duals are the next prices. It also
chooses the popularity a, where that is only known to lie between limits.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from cvxcache.blocks.linear_program import maximise_linear
from cvxcache.blocks.projection import project_capped_simplex
from cvxcache.core.errors import SolverError
from cvxcache.core.fields import Array
from cvxcache.core.run import Run
from cvxcache.families.tiers.bound import GOLDEN_STEP
from cvxcache.families.tiers.model import TierProblem
from cvxcache.families.tiers.responses import Responses

_GROUPS = 100
"""Files of similar popularity are mixed as one, in this many groups and more for each row."""
_MOST_ROUNDS, _MOST_SLOW_ROUNDS = 60, 16
"""With hundreds of rows, a round is slow."""
_SETTLED_GAP = 2e-6
"""The relative distance between the best mixture and the bound at which the rounds end."""


class Columns:
    """The Lagrangian dual over any region. Each bound is proven to the `run` as it is found.

    `seeds` are placements within each file's own limits, to be mixed from the first round.

    Attributes
    ----------
    prices, bound
        As in `Dual`.
    """

    def __init__(self, model: TierProblem, run: Run, seeds: tuple[Array, ...] = ()) -> None:
        region, (tiers, files) = model.region, model.shapes()["placement"]
        self._model, self._responses = model, Responses(model.success, region)
        self._rows, self._limits, self._equal = region.shared()
        self._lower, self._upper = model.popularity_limits
        self._uncertain = np.flatnonzero(self._upper > self._lower)
        self._count = min(files, _GROUPS + 2 * self._limits.size + self._uncertain.size)
        # Even steps in rank and in popularity mixed, so that no group holds much of either.
        order = np.argsort(-self._upper, kind="stable")
        place = (np.arange(files) / files + np.cumsum(self._upper[order]) / self._upper.sum()) / 2
        steps = np.arange(files) if self._count == files else (place * self._count).astype(int)
        self._group = np.unique(steps, return_inverse=True)[1][np.argsort(order)]
        self._count = int(self._group.max()) + 1
        self._placements, self._values = (
            sparse.csc_array((tiers * files, 0)),
            sparse.csc_array((files, 0)),
        )
        self._owner = np.zeros(0, int)
        for seed in (model.start()["placement"], *seeds):
            self._add(seed, np.arange(self._count))

        self._weights: Array = np.zeros(0)
        centre = self._guess(seed)
        self.prices, (self.bound, placement) = centre[:tiers], self._dual(centre, run)
        self._add(placement, np.arange(self._count))
        for _ in range(_MOST_ROUNDS if self._limits.size < _GROUPS else _MOST_SLOW_ROUNDS):
            run.check_time()
            mixed, duals, worth = self._mix(run)
            if self.bound - mixed <= _SETTLED_GAP * abs(mixed):
                break
            # Prices near the best so far calm the swings of the first rounds.
            for trial in ((centre + duals) / 2, duals):
                value, placement = self._dual(trial, run)
                if value < self.bound:
                    self.bound, self.prices, centre = value, trial[:tiers], trial
                    run.prove(value)
                gain = np.bincount(self._group, self._profit(duals, placement)) - worth
                better = np.flatnonzero(gain > _SETTLED_GAP / 10 * abs(mixed) / self._count)
                if better.size:
                    break
            else:
                break
            self._add(placement, better)
        self._weights = np.append(self._weights, np.zeros(self._owner.size - self._weights.size))

    def placements(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the best mixture, which is feasible, and then ways to share its parts out."""
        shape = self._model.shapes()["placement"]
        yield (self._placements @ self._weights).reshape(shape)
        used = np.flatnonzero(self._weights > 1e-9)
        used = used[np.argsort(self._owner[used], kind="stable")]
        ends, table = np.cumsum(self._weights[used]), sparse.csr_array(self._placements[:, used])
        first, last = (
            np.searchsorted(self._owner[used], self._group, s) for s in ("left", "right")
        )
        spread = np.argsort(np.argsort(self._group, kind="stable")) * GOLDEN_STEP
        while True:
            pick = np.searchsorted(ends, self._group + (spread + rng.random()) % 1)
            pick = np.tile(np.clip(pick, first, last - 1), shape[0])
            yield np.asarray(table[np.arange(pick.size), pick]).reshape(shape)

    def _guess(self, placement: Array) -> Array:
        """Return duals that price only the capacities, each at its stored files' median slope."""
        model, room = self._model, self._upper - self._lower
        popularity = self._lower + room * (1 - self._lower.sum()) / (room.sum() or 1.0)
        prices, weights = np.zeros(self._limits.size), model.region.weight_table
        for m, slopes in enumerate(popularity * model.success.gradient(placement) / weights):
            order = np.argsort(-slopes)
            taken = np.cumsum((weights[m] * np.maximum(placement[m], 1e-3))[order])
            prices[m] = max(slopes[order[np.searchsorted(taken[:-1], taken[-1] / 2)]], 0)
        return np.append(prices, popularity)

    def _add(self, placement: Array, groups: Array) -> None:
        """Make a column of each of these groups' part of a placement."""

        def by_group(table: Array) -> sparse.csc_array:
            where = np.arange(table.size), np.resize(self._group, table.size)
            columns = sparse.csc_array((table.ravel(), where))[:, groups]
            columns.eliminate_zeros()
            return columns

        values = by_group(self._model.success(placement))
        self._placements = sparse.hstack([self._placements, by_group(placement)], format="csc")
        self._values = sparse.hstack([self._values, values], format="csc")
        self._owner = np.append(self._owner, groups)

    def _mix(self, run: Run) -> tuple[float, Array, Array]:
        """Return the best mixture's value, its prices and popularity, and each group's worth.

        The variables are the columns' weights, the threshold, and the shortfalls below it.
        """
        columns, unsure, shared = self._owner.size, self._uncertain, self._limits.size
        room, spare = self._upper - self._lower, 1 - self._lower.sum()
        unit = float(self._values.max()) or 1.0
        members = sparse.csc_array((np.ones(columns), (self._owner, np.arange(columns))))
        rows = sparse.block_array(
            [
                [self._rows @ self._placements, None, None],
                [members, None, None],
                [
                    -self._values[unsure] / unit,
                    np.ones((unsure.size, 1)),
                    -sparse.eye_array(unsure.size),
                ],
            ]
        )
        box = np.tile([0, np.inf], (rows.shape[1], 1))
        box[columns, 1] = 1
        scale = 100.0 * self._count  # the solver's tolerance is absolute
        found = maximise_linear(
            scale * np.concatenate([self._lower @ self._values / unit, [spare], -room[unsure]]),
            rows,
            np.concatenate([self._limits, np.ones(self._count), np.zeros(unsure.size)]),
            np.concatenate([self._equal, np.ones(self._count, bool), np.zeros(unsure.size, bool)]),
            box,
            run.remaining,
        )
        if found is None:
            raise SolverError("the constraints leave too little room to price them")
        self._weights = found.x[:columns]
        prices, worth, raised = np.split(found.prices / scale, [shared, shared + self._count])
        popularity = self._lower.copy()
        popularity[unsure] += project_capped_simplex(raised, spare, room[unsure])
        return unit * found.value / scale, np.append(unit * prices, popularity), unit * worth

    def _split(self, duals: Array) -> tuple[Array, Array]:
        """Return the popularity, and the price of each entry of a placement."""
        prices, popularity = np.split(duals, [self._limits.size])
        return popularity, (prices @ self._rows).reshape(-1, popularity.size)

    def _profit(self, duals: Array, placement: Array) -> Array:
        popularity, cost = self._split(duals)
        return popularity * self._model.success(placement) - np.sum(cost * placement, axis=0)

    def _dual(self, duals: Array, run: Run) -> tuple[float, Array]:
        """Return the dual function, raised to cover rounding, and the files' maximisers."""
        prices = duals[: self._limits.size]
        most, placement = self._responses(*self._split(duals), run.check_time)
        turnover = np.abs(prices) @ (np.abs(self._limits) + abs(self._rows).sum(axis=1))
        value = most.sum() + prices @ self._limits
        return float(value + 1e-10 * abs(value) + 1e-13 * turnover), placement
