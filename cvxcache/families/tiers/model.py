"""The tier model: data, true objective and feasibility, shared by the five problems."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from cvxcache.blocks.popularity import normalised
from cvxcache.blocks.sampling import sample_sets
from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point, Problem, violated
from cvxcache.families.tiers.capacity import checked_capacity, file_weights
from cvxcache.families.tiers.region import Region
from cvxcache.families.tiers.success import Success


@dataclass(frozen=True, eq=False, kw_only=True)
class TierProblem(Problem):
    """Tiers of Poisson stations, each storing files at random. See `MultiTier` for the fields."""

    sense = "max"
    quantity = "success probability"
    axes = MappingProxyType({"placement": ("tiers", "files")})

    popularity: Array
    density: Array
    power: Array
    cache: Array
    path_loss_exponent: float
    tier_names: Sequence[str] | None = None
    file_names: Sequence[str] | None = None
    fill: bool = True
    sizes: Array | None = None
    sized: Array | None = None

    def __post_init__(self) -> None:
        popularity = normalised(self.popularity)
        density = fields.array("density", self.density, (None,), above=0)
        tiers, files = density.size, popularity.size
        if not tiers:
            raise InputError("density: needs at least one tier")
        require_memory(
            130.0 * tiers * files, f"{files:,} files in {tiers} tiers", "use fewer files"
        )
        if not isinstance(self.fill, bool | np.bool_):
            raise InputError(f"fill: expected True or False, got {self.fill!r}")
        fields.freeze(
            self,
            **checked_capacity(self.cache, self.sizes, self.sized, tiers, files),
            fill=bool(self.fill),
            popularity=popularity,
            density=density,
            power=fields.array("power", self.power, (tiers,), above=0),
            path_loss_exponent=fields.number(
                "path_loss_exponent", self.path_loss_exponent, above=2
            ),
            tier_names=fields.labels("tier_names", self.tier_names, tiers),
            file_names=fields.labels("file_names", self.file_names, files),
        )

    @property
    @abstractmethod
    def thresholds(self) -> Array:
        """Each tier's SIR threshold τ, positive."""

    @cached_property
    def success(self) -> Success:
        """One file's success probability v."""
        return Success.of(self.density, self.power, self.thresholds, self.path_loss_exponent)

    @cached_property
    def units(self) -> Array:
        """By tier, how much of `cache` a file of the mean size takes."""
        if self.sizes is None or self.sized is None:
            return np.ones(self.cache.size, int)
        return np.where(self.sized, self.sizes.mean(), 1.0)

    @cached_property
    def stored(self) -> Array:
        """How many files of the mean size each tier has room for, up to the whole catalogue."""
        room = self.cache if self.sizes is None else self.cache / self.units
        return np.minimum(room, self.popularity.size)

    @cached_property
    def region(self) -> Region:
        """The feasible placements."""
        weights = file_weights(self.sizes, self.sized, self.cache.size)
        return Region.of(self.popularity.size, weights, self.stored, self.fill)

    @property
    def popularity_limits(self) -> tuple[Array, Array]:
        """The least and the most that each file's popularity can be."""
        return self.popularity, self.popularity

    def within(self, region: Region) -> Self:
        """Return this model with other feasible placements."""
        model = copy.copy(self)
        fields.freeze(model, region=region)
        return model

    @cached_property
    def tier_labels(self) -> tuple[str, ...]:
        """The tiers' names, or "tier 1" and so on."""
        return tuple(self.tier_names or (f"tier {m + 1}" for m in range(self.cache.size)))

    def objective(self, point: Point) -> float:
        """Return the success probability q(a, T) of (8)."""
        return float(self.popularity @ self.success(point["placement"]))

    def gradient(self, placement: Array) -> Array:
        """Return the gradient of (8), tier × file."""
        return self.popularity * self.success.gradient(placement)

    def violations(self, point: Point) -> dict[str, float]:
        """Return the violations of (4) and (5)."""
        return self.region.excess(point["placement"])

    def start(self, rng: np.random.Generator | None = None) -> Point:
        """Return the uniform placement, or a random one."""
        shape = self.shapes()["placement"]
        if rng is None and self.region.narrowed and self.region.inside is not None:
            return {"placement": self.region.inside}
        if rng is None:
            return {"placement": np.ones(shape) * (self.stored / shape[1])[:, None]}
        return self.nearest(rng.normal(size=shape) * 10 ** rng.uniform(-1, 1))

    def nearest(self, placement: Array) -> Point:
        """Return the feasible point that is nearest to a tier × file array."""
        return {"placement": self.region.nearest(placement)}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"placement": (self.cache.size, self.popularity.size)}

    def names(self) -> dict[str, Sequence[str]]:
        files = {} if self.file_names is None else {"files": self.file_names}
        return {"tiers": self.tier_labels, **files}

    def metrics(self, point: Point) -> dict[str, Any]:
        placement = point["placement"]
        used = self.region.used(placement) * self.units
        return ({} if self.fill and self.sizes is None else {"cache_used": used}) | {
            "success_by_tier": self.success.by_tier(placement) @ self.popularity,
            "files_cached": int(np.count_nonzero(placement.max(axis=0) > 1e-6)),
            "stationarity": self.stationarity(point),
        }

    def stationarity(self, point: Point) -> float | None:
        """Return the most that any feasible move gains to first order, over the objective."""
        placement = point["placement"]
        gain = self.region.rise(placement, self.gradient(placement))
        return gain / (TierProblem.objective(self, point) or 1.0)

    def with_popularity(self, popularity: Array, order: Array | None = None) -> "MultiTier":
        """Return the plain placement problem on this network, for a known popularity.

        With `order`, its files are these of this model, in this order.
        """
        files: Array | slice = slice(None) if order is None else order
        plain = MultiTier(
            popularity=np.asarray(popularity)[files],
            density=self.density,
            power=self.power,
            cache=self.cache,
            path_loss_exponent=self.path_loss_exponent,
            sir_threshold=self.thresholds,
            fill=self.fill,
            sizes=None if self.sizes is None else self.sizes[files],
            sized=self.sized,
        )
        return plain.within(self.region) if self.region.narrowed and order is None else plain

    def to_data(self) -> dict[str, Any]:
        unused = ("fill",) * self.fill + ("sizes", "sized") * (self.sizes is None)
        return {key: value for key, value in super().to_data().items() if key not in unused}

    def draw_caches(
        self, placement: Array, *, stations: int = 1, seed: int = 0
    ) -> dict[str, list[tuple[str | int, ...]]]:
        """Draw the contents of `stations` caches in each tier, with the placement's probabilities.

        No cache holds a file twice, and one that counts files never overflows. One measured in
        bits holds its capacity on average, and misses that by less than the largest file that
        it stores at random. Files go by name, or else by index from 0.
        """
        point = self.decode({"placement": placement})
        for label in violated(self, point):
            raise InputError(f"placement: violates {label!r}; give a feasible placement")
        rng = np.random.default_rng(fields.integer("seed", seed))
        count = fields.integer("stations", stations)
        files: Sequence[str | int] = self.file_names or range(self.popularity.size)
        drawn = (
            sample_sets(np.clip(row, 0, 1), rng.random(count), sizes)
            for row, sizes in zip(point["placement"], self.region.weight_table, strict=True)
        )
        return {
            tier: [tuple(files[n] for n in cache) for cache in caches]
            for tier, caches in zip(self.tier_labels, drawn, strict=True)
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class ThresholdProblem(TierProblem):
    """A tier model whose SIR thresholds are given."""

    sir_threshold: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        checked = fields.array(
            "sir_threshold", self.sir_threshold, self.cache.shape, above=0, least=1e-50, most=1e50
        )
        fields.freeze(self, sir_threshold=checked)

    @property
    def thresholds(self) -> Array:
        return self.sir_threshold


@dataclass(frozen=True, eq=False, kw_only=True)
class MultiTier(ThresholdProblem):
    """Maximise the success probability under a known popularity: Problem 1 of Ye et al.

    The variable `placement` is T, tier × file: the chance that a station stores the file.

    Parameters
    ----------
    popularity
        a, by file, in any order. Weights or counts are normalised.
    density, power, sir_threshold, cache
        λ per square metre, P in watts, τ as a ratio and K in files, by tier.
    path_loss_exponent
        α, above 2.
    tier_names, file_names
        Optional, and carried into results.
    fill
        Every cache is full, as in the paper, so one that is larger than the catalogue stores
        all of it. With False, a cache may leave slots empty.
    sizes, sized
        Each file's size. `cache` is then in the same unit, and limits Σ size·T: the content of
        a station on average. `sized` tells by tier whether that is so, or it still counts files.
    """

    name = "multitier"
