"""The delay model of Yang et al., "Cache Placement in Two-Tier HetNets with Limited Storage
Capacity: Cache or Buffer?".
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from cvxcache.blocks.popularity import normalised
from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point, Problem
from cvxcache.families.buffer.catalogue import Catalogue
from cvxcache.families.buffer.geometry import BufferGeometry, per_item


@dataclass(frozen=True, kw_only=True, eq=False)
class Buffer(Problem):
    """Split each pico's storage into cache and buffer, and the fronthaul bandwidth among picos.

    The variables are `placement` (s, pico × file: the fraction cached) and `bandwidth` (w, by
    pico). The objective is the fronthaul and buffer delay of (9a), summed over the picos:
    Σ r (b/w + D/(C - t)), where a pico caches t = Σ s L bits and misses r = Σ q L (1 - s).
    Bits and hertz may be replaced by any common multiple, such as megabits and megahertz.

    Attributes
    ----------
    popularity
        q, by file, in any order. Weights are normalised.
    sizes
        L in bits, by file or one for all.
    storage
        C in bits, by pico or one for all.
    bandwidth
        W in hertz.
    buffer_delay
        D in seconds: the time to pass one full buffer.
    geometry
        The cells, from which the coefficients follow. Give this or `fronthaul_cost`.
    fronthaul_cost
        b, by pico: the reciprocal of the link's spectral efficiency in bit/s/Hz.
    access_cost, macro_access_cost
        a_m by pico, and a_0. Optional beside `fronthaul_cost`; they affect only the metrics.
    cost
        Computed: b, whichever way it was given.
    """

    name = "buffer"
    sense = "min"
    quantity = "fronthaul plus buffer delay, s"
    axes = MappingProxyType({"placement": ("picos", "files"), "bandwidth": ("picos",)})

    popularity: Array
    sizes: Array
    storage: Array
    bandwidth: float
    buffer_delay: float
    geometry: BufferGeometry | None = None
    fronthaul_cost: Array | None = None
    access_cost: Array | None = None
    macro_access_cost: float | None = None
    pico_names: Sequence[str] | None = None
    file_names: Sequence[str] | None = None
    cost: Array = field(init=False, repr=False)
    catalogue: Catalogue = field(init=False, repr=False)

    def __post_init__(self) -> None:
        cost, popularity = self._check_costs(), normalised(self.popularity)
        require_memory(
            32.0 * cost.size * popularity.size,
            f"a placement of {popularity.size:,} files at {cost.size:,} picos",
            "use fewer picos, or only the most popular files",
        )
        sizes = per_item("sizes", self.sizes, popularity.size)
        fields.freeze(
            self,
            popularity=popularity,
            sizes=sizes,
            storage=per_item("storage", self.storage, cost.size),
            bandwidth=fields.number("bandwidth", self.bandwidth, above=0),
            buffer_delay=fields.number("buffer_delay", self.buffer_delay, least=0),
            pico_names=fields.labels("pico_names", self.pico_names, cost.size),
            file_names=fields.labels("file_names", self.file_names, popularity.size),
            cost=cost,
            catalogue=Catalogue(popularity, sizes),
        )

    def missed(self, placement: Array) -> Array:
        """Return r: the bits that an average request at each pico takes from the fronthaul."""
        traffic = self.popularity * self.sizes
        return np.maximum([(1 - row) @ traffic for row in placement], 0.0)

    def fronthaul_delays(self, missed: Array, bandwidth: Array) -> Array:
        """Return each pico's b r / w."""
        return _quotient(self.cost * missed, bandwidth)

    def buffer_delays(self, missed: Array, cached: Array) -> Array:
        """Return each pico's D r / (C - t)."""
        return _quotient(self.buffer_delay * missed, self.storage - cached)

    def delays(self, point: Point) -> tuple[Array, Array]:
        """Return each pico's fronthaul delay, and its buffer delay."""
        missed, cached = self.missed(point["placement"]), point["placement"] @ self.sizes
        return self.fronthaul_delays(missed, point["bandwidth"]), self.buffer_delays(missed, cached)

    def objective(self, point: Point) -> float:
        """Return the delay: infinite if a pico has misses but no bandwidth or no buffer."""
        return float(np.sum(self.delays(point)))

    def violations(self, point: Point) -> dict[str, float]:
        placement, share = point["placement"], point["bandwidth"] / self.bandwidth
        excess = {
            "storage": np.max(placement @ self.sizes / self.storage) - 1,
            "bandwidth": share.sum() - 1,
            "nonnegative": -placement.min(),
            "at most one": placement.max() - 1,
            "nonnegative bandwidth": -share.min(),
        }
        return {label: float(np.maximum(value, 0.0)) for label, value in excess.items()}

    def spread(self, cached: Array) -> Array:
        """Return the placement that gives each pico's cached volume to all files alike."""
        return np.outer(np.minimum(cached / self.sizes.sum(), 1.0), np.ones(self.sizes.size))

    def start(self, rng: np.random.Generator | None = None) -> Point:
        """Cache the same part of every file, in half the room, and share the bandwidth equally."""
        placement, share = self.spread(self.storage), np.ones(self.cost.size)
        if rng is None:
            placement /= 2
        else:
            placement *= rng.random(placement.shape)
            share = rng.uniform(0.1, 1, share.size)
        return {"placement": placement, "bandwidth": self.bandwidth * share / share.sum()}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"placement": (self.cost.size, self.sizes.size), "bandwidth": (self.cost.size,)}

    def names(self) -> dict[str, Sequence[str]]:
        picos = self.pico_names or tuple(f"pico {m + 1}" for m in range(self.cost.size))
        return {"picos": picos} | ({"files": self.file_names} if self.file_names else {})

    def metrics(self, point: Point) -> dict[str, Any]:
        fronthaul, buffer = (float(part.sum()) for part in self.delays(point))
        links, cached = self.geometry or self, point["placement"] @ self.sizes
        access = None
        if links.access_cost is not None:
            cells = links.access_cost.sum() + (links.macro_access_cost or 0.0)
            access = float(cells * (self.popularity @ self.sizes) / self.bandwidth)
        return {
            "fronthaul_delay": fronthaul,
            "buffer_delay": buffer,
            "access_delay": access,
            "total_delay": None if access is None else fronthaul + buffer + access,
            "hit_ratio": float(np.mean(point["placement"] @ self.popularity)),
            "cache": cached,
            "buffer": np.maximum(self.storage - cached, 0.0),
            "fronthaul_cost": self.cost,
        }

    def stationarity(self, point: Point) -> float:
        """Return the most that the linearised delay can fall, relative to the delay."""
        delay = self.objective(point)
        if not 0 < delay < np.inf:
            return delay
        missed, cached = self.missed(point["placement"]), point["placement"] @ self.sizes
        (fronthaul, buffer), busy, ranked = self.delays(point), missed > 0, self.catalogue
        per_miss = (fronthaul + buffer)[busy] / missed[busy]
        per_bit = _quotient(buffer, self.storage - cached)[busy]
        worthwhile = np.searchsorted(-ranked.popularity, -per_bit / per_miss)
        target = np.minimum(ranked.edges[worthwhile], self.storage[busy])
        fall = per_miss @ (missed[busy] - ranked.missed(target)) + per_bit @ (cached[busy] - target)
        fall += self.bandwidth * _quotient(fronthaul, point["bandwidth"]).max() - fronthaul.sum()
        return max(float(fall), 0.0) / delay

    def to_data(self) -> dict[str, Any]:
        data = super().to_data()
        if self.geometry is not None:
            given = (entry.name for entry in dataclasses.fields(BufferGeometry) if entry.init)
            data["geometry"] = {name: getattr(self.geometry, name) for name in given}
        return data

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        geometry = data.get("geometry")
        return cls(**{**data, "geometry": BufferGeometry(**geometry) if geometry else None})

    def _check_costs(self) -> Array:
        """Check whichever of the geometry and the coefficients were given, and return b."""
        if self.geometry is not None:
            if not isinstance(self.geometry, BufferGeometry):
                raise InputError("geometry: expected a cvxcache.BufferGeometry")
            for name in ("fronthaul_cost", "access_cost", "macro_access_cost"):
                if getattr(self, name) is not None:
                    raise InputError(f"{name}: follows from geometry; give only one of the two")
            return self.geometry.fronthaul_cost
        if self.fronthaul_cost is None:
            raise InputError("fronthaul_cost: missing; give one for each pico, or give geometry")
        cost = fields.array("fronthaul_cost", self.fronthaul_cost, (None,), above=0)
        if not cost.size:
            raise InputError("fronthaul_cost: needs at least one pico")
        fields.freeze(self, fronthaul_cost=cost)
        if self.access_cost is not None:
            fields.freeze(self, access_cost=per_item("access_cost", self.access_cost, cost.size))
        if self.macro_access_cost is not None:
            if self.access_cost is None:
                raise InputError("macro_access_cost: needs the picos' access_cost too")
            macro = fields.number("macro_access_cost", self.macro_access_cost, least=0)
            fields.freeze(self, macro_access_cost=macro)
        return cost


def _quotient(load: Array, resource: Array) -> Array:
    """Divide, so that no load takes no time, and a load with no resource takes for ever."""
    return np.divide(load, resource, out=np.where(load > 0, np.inf, 0.0), where=resource > 0)
