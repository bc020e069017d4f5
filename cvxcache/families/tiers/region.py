"""The placements that are allowed: a box, each tier's capacity, and any further linear rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from cvxcache.blocks.projection import project_capped_simplex, weighed
from cvxcache.blocks.water_filling import water_fill
from cvxcache.core.fields import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Region:
    """A polytope of tier × file placements.

    Attributes
    ----------
    weights, total, exact
        Tier m stores Σ weights[m]·T[m] = total[m], or at most that unless `exact`. A weight is
        a file's size over the mean size, or the one number 1 where the tier counts files.
    lower, upper
        Tier × file limits within 0 and 1, with a single column where all files share them.
    normals, heights
        Further limits on each file alone: normals @ T ≤ heights, with columns as for `lower`.
    rows, limits, equal
        Limits across files: rows @ T.ravel() ≤ limits, or = where `equal`. The closed forms,
        `nearest` and `fill`, do not see these.
    narrowed
        It comes from `extend`, and not from the model's own fields.
    """

    files: int
    weights: tuple[float | Array, ...]
    total: Array
    exact: bool
    lower: Array
    upper: Array
    normals: Array
    heights: Array
    rows: sparse.csr_array
    limits: Array
    equal: Array
    narrowed: bool = False

    @classmethod
    def of(cls, files: int, weights: tuple[float | Array, ...], total: Array, exact: bool) -> Self:
        """Return the unit cube with these capacities."""
        tiers = total.size
        return cls(
            files=files,
            weights=weights,
            total=total,
            exact=exact,
            lower=np.zeros((tiers, 1)),
            upper=np.ones((tiers, 1)),
            normals=np.zeros((0, tiers)),
            heights=np.zeros((0, 1)),
            rows=sparse.csr_array((0, tiers * files)),
            limits=np.zeros(0),
            equal=np.zeros(0, bool),
        )

    @property
    def has_rows(self) -> bool:
        """Whether anything but the box and the capacities limits a placement."""
        return bool(self.limits.size or self.normals.size)

    @cached_property
    def alike(self) -> bool:
        """Whether files differ only in popularity and in one size, and share only capacity."""
        shared = all(part.shape[1] == 1 for part in (self.lower, self.upper, self.heights))
        return shared and not self.limits.size and len(set(map(np.ndim, self.weights))) == 1

    @property
    def weight_table(self) -> Array:
        """The weights, tier × file."""
        return np.array([np.broadcast_to(weights, self.files) for weights in self.weights])

    def used(self, placement: Array) -> Array:
        """Return how much of each tier's capacity a placement takes."""
        return np.array(list(map(weighed, placement, self.weights)))

    def excess(self, placement: Array) -> dict[str, float]:
        """Return the worst violation of each kind of limit."""
        over = (self.used(placement) - self.total) / np.where(self.total > 0, self.total, 1)
        found = {
            "nonnegative": self.lower[:, 0] - placement.min(axis=1),
            "at most one": placement.max(axis=1) - self.upper[:, 0],
            "capacity": np.abs(over) if self.exact else over,
        }
        if self.narrowed:
            across = self.rows @ placement.ravel() - self.limits
            found |= {
                "nonnegative": self.lower - placement,
                "at most one": placement - self.upper,
                "within files": self.normals @ placement - self.heights,
                "across files": np.where(self.equal, np.abs(across), across),
            }
        return {label: float(np.max(values, initial=0)) for label, values in found.items()}

    def span(self, placement: Array, tier: int) -> tuple[Array, Array]:
        """Return the least and the most that a tier may store of each file, given the others."""
        lower, upper = (np.broadcast_to(x[tier], self.files) for x in (self.lower, self.upper))
        for normal, height in zip(self.normals, self.heights, strict=True):
            if normal[tier]:
                reach = placement[tier] + (height - normal @ placement) / normal[tier]
                reach = np.clip(reach, lower, upper)
                lower, upper = (lower, reach) if normal[tier] > 0 else (reach, upper)
        return lower, upper

    def nearest(self, target: Array) -> Array:
        """Project each tier's row in turn. With `normals`, the result may miss a capacity."""
        placement = np.clip(target, self.lower, self.upper).astype(float)
        for tier, weights in enumerate(self.weights):
            lower, upper = self.span(placement, tier)
            placement[tier] = lower + project_capped_simplex(
                target[tier] - lower,
                self.total[tier] - weighed(lower, weights),
                upper - lower,
                at_most=not self.exact,
                weights=weights,
            )
        return placement

    def fill(
        self, placement: Array, tier: int, gain: Any, slope: Any, offset: Any, cost: Any
    ) -> Array:
        """Return the tier's row that maximises Σ gain·x / (slope·x + offset) - cost·x."""
        weights, total, at_most = self.weights[tier], self.total[tier], not self.exact
        if not self.narrowed:
            return water_fill(gain, slope, offset, cost, total, weights=weights, at_most=at_most)
        # In y = (x - lower) / (upper - lower), the terms keep their form.
        lower, upper = self.span(placement, tier)
        row, free, first = lower.copy(), upper > lower, slope * lower + offset
        room = (upper - lower)[free]
        gain, slope, cost, scaled = (
            np.broadcast_to(x, free.shape)[free] * room
            for x in (gain * offset / first, slope, cost, weights)
        )
        total = total - weighed(lower, weights)
        row[free] += room * water_fill(
            gain, slope, first[free], cost, total, weights=scaled, at_most=at_most
        )
        return row

    def rise(self, placement: Array, gradient: Array) -> float:
        """Return the most that the tiers gain along a gradient, each moving alone."""
        none = np.zeros(self.files)
        best = [self.fill(placement, m, none, 1.0, 1.0, -row) for m, row in enumerate(gradient)]
        return max(0.0, float(np.vdot(gradient, best - placement)))

    def shared(self) -> tuple[sparse.csr_array, Array, Array]:
        """Return the capacities and then the `rows`, as a matrix, its limits and its equalities."""
        capacity = sparse.block_diag([sparse.csr_array(row[None]) for row in self.weight_table])
        return (
            sparse.vstack([capacity, self.rows], format="csr"),
            np.append(self.total, self.limits),
            np.append(np.full(self.total.size, self.exact), self.equal),
        )

    def flattened(self) -> Self:
        """Return the same region, with the limits on each file alone among its `rows`."""
        heights = np.broadcast_to(self.heights, (len(self.normals), self.files)).ravel()
        each = sparse.kron(sparse.csr_array(self.normals), sparse.eye_array(self.files), "csr")
        return replace(
            self,
            normals=self.normals[:0],
            heights=self.heights[:0, :1],
            rows=sparse.vstack([self.rows, each], format="csr"),
            limits=np.append(self.limits, heights),
            equal=np.append(self.equal, np.zeros(heights.size, bool)),
        )

    def separable(self) -> Self:
        """Return the larger region that has no `rows`."""
        return replace(self, rows=self.rows[:0], limits=self.limits[:0], equal=self.equal[:0])

    def box(self) -> Array:
        """Return the lower and upper limits of the ravelled placement, as two columns."""
        shape = self.total.size, self.files
        return np.transpose([np.broadcast_to(x, shape).ravel() for x in (self.lower, self.upper)])

    @cached_property
    def inside(self) -> Array | None:
        """A placement in the region, as even as comes easily, or None if it is empty."""
        if np.any(self.lower > self.upper):
            return None
        even = self.nearest(np.outer(self.total / self.files, np.ones(self.files)))
        if max(self.excess(even).values()) <= 1e-9:
            return even
        if not self.has_rows:
            return None
        from cvxcache.blocks.linear_program import maximise_linear

        found = maximise_linear(np.zeros(even.size), *self.flattened().shared(), self.box())
        return None if found is None else found.x.reshape(even.shape)
