"""CVXPY builders of (13), (15) and (27).

The solver sees real steps from the iterate: in the beamformers at unit power, in the cached
fractions, and in each cluster's rate over the mean rate. No expression has more than two axes.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Literal

import cvxpy as cp
import numpy as np

from cvxcache.blocks.rate_surrogate import adjoint, rate_surrogate
from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation, Subproblem
from cvxcache.families.cran.backhaul import BITS, PROXIMAL, Weights
from cvxcache.families.cran.model import Cran

EQUATIONS = {
    "sum rate": "Li (13a)",
    "proximal": "Li (14)",
    "power": "Li (13b)",
    "cache budget": "Li (13c)",
    "nonnegative": "Li (13d)",
    "file size": "Li (13d)",
    "station rate": "Li (13e)",
}


class Joint(Subproblem[Cran]):
    """Subproblem (13), in the caches and the beamformers. `rates` is F·η, in bit/s/Hz.

    `balance` weighs the two squares that bound the product of a cache and a rate.
    """

    kind: Literal["bound", "tangent", "other"] = "bound"
    nonneg = ("typical",)
    solver_options = MappingProxyType(  # tighter, Clarabel stalls where a cluster is switched off
        {"CLARABEL": {"tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7}}
    )
    free = True
    proximal: Array | None = None

    def __init__(
        self, model: Cran, *, balance: float = 1.0, parametrised: bool | None = None
    ) -> None:
        super().__init__(model, parametrised=parametrised)
        if model.min_cluster_rate is not None:  # the unit of the floors moves with the iterate
            self.parametrised = False
        self.balance = fields.number("balance", balance, above=0)
        cases, clusters, transmit, streams = model.shapes()["beamformers"]
        width = 2 * clusters * streams * (transmit + model.cluster_of.size * streams)
        entries = 4 * model.cluster_of.size * streams * transmit * clusters * streams
        require_memory(
            cases * (500 * entries + 8 * width**2),
            f"the conic subproblem for {cases:,} cases",
            "use the closed-form engine, or fewer samples",
        )

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        model = self.model
        beams = point["beamformers"] / math.sqrt(model.power)
        cases, clusters, transmit, _ = beams.shape
        columns = beams.swapaxes(1, 2).reshape(cases, transmit, -1)
        foreign = ~np.repeat(model.membership, beams.shape[3], axis=1)[:, None]
        bound = rate_surrogate(model.links, beams[:, model.cluster_of], columns[:, None] * foreign)
        errors = bound.factor @ columns[:, None] - np.tile(bound.target, clusters) * ~foreign
        slope = -2 * adjoint(bound.factor) @ errors  # h is expanded, so that no constants cancel
        factor = np.block(
            [[bound.factor.real, -bound.factor.imag], [bound.factor.imag, bound.factor.real]]
        )
        rates = model.rates(point) / BITS
        if np.isinf(rates).any():  # only where a constraint on the caches has been dropped
            raise InputError(
                "cache: every station of a cluster stores a whole file, so the rate is unbounded; "
                "add a limit on the caches"
            )
        typical = model.objective(point) / (BITS * clusters) or 1.0
        fractions = (point["cache"] / model.capacity).ravel()
        missing = np.maximum(1 - fractions, 0)[model.slots]
        means = BITS * model.cases.weight @ rates
        relative = rates[:, model.cluster_of] / typical
        return {
            "beams": np.hstack([columns.real, columns.imag]).reshape(cases, -1),
            "factor": factor.reshape(-1, 2 * transmit) / math.sqrt(typical),
            "slope": np.concatenate([slope.real, slope.imag], axis=2).reshape(missing.size, -1)
            / typical,
            "room": (bound.rate / typical - missing * relative).ravel(),
            "missing": missing.ravel(),
            "relative": relative.ravel(),
            "fractions": fractions,
            "rates": BITS * rates,
            "typical": BITS * typical,
            "floor room": (means - model.floor_aims(means)) / (BITS * typical),
        }

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        model = self.model
        cases, clusters, transmit, streams = model.shapes()["beamformers"]
        step = cp.Variable((cases, 2 * transmit * clusters * streams), name="beamformer step")
        rise = cp.Variable((cases, clusters), name="rate step")
        rows = c["factor"].shape[0] // cases
        heard = [
            c["factor"][t * rows : (t + 1) * rows] @ cp.reshape(step[t], (2 * transmit, -1), "C")
            for t in range(cases)
        ]
        errors = cp.reshape(cp.vstack(heard), (model.slots.size, -1), "C")
        by_station = step[np.repeat(np.arange(cases), model.cluster_of.size)]
        station_rise = cp.vec(rise[:, model.cluster_of], "C")
        room = c["room"] - cp.multiply(c["missing"], station_rise)
        room += cp.sum(cp.multiply(c["slope"], by_station), axis=1)
        beams, sizes = step + c["beams"], model.capacity.ravel()
        constraints: dict[str, cp.Constraint] = {"power": cp.sum_squares(beams, axis=1) <= 1}
        units: dict[str, float | Array] = {"power": model.power}
        fractions, squares = cp.Expression.cast_to_const(c["fractions"]), [errors]
        if self.free:
            shift = cp.Variable(sizes.size, name="cache step")
            fractions, moved = fractions + shift, shift[model.slots.ravel()]
            room += cp.multiply(c["relative"], moved)
            squares.append(math.sqrt(self.balance / 2) * moved[:, None])
            squares.append(station_rise[:, None] / math.sqrt(2 * self.balance))
            largest, shaped = sizes.max(), cp.reshape(fractions, model.capacity.shape, "C")
            constraints |= {
                "cache budget": sizes / largest @ fractions <= model.cache_budget / largest,
                "nonnegative": shaped >= 0,
                "file size": shaped <= 1,
            }
            units |= {
                "cache budget": largest,
                "nonnegative": model.capacity,
                "file size": model.capacity,
            }
        constraints["station rate"] = cp.sum_squares(cp.hstack(squares), axis=1) <= room

        self.rates = c["rates"] + c["typical"] * rise
        weight = model.cases.weight
        terms = {"sum rate": weight @ cp.sum(self.rates, axis=1)}
        if model.min_cluster_rate is not None:
            constraints["cluster rate"] = weight @ rise + c["floor room"] >= 0
            units["cluster rate"] = c["typical"]
        if self.proximal is not None:
            root = np.sqrt(weight)[:, None]
            pulls = [cp.multiply(root, rise), cp.multiply(root, step)]
            pulls += [shift] if self.free else []
            scales = self.proximal * [0.5, 1, 0.5]
            total = sum(w * cp.sum_squares(e) for w, e in zip(scales, pulls, strict=False))
            terms["proximal"] = -c["typical"] * total
        real, imag = beams[:, : beams.shape[1] // 2], beams[:, beams.shape[1] // 2 :]
        order = np.arange(real.shape[1]).reshape(transmit, clusters, streams).swapaxes(0, 1).ravel()
        beamformers = math.sqrt(model.power) * (real[:, order] + 1j * imag[:, order])
        equations = {k: v for k, v in EQUATIONS.items() if k in terms or k in constraints}
        if not self.free:
            equations |= {"sum rate": "Li (27a)", "power": "Li (27b)", "station rate": "Li (27c)"}
        return Formulation(
            terms=terms,
            constraints=constraints,
            variables={
                "cache": cp.reshape(cp.multiply(sizes, fractions), model.capacity.shape, "C"),
                "beamformers": cp.reshape(beamformers, model.shapes()["beamformers"], "C"),
            },
            scale=cases * clusters / (model.objective(self.point) or 1.0),
            units=units,
            equations=equations,
        )

    def recover(self, values: Mapping[str, Array]) -> Point:
        beamformers = values["beamformers"]
        spent = np.sum(abs(beamformers) ** 2, axis=(1, 2, 3), keepdims=True) / self.model.power
        cache = self.model.nearest_cache(values["cache"]) if self.free else self.point["cache"]
        return {"cache": cache, "beamformers": beamformers / np.sqrt(np.maximum(spent, 1))}


class Proximal(Joint):
    """Subproblem (15): (13) less the strongly convex terms of (14), with weights ρ₁ to ρ₃."""

    def __init__(
        self,
        model: Cran,
        *,
        proximal: Weights = PROXIMAL,
        balance: float = 1.0,
        parametrised: bool | None = None,
    ) -> None:
        super().__init__(model, balance=balance, parametrised=parametrised)
        self.proximal = fields.array("proximal", proximal, (3,), above=0)


class Delivery(Joint):
    """Subproblem (27): the beamformers at the iterate's caches, with the terms of (14) if asked."""

    free = False

    def __init__(
        self, model: Cran, *, proximal: Weights | None = None, parametrised: bool | None = None
    ) -> None:
        super().__init__(model, parametrised=parametrised)
        if proximal is not None:
            self.proximal = fields.array("proximal", proximal, (3,), above=0)


class Fairest(Joint):
    """The constraints of (13), with the least share of a floor that is met as the objective."""

    kind = "other"

    def __init__(self, model: Cran, *, balance: float = 1.0, free: bool = True) -> None:
        super().__init__(model, balance=balance)
        self.free = free

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        model, form = self.model, super().formulate(c)
        floors = model.floor_aims(np.zeros(model.stations.size))
        bound = np.flatnonzero(floors)
        share = cp.min((model.cases.weight @ self.rates)[bound] / floors[bound])
        constraints = {k: v for k, v in form.constraints.items() if k != "cluster rate"}
        scale = model.slots.size / (model.floor_share(model.cluster_rates(self.point)) or 1.0)
        return replace(
            form, terms={"least share": share}, constraints=constraints, scale=scale, equations={}
        )
