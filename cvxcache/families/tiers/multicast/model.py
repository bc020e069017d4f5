"""The multicast model: a station shares its band among the files that it sends."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point, violated
from cvxcache.families.tiers.model import TierProblem
from cvxcache.families.tiers.multicast.combinations import Combinations, File, cache_laws
from cvxcache.families.tiers.multicast.general import General, general_region

EFFICIENCY_RANGE = (1e-12, 100.0)
"""The range of bit/s/Hz at full load in which the SIR thresholds stay well within a float's."""

NEEDS_EQUAL_FILES = (
    "a multicast station shares its band among equal files, so its cache must count files; "
    "for unequal sizes, use multitier"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class MulticastProblem(TierProblem):
    """The network that `Multicast` and `Game` share. See `Multicast` for the fields."""

    bandwidth: float
    rate: float
    user_density: float | None = None
    noise: float = 0.0

    def __post_init__(self) -> None:
        if self.sizes is not None:
            raise InputError(f"sizes: {NEEDS_EQUAL_FILES}")
        super().__post_init__()
        users = self.user_density
        fields.freeze(
            self,
            bandwidth=fields.number("bandwidth", self.bandwidth, above=0),
            rate=fields.number("rate", self.rate, above=0),
            user_density=None if users is None else fields.number("user_density", users, least=0),
            noise=fields.number("noise", self.noise, least=0),
        )
        load = max(int(self.stored.max()), 1)
        if (
            not EFFICIENCY_RANGE[0]
            <= (needed := load * self.rate / self.bandwidth)
            <= EFFICIENCY_RANGE[1]
        ):
            least, most = EFFICIENCY_RANGE
            raise InputError(
                f"rate: sending {load} files at once takes {needed:.3g} bit/s/Hz, outside "
                f"{least:g} to {most:g}; give rate in bit/s and bandwidth in Hz"
            )

    def threshold_at(self, load: Array) -> Array:
        """Return 2^(k·rate/W) - 1, the SINR that decodes one of k files sent at once."""
        return np.expm1(load * (self.rate / self.bandwidth * np.log(2)))

    @cached_property
    def thresholds(self) -> Array:
        return self.threshold_at(np.maximum(self.stored, 1))

    def metrics(self, point: Point) -> dict[str, Any]:
        found = super().metrics(point)
        if self.user_density is None and not self.noise:
            return found
        try:
            general = self.general(point["placement"])
        except InputError as error:  # too large, or infeasible: the solution must not be lost
            return found | {"general_success": None, "general_skipped": str(error)}
        return found | {"general_success": general.success, "mean_load": general.mean_load}

    def general(
        self, placement: Array, *, combinations: Mapping[str, Any] | None = None
    ) -> General:
        """Evaluate a placement at this model's noise and user density, by Theorem 1.

        Finite loads depend on which files are stored together. By default that is
        `combinations(placement)`. To choose otherwise, give for any tier, by its name, a list of
        equally likely caches or a dictionary from cache to probability.
        """
        model, placement = self.padded(self._feasible(placement))
        return general_region(model, placement, lambda: cache_laws(model, placement, combinations))

    def combinations(self, placement: Array) -> dict[str, dict[tuple[File, ...], float]]:
        """Return, by tier, at most N + 1 caches and the probabilities p that give the placement.

        `draw_caches` draws from these. Files go by name, or else by index from 0.
        """
        laws = map(Combinations.systematic, self.padded(self._feasible(placement))[1])
        return {
            tier: law.named(self.file_names or range(self.popularity.size))
            for tier, law in zip(self.tier_labels, laws, strict=True)
        }

    def padded(self, placement: Array) -> tuple[Self, Array]:
        """Return this model and a placement with every empty slot taken by a file nobody wants."""
        if self.fill:
            return self, placement
        empty = self.stored - placement.sum(axis=1)
        blanks = np.clip(empty[:, None] - np.arange(np.ceil(empty.max())), 0, 1)
        names = self.file_names and [*self.file_names, *(f"\0{k}" for k in range(blanks.shape[1]))]
        popularity = np.pad(self.popularity, (0, blanks.shape[1]))
        full = replace(self, popularity=popularity, cache=self.stored, file_names=names, fill=True)
        return full, np.hstack([placement, blanks])

    def _feasible(self, placement: Array) -> Array:
        point = self.decode({"placement": placement})
        for label in violated(self, point):
            raise InputError(f"placement: violates {label!r}; give a feasible placement")
        return np.clip(point["placement"], 0, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Multicast(MulticastProblem):
    """Maximise the success probability at high SNR and user density: Problem 1 of Wang et al.

    The variable `placement` is T, tier × file: the chance that a station stores the file.

    Parameters
    ----------
    popularity, density, power, cache, path_loss_exponent, tier_names, file_names
        As in `MultiTier`.
    fill
        With False, a cache may leave slots empty. An empty slot keeps its share of the band.
    bandwidth, rate
        W in Hz, and τ, the bit/s at which each file is sent.
    user_density, noise
        λ_u per square metre, and N₀ in watts over the whole band. They leave the objective as it
        is, and enter `general`, the metrics and the simulation. Without a user density every
        station sends its whole cache.
    """

    name = "multicast"


def require_equal_caches(problem: TierProblem) -> None:
    """Refuse a model whose tiers' thresholds differ, for which pooling them is wrong."""
    if problem.stored.min() < problem.stored.max():
        sizes = zip(problem.tier_labels, problem.cache, strict=True)
        raise InputError(
            "cache: equal-cache needs the same cache in every tier, but the caches are unequal "
            f"({', '.join(f'{tier} {size}' for tier, size in sizes)}); make them equal, or use best"
        )
