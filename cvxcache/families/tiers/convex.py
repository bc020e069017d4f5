"""CVXPY builders of the tier subproblems."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation, Subproblem
from cvxcache.families.tiers.model import TierProblem
from cvxcache.families.tiers.region import Region

T = TypeVar("T", bound=TierProblem)

EQUATIONS = {"nonnegative": "Ye (4)", "at most one": "Ye (4)", "capacity": "Ye (5)"}
ALL_TIERS = slice(None)


def placement_constraints(
    x: cp.Expression, region: Region, tiers: Array | slice = ALL_TIERS
) -> dict[str, cp.Constraint]:
    """Return (4) and (5) for these tiers' rows `x`, and for all tiers the region's other rows."""
    lower, upper = (np.broadcast_to(a[tiers], x.shape) for a in (region.lower, region.upper))
    weights = region.weight_table[tiers]
    constraints = capped(x, lower, upper, weights, region.total[tiers], exact=region.exact)
    if region.has_rows:
        flat, entries = region.flattened(), cp.vec(x, order="C")
        if (equal := flat.equal).any():
            constraints["added equalities"] = flat.rows[equal] @ entries == flat.limits[equal]
        if not equal.all():
            constraints["added limits"] = flat.rows[~equal] @ entries <= flat.limits[~equal]
    return constraints


def capped(
    x: cp.Expression, lower: Any, upper: Any, weights: Any, total: Any, *, exact: bool
) -> dict[str, cp.Constraint]:
    """Return a box for `x`, and a weighted total for each of its rows."""
    counted = isinstance(weights, np.ndarray) and np.all(weights == 1)
    used = cp.sum(x if counted else cp.multiply(weights, x), axis=1)
    return {
        "nonnegative": x >= lower,
        "at most one": x <= upper,
        "capacity": used == total if exact else used <= total,
    }


def filling_coefficients(
    gain: Array, slope: Array, offset: Array, cost: Array, constant: float = 0.0
) -> dict[str, Any]:
    """Return the coefficients of Σ gain·x / (slope·x + offset) - cost·x + constant.

    The usual form gain/slope - (gain·offset/slope)·inv_pos(slope·x + offset) cancels when the
    slope is small, as a macro tier's is. With p = slope / (slope + offset) and u = 1 - x,

        x / (slope·x + offset) = (1 - (1 - p) u - p (1 - p) u² / (1 - p u)) / (slope + offset),

    where no term exceeds 1 for any slope.
    """
    height = gain / (slope + offset)
    bend, rest = slope / (slope + offset), offset / (slope + offset)
    return {
        "linear": height * rest - cost,
        "curved": height * bend * rest,
        "bend": bend,
        "constant": constant + np.sum(height * bend),
    }


def filling_formulation(
    c: Mapping[str, Any], model: TierProblem, scale: float, tiers: Array | slice = ALL_TIERS
) -> Formulation:
    """Return the program of `filling_coefficients`, for these tiers' rows.

    For a part of the files, `c` also holds their `total`, and any `lower`, `upper` and `weights`.
    """
    x = cp.Variable(c["linear"].shape, name="placement")
    if "total" in c:
        lower, upper, weights = c.get("lower", 0), c.get("upper", 1), c.get("weights", np.ones(1))
        constraints = capped(x, lower, upper, weights, c["total"], exact=model.region.exact)
    else:
        constraints = placement_constraints(x, model.region, tiers)
    ratio = cp.Variable(x.shape, name="ratio")  # at least u² / (1 - p u)
    u = 1 - x
    divisor = 1 - cp.multiply(c["bend"], u)
    top, left, right = (cp.vec(e, order="F") for e in (ratio + divisor, 2 * u, ratio - divisor))
    return Formulation(
        terms={
            "linear part": cp.vdot(c["linear"], x) + c["constant"],
            "diminishing returns": -cp.vdot(c["curved"], ratio),
        },
        constraints=constraints | {"ratio cone": cp.SOC(top, cp.vstack([left, right]), axis=0)},
        variables={"placement": x},
        scale=scale,
        units={"capacity": model.units[tiers]},
        equations=EQUATIONS | dict.fromkeys(["linear part", "diminishing returns"], "Ye (14)"),
    )


class PlacementSubproblem(Subproblem[T]):
    """A subproblem whose answer is a placement."""

    parameter_limit = 5000  # compiling with parameters takes time and memory in their square

    def __init__(self, model: T, *, parametrised: bool | None = None) -> None:
        super().__init__(model, parametrised=parametrised)
        entries = self.entries
        require_memory(
            6e3 * entries, f"a conic program in {entries:,} entries", "use the closed-form engine"
        )

    @property
    def entries(self) -> int:
        """How many entries of the placement the solver is given, at most."""
        return self.model.cache.size * self.model.popularity.size

    def recover(self, values: Mapping[str, Array]) -> Point:
        return self.model.nearest(values["placement"])


class Filling(PlacementSubproblem[TierProblem]):
    """Maximise Σ gain·x / (slope·x + offset) - cost·x over a model's placements, for fixed data."""

    def __init__(
        self, model: TierProblem, gain: Array, slope: Array, offset: Array, cost: Array
    ) -> None:
        super().__init__(model, parametrised=False)
        self._coefficients = filling_coefficients(gain, slope, offset, cost)
        self._size = float(np.max(gain / (slope + offset) + np.abs(cost))) or 1.0

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        return self._coefficients

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        return filling_formulation(c, self.model, scale=1 / self._size)


