"""The tier model: data, true objective and feasibility, shared by the five problems."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from cvxcache.blocks.popularity import normalised
from cvxcache.blocks.projection import project_capped_simplex
from cvxcache.blocks.sampling import systematic_sample
from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point, Problem, violated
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

    def __post_init__(self) -> None:
        popularity = normalised(self.popularity)
        density = fields.array("density", self.density, (None,), above=0)
        tiers, files = density.size, popularity.size
        if not tiers:
            raise InputError("density: needs at least one tier")
        require_memory(
            130.0 * tiers * files, f"{files:,} files in {tiers} tiers", "use fewer files"
        )
        fields.freeze(
            self,
            popularity=popularity,
            density=density,
            power=fields.array("power", self.power, (tiers,), above=0),
            cache=fields.array("cache", self.cache, (tiers,), least=0, dtype=int),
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
    def stored(self) -> Array:
        """How many files a station of each tier stores: its cache, or the whole catalogue."""
        return np.minimum(self.cache, self.popularity.size)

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
        placement = point["placement"]
        excess = np.abs(placement.sum(axis=1) - self.stored) / np.maximum(self.stored, 1)
        return {
            "nonnegative": max(0.0, -float(placement.min())),
            "at most one": max(0.0, float(placement.max()) - 1),
            "capacity": float(excess.max()),
        }

    def start(self, rng: np.random.Generator | None = None) -> Point:
        """Return the uniform placement, or a random one."""
        shape = self.shapes()["placement"]
        if rng is None:
            return {"placement": np.ones(shape) * (self.stored / shape[1])[:, None]}
        return self.nearest(rng.normal(size=shape) * 10 ** rng.uniform(-1, 1))

    def nearest(self, placement: Array) -> Point:
        """Return the feasible point that is nearest to a tier × file array."""
        rows = map(project_capped_simplex, placement, self.stored)
        return {"placement": np.array(list(rows))}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"placement": (self.cache.size, self.popularity.size)}

    def names(self) -> dict[str, Sequence[str]]:
        files = {} if self.file_names is None else {"files": self.file_names}
        return {"tiers": self.tier_labels, **files}

    def metrics(self, point: Point) -> dict[str, Any]:
        placement = point["placement"]
        return {
            "success_by_tier": self.success.by_tier(placement) @ self.popularity,
            "files_cached": int(np.count_nonzero(placement.max(axis=0) > 1e-6)),
            "stationarity": self.stationarity(point),
        }

    def stationarity(self, point: Point) -> float | None:
        """Return the most that any feasible move gains to first order, over the objective."""
        placement = point["placement"]
        gradient = self.gradient(placement)
        most = sum(
            np.partition(row, -count)[-count:].sum()
            for row, count in zip(gradient, self.stored, strict=True)
            if count
        )
        gain = max(0.0, float(most - np.vdot(gradient, placement)))
        return gain / (TierProblem.objective(self, point) or 1.0)

    def with_popularity(self, popularity: Array) -> "MultiTier":
        """Return the plain placement problem on this network, for a known popularity."""
        return MultiTier(
            popularity=popularity,
            density=self.density,
            power=self.power,
            cache=self.cache,
            path_loss_exponent=self.path_loss_exponent,
            sir_threshold=self.thresholds,
        )

    def draw_caches(
        self, placement: Array, *, stations: int = 1, seed: int = 0
    ) -> dict[str, list[tuple[str | int, ...]]]:
        """Draw the contents of `stations` caches in each tier, with the placement's probabilities.

        Each cache is full and holds no file twice. Files go by name, or else by index from 0.
        """
        point = self.decode({"placement": placement})
        for label in violated(self, point):
            raise InputError(f"placement: violates {label!r}; give a feasible placement")
        rng = np.random.default_rng(fields.integer("seed", seed))
        count = fields.integer("stations", stations)
        files: Sequence[str | int] = self.file_names or range(self.popularity.size)
        return {
            tier: [tuple(files[n] for n in row) for row in systematic_sample(t, rng.random(count))]
            for tier, t in zip(self.tier_labels, point["placement"], strict=True)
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
        λ per square metre, P in watts, τ as a ratio and K in files, by tier. Every cache is
        full, so one that is larger than the catalogue stores all of it.
    path_loss_exponent
        α, above 2.
    tier_names, file_names
        Optional, and carried into results.
    """

    name = "multitier"
