"""CVXPY builders. The solver sees only fractions of a file, a store or the bandwidth."""

from collections.abc import Mapping
from typing import Any, Self

import cvxpy as cp
import numpy as np

from cvxcache.blocks.surrogates import product_bound
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation, Subproblem
from cvxcache.families.buffer.model import Buffer

_EQUATIONS = {
    "storage": "Yang (9b)",
    "bandwidth": "Yang (9c)",
    "nonnegative": "Yang (9d)",
    "at most one": "Yang (9d)",
    "nonnegative bandwidth": "Yang (9e)",
}
_LEAST_SHARE = 1e-9


class BufferSubproblem(Subproblem[Buffer]):
    """The variables, constraints and scaling that the builders share."""

    def recover(self, values: Mapping[str, Array]) -> Point:
        model, point = self.model, dict(self.point)
        if "placement" in values:
            placement = np.clip(values["placement"], 0, 1)
            whole = model.catalogue.fits(model.storage) & self._negligible(model.missed(placement))
            placement[np.ix_(whole, model.catalogue.order)] = 1
            cached, room = placement @ model.sizes, self._room()
            over = ~whole & (cached > room)
            placement[over] *= (room[over] / cached[over])[:, None]
            point["placement"] = placement
        if "bandwidth" in values:
            least = 1e-14 * model.bandwidth * (model.missed(point["placement"]) > 0)
            bandwidth = np.maximum(values["bandwidth"], least)
            point["bandwidth"] = bandwidth / max(bandwidth.sum() / model.bandwidth, 1)
        return point

    def _room(self) -> Array:
        """Return the volume that each pico may cache."""
        return self.model.storage

    def _negligible(self, missed: Array) -> Array:
        return missed <= _LEAST_SHARE * self.model.catalogue.tails[0]

    def _resources(self, point: Point) -> tuple[Array, Array]:
        """Return each pico's share of the bandwidth and its buffer's share of the storage."""
        model = self.model
        buffer = 1 - point["placement"] @ model.sizes / model.storage
        return np.maximum(point["bandwidth"] / model.bandwidth, _LEAST_SHARE), np.maximum(
            buffer, _LEAST_SHARE
        )

    def _shares(self) -> tuple[cp.Variable, dict[str, cp.Constraint]]:
        share = cp.Variable(self.model.cost.size, name="bandwidth share")
        return share, {"bandwidth": cp.sum(share) <= 1, "nonnegative bandwidth": share >= 0}

    def _fractions(
        self, unit: float | Array = 1.0
    ) -> tuple[cp.Expression, cp.Expression, dict[str, cp.Constraint]]:
        """Return the placement, the share of each pico's traffic that misses, and (9d).

        The solver's variable is the uncached part of each file, in multiples of `unit`.
        """
        model = self.model
        entries = model.cost.size * model.sizes.size
        require_memory(
            2.5e3 * entries,
            f"a convex program in {entries:,} entries",
            "use the method best on the closed-form engine",
        )
        uncached = cp.multiply(unit, cp.Variable(model.shapes()["placement"], name="uncached"))
        missed = uncached @ (model.popularity * model.sizes / model.catalogue.tails[0])
        return 1 - uncached, missed, {"nonnegative": uncached <= 1, "at most one": uncached >= 0}

    def _filled(self, placement: cp.Expression) -> cp.Expression:
        """Return the share of each pico's storage that its cache takes."""
        unit = self.model.sizes.max()
        return cp.multiply(unit / self.model.storage, placement @ (self.model.sizes / unit))

    def _formulation(self, equation: str, size: float, **parts: Any) -> Formulation:
        model = self.model
        units: dict[str, float | Array] = {
            "storage": model.storage,
            "bandwidth": model.bandwidth,
            "nonnegative bandwidth": model.bandwidth,
        }
        equations = _EQUATIONS | dict.fromkeys(parts["terms"], equation)
        return Formulation(**parts, scale=1 / (size or 1.0), units=units, equations=equations)


class BandwidthAllocation(BufferSubproblem):
    """Problem (18): the bandwidth that suits the iterate's placement. It is convex as it stands."""

    nonneg = ("load",)

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        model = self.model
        missed = model.missed(point["placement"])
        return {
            "load": model.cost * missed / model.bandwidth,
            "idle": (missed == 0).astype(float),
            "buffer delay": model.delays(point)[1].sum(),
        }

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        share, constraints = self._shares()
        usable = cp.Variable(share.shape, name="usable share")  # an idle pico needs none
        load = self.coefficients(self.point)["load"]
        return self._formulation(
            "Yang (18a)",
            load.sum(),
            terms={
                "fronthaul delay": c["load"] @ cp.inv_pos(usable),
                "buffer delay": c["buffer delay"],
            },
            constraints=constraints | {"usable share": usable <= share + c["idle"]},
            variables={"bandwidth": self.model.bandwidth * share},
        )


