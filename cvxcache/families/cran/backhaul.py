"""The C-RAN backhaul: problems (5) and (28) of Li et al., as a mean over the samples."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxcache.blocks.projection import project_capped_simplex
from cvxcache.blocks.rate_surrogate import log_det_rate
from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point, Problem
from cvxcache.families.cran.catalogue import check_bounded, checked_catalogue
from cvxcache.families.cran.channels import check_snr, checked_channels
from cvxcache.families.cran.region import Region
from cvxcache.families.cran.requests import Cases, make_cases, tuples_used
from cvxcache.families.cran.starts import low_leakage, unit_power

BITS = 1 / math.log(2)
"""Bits in a nat."""

Weights = tuple[float, float, float]

PROXIMAL: Weights = (0.5, 1.0, 0.5)
"""ρ₁, ρ₂ and ρ₃: the pull of the rates, beamformers and caches towards the iterate."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Backhaul(Problem):
    """The data, rates and constraints of `Cran`, whose docstring describes the fields."""

    name = "cran"
    sense = "max"
    quantity = "mean sum rate, bit/s/Hz"

    channels: Array
    stations: Array
    file_size: Array
    cache_budget: float
    power: float
    noise: Array
    popularity: Array | None = None
    tuples: int = 4
    gains: Array | None = None
    held_out: Array | None = None
    seed: int = 0
    cluster_names: tuple[str, ...] | None = None
    file_names: tuple[str, ...] | None = None
    min_cluster_rate: Array | None = None

    def __post_init__(self) -> None:
        stations = fields.array("stations", self.stations, (None,), least=1, dtype=int)
        if not stations.size:
            raise InputError("stations: needs at least one cluster")
        count = int(stations.sum())
        channels = checked_channels("channels", self.channels, (None, count, None, None))
        popularity, file_size = checked_catalogue(self.popularity, self.file_size, stations.size)
        noise = [self.noise] * count if np.isscalar(self.noise) else self.noise
        fields.freeze(
            self,
            channels=channels,
            stations=stations,
            popularity=popularity,
            file_size=file_size,
            cache_budget=fields.number("cache_budget", self.cache_budget, least=0),
            power=fields.number("power", self.power, above=0),
            noise=fields.array("noise", noise, (count,), above=0),
            tuples=fields.integer("tuples", self.tuples, least=1),
            seed=fields.integer("seed", self.seed),
            cluster_names=fields.labels("cluster_names", self.cluster_names, stations.size),
            file_names=fields.labels("file_names", self.file_names, file_size[0].size),
        )
        if (floor := self.min_cluster_rate) is not None:
            each = (
                floor
                if np.iterable(floor)
                else [fields.number("min_cluster_rate", floor, least=0)] * stations.size
            )
            floors = fields.array("min_cluster_rate", each, (stations.size,), least=0, most=1e9)
            fields.freeze(self, min_cluster_rate=floors if floors.any() else None)
        if self.gains is not None:
            fields.freeze(self, gains=fields.array("gains", self.gains, (count,), above=0))
        if self.held_out is not None:
            shape = (None, *channels.shape[1:])
            fields.freeze(self, held_out=checked_channels("held_out", self.held_out, shape))
        check_snr(channels, self.power, self.noise)
        check_bounded(self.demand, self.file_size, stations, self.cache_budget, self.cluster_labels)
        samples, _, _, transmit = channels.shape
        cases = samples * tuples_used(self.demand, self.tuples)
        size = 16 * ((2 * stations.size + 8) * channels[0].size + 5 * transmit**2)
        require_memory(cases * size, f"{cases:,} cases", "use fewer samples or tuples")

    @property
    def demand(self) -> Array:
        """The popularity by (cluster, file), even where there is one file."""
        return np.ones((len(self.stations), 1)) if self.popularity is None else self.popularity

    @property
    def cluster_labels(self) -> tuple[str, ...]:
        """The clusters' names, or else their numbers."""
        return self.cluster_names or tuple(f"cluster {g + 1}" for g in range(self.stations.size))

    @property
    def groups(self) -> list[slice]:
        """The runs of clusters that share the power and hear one another: here, all of them."""
        return [slice(None)]

    @cached_property
    def cluster_of(self) -> Array:
        """Each station's cluster, g_k."""
        return np.repeat(np.arange(self.stations.size), self.stations)

    @cached_property
    def membership(self) -> Array:
        """Whether each (station, cluster) belong together."""
        return np.asarray(self.cluster_of[:, None] == np.arange(self.stations.size))

    @cached_property
    def capacity(self) -> Array:
        """The most that each entry of the cache can usefully hold: its file's size."""
        return np.asarray(self.file_size[self.cluster_of])

    @cached_property
    def region(self) -> Region:
        """The caches that are allowed."""
        upper = self.by_file(self.capacity)
        return Region(
            lower=np.zeros(upper.shape),
            upper=upper,
            budget=self.cache_budget,
            rows=np.zeros((0, *upper.shape)),
            limits=np.zeros(0),
            equal=np.zeros(0, bool),
        )

    def by_file(self, cache: Array) -> Array:
        """Return a cache by (file, station)."""
        return cache.reshape(self.cluster_of.size, -1).T

    @cached_property
    def cases(self) -> Cases:
        """The channel sample, requests and weight of each case."""
        rng = np.random.default_rng([self.seed, 1])
        return make_cases(self.demand, len(self.channels), self.tuples, rng)

    @cached_property
    def slots(self) -> Array:
        """By (case, station), where the requested file lies in the flattened cache."""
        rows = np.arange(self.cluster_of.size) * self.demand.shape[1]
        return np.asarray(rows + self.cases.requests[:, self.cluster_of])

    @cached_property
    def links(self) -> Array:
        """Each case's channels, in units in which the power and the noise are 1."""
        gain = math.sqrt(self.power) / np.sqrt(self.noise)
        return np.asarray((self.channels * gain[:, None, None])[self.cases.sample])

    def information(self, beamformers: Array) -> Array:
        """Return (2) by (case, station), in nats."""
        cases, clusters, transmit, streams = beamformers.shape
        columns = beamformers.swapaxes(1, 2).reshape(cases, transmit, -1) / math.sqrt(self.power)
        received = self.links.reshape(cases, -1, transmit) @ columns
        received = received.reshape(*self.links.shape[:3], clusters * streams)
        foreign = ~np.repeat(self.membership, streams, axis=1)[:, None]
        return np.maximum(log_det_rate(received) - log_det_rate(received * foreign), 0)

    def rates(self, point: Point) -> Array:
        """Return the terms of (3), by (case, cluster), in bit/s/Hz."""
        missing = (1 - point["cache"] / self.capacity).ravel()[self.slots]
        return BITS * slowest(self.information(point["beamformers"]), missing, self.stations)

    def sample_rates(self, point: Point) -> Array:
        """Return (3) for each channel sample, averaged over its requests."""
        parts = len(self.channels) * self.cases.weight * self.rates(point).sum(axis=1)
        return np.bincount(self.cases.sample, parts)

    def cluster_rates(self, point: Point) -> Array:
        """Return each cluster's mean rate."""
        return np.asarray(self.cases.weight @ self.rates(point))

    def floor_share(self, rates: Array) -> float:
        """Return the least of the clusters' mean `rates`, each as a share of its floor."""
        if (floors := self.min_cluster_rate) is None:
            return math.inf
        return float(np.min(rates[floors > 0] / floors[floors > 0]))

    def floor_aims(self, rates: Array) -> Array:
        """Return the floors for a step from these mean rates, with any room for solver noise."""
        floors = np.zeros(rates.size) if self.min_cluster_rate is None else self.min_cluster_rate
        return np.clip(rates, floors, floors * (1 + 1e-5))

    def objective(self, point: Point) -> float:
        return float(self.cases.weight @ self.rates(point).sum(axis=1))

    def violations(self, point: Point) -> dict[str, float]:
        spent = np.sum(abs(point["beamformers"]) ** 2, axis=(1, 2, 3))
        found = {"power": max(float(spent.max()) / self.power - 1, 0.0)}
        if self.min_cluster_rate is not None:
            found["cluster rate"] = max(1 - self.floor_share(self.cluster_rates(point)), 0.0)
        return found | self.cache_violations(point["cache"])

    def cache_violations(self, cache: Array) -> dict[str, float]:
        """Return the violations that concern the cache alone."""
        scale = self.cache_budget or self.capacity.min()
        return {
            "cache budget": max(float((cache.sum() - self.cache_budget) / scale), 0.0),
            "nonnegative": max(float(np.max(-cache / self.capacity)), 0.0),
            "file size": max(float(np.max(cache / self.capacity)) - 1, 0.0),
        }

    def nearest_cache(self, cache: Array) -> Array:
        """Return the nearest feasible cache."""
        return self.region.nearest(self.by_file(cache)).T.reshape(cache.shape)

    def start(self, rng: np.random.Generator | None = None) -> Point:
        """Return a point within the budgets. It may fall short of `min_cluster_rate`."""
        shapes = self.shapes()
        if rng is None:
            wish = np.zeros(shapes["cache"])
            beamformers = self._usual_beamformers
        else:
            wish = rng.random(shapes["cache"]) * 2 * self.cache_budget / self.capacity.size
            parts = rng.standard_normal((*shapes["beamformers"], 2))
            beamformers = unit_power(parts.view(complex)[..., 0])
        cache = project_capped_simplex(wish, self.cache_budget, self.capacity)
        return {"cache": cache, "beamformers": math.sqrt(self.power) * beamformers}

    @cached_property
    def _usual_beamformers(self) -> Array:
        return low_leakage(self.links, self.membership)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        receive, transmit = self.channels.shape[2:]
        beams = (self.cases.weight.size, self.stations.size, transmit, min(receive, transmit))
        return {"cache": self.capacity.shape, "beamformers": beams}


def slowest(information: Array, missing: Array, stations: Array) -> Array:
    """Return each cluster's least information per missing fraction of its file.

    A station that misses nothing sets no limit.
    """
    limits = np.divide(information, missing, out=np.full(missing.shape, np.inf), where=missing > 0)
    return np.minimum.reduceat(limits, np.cumsum(stations) - stations, axis=1)