class TierSurrogate(PlacementSubproblem[TierProblem]):
    """The concave surrogate (14) of Ye et al., for every tier at once or for one `tier`.

    For one tier it is a lower bound on the success probability, which makes BSUM monotone.
    The sum over all tiers is only tangent to it.
    """

    def __init__(
        self, model: TierProblem, *, tier: int | None = None, parametrised: bool | None = None
    ) -> None:
        super().__init__(model, parametrised=parametrised)
        self.rows = np.arange(model.cache.size)
        self.kind = "tangent"
        if tier is not None:
            if fields.integer("tier", tier) >= model.cache.size:
                raise InputError(f"tier: must be below {model.cache.size}, got {tier}")
            self.rows, self.kind = self.rows[[tier]], "bound"

    def pieces(self, point: Point) -> tuple[Array, Array, Array, Array, float]:
        """Return the gain, slope, offset, cost and constant of `filling_coefficients`."""
        model, rows, placement = self.model, self.rows, point["placement"]
        x, share = placement[rows], model.success.share[rows, None]
        divisor = model.success.divisor(placement)[rows]
        gain, slope = model.popularity * share, model.success.slope[rows, None] * share
        offset = divisor - slope * x
        # The linear term is whatever the tier's own term leaves of the true gradient.
        cost = gain * offset / divisor**2 - model.gradient(placement)[rows]
        constant = model.objective(point) - np.sum(gain * x / divisor - cost * x)
        return gain, slope, offset, cost, float(constant)

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        held = np.delete(point["placement"], self.rows, axis=0)
        return filling_coefficients(*self.pieces(point)) | ({"held": held} if held.size else {})

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        model = self.model
        worth = model.success.by_tier(np.eye(model.cache.size)).diagonal()[self.rows].max()
        form = filling_formulation(
            c, model, scale=1 / (worth * model.popularity.max()), tiers=self.rows
        )
        if "held" not in c:
            return form
        order = np.eye(model.cache.size)
        moved, held = order[:, self.rows], np.delete(order, self.rows, axis=1)
        whole = moved @ form.variables["placement"] + held @ c["held"]
        return replace(form, variables={"placement": whole})


class Projection(PlacementSubproblem[TierProblem]):
    """The feasible placement nearest to a point: the projection step of gradient projection.

    It is posed as a maximum, of minus half the squared distance.
    """

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        target = point["placement"]
        return {"target": target, "constant": -np.sum(target**2) / 2}

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        x = cp.Variable(c["target"].shape, name="placement")
        return Formulation(
            terms={"closeness": cp.vdot(c["target"], x) - cp.sum_squares(x) / 2 + c["constant"]},
            constraints=placement_constraints(x, self.model.region),
            variables={"placement": x},
            equations=EQUATIONS | {"closeness": "Wang, Algorithm 1"},
        )