class PlacementProgram(BufferSubproblem):
    """Problem (B.1): the placement's linear program, at the iterate's bandwidth and buffers."""

    solver = "HIGHS"

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        model, (share, buffer) = self.model, self._resources(point)
        traffic = model.catalogue.tails[0]
        # A pico with nothing to miss has no use for bandwidth, and its price would swamp the rest.
        share = np.where(model.missed(point["placement"]) > 0, share, 1.0)
        return {
            "fronthaul": traffic * model.cost / (model.bandwidth * share),
            "buffer": traffic * model.buffer_delay / (model.storage * buffer),
            "cache": point["placement"] @ model.sizes / model.storage,
        }

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        placement, missed, constraints = self._fractions()
        now = self.coefficients(self.point)
        return self._formulation(
            "Yang (B.1a)",
            np.mean(now["fronthaul"] + now["buffer"]) / self.model.sizes.size,
            terms={
                "fronthaul delay": c["fronthaul"] @ missed,
                "buffer delay": c["buffer"] @ missed,
            },
            constraints=constraints | {"storage": self._filled(placement) <= c["cache"]},
            variables={"placement": placement},
        )

    def _room(self) -> Array:
        return self.point["placement"] @ self.model.sizes


class JointSurrogate(BufferSubproblem):
    """An upper bound on the delay in placement and bandwidth together, tight at the iterate.

    Each pico's delay is the product of r and y = b/w + D/(C - t), which is at most
    r₀y₀((r/r₀)² + (y/y₀)²)/2. A pico that holds every requested file keeps them all.
    """

    kind = "bound"
    nonneg = ("weight", "fronthaul", "buffer")
    _scaled_for: Array | None = None

    def at(self, point: Point) -> Self:
        """Move to `point`, and rebuild on a new scale where the misses have changed tenfold."""
        missed = self.model.missed(point["placement"])
        missed = np.where(missed > 0, missed, self.model.catalogue.tails[0])
        if self._scaled_for is None or np.abs(np.log10(missed / self._scaled_for)).max() > 1:
            self._scaled_for, self._parameters = missed, None
        return super().at(point)

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        model, (share, buffer) = self.model, self._resources(point)
        missed, traffic = model.missed(point["placement"]), model.catalogue.tails[0]
        busy = ~(model.catalogue.fits(model.storage) & self._negligible(missed))
        fronthaul = model.cost / (model.bandwidth * share)
        per_miss = fronthaul + model.buffer_delay / (model.storage * buffer)
        return {
            "weight": busy * missed * per_miss,
            "fronthaul": fronthaul / per_miss,
            "buffer": 1 - fronthaul / per_miss,
            "per missed": traffic / np.where(busy, missed, traffic),
            "per share": busy / share,
            "per buffer": busy / buffer,
            "idle": 1.0 - busy,
        }

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        model, now = self.model, self.coefficients(self.point)
        # With skewed popularity, a sliver of one file may be all that a pico can afford to miss.
        weights = np.outer(
            now["per missed"], model.popularity * model.sizes / model.catalogue.tails[0]
        )
        placement, missed, constraints = self._fractions(1 / np.maximum(weights, 1))
        share, limits = self._shares()
        filled = self._filled(placement)
        # Each of these is 1 at the iterate, however large or small the quantity that it scales.
        misses, wait, width, room = (
            cp.Variable(share.shape, name=name) for name in ("r/r0", "y/y0", "w/w0", "buffer ratio")
        )
        per_miss = cp.multiply(c["fronthaul"], cp.inv_pos(width))
        constraints |= limits | {
            "storage": filled <= 1,
            "miss ratio": misses == cp.multiply(c["per missed"], missed),
            "bandwidth ratio": width == cp.multiply(c["per share"], share) + c["idle"],
        }
        if model.buffer_delay:
            per_miss += cp.multiply(c["buffer"], cp.inv_pos(room))
            constraints["buffer ratio"] = (
                room == cp.multiply(c["per buffer"], 1 - filled) + c["idle"]
            )
        constraints["delay ratio"] = per_miss <= wait
        if model.catalogue.fits(model.storage).any():
            constraints["keeps all"] = cp.multiply(c["idle"], misses + 1) <= 1
        return self._formulation(
            "Yang (9a)",
            now["weight"].sum(),
            terms={"delay": c["weight"] @ product_bound(misses, wait, 1.0, 1.0)},
            constraints=constraints,
            variables={"placement": placement, "bandwidth": model.bandwidth * share},
        )
