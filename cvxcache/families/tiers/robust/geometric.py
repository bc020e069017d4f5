"""Problem 6 of Ye et al., the condensed geometric program: as printed, and in logarithms.

Its iterate is a point with the further arrays of Problem 5:

    chance        T, for the tiers that store anything
    above, below  λ and μ: a file's success above the threshold, and its shortfall
    minus, plus   ν₁ and ν₂; the threshold is ν₂ - ν₁
    value         y, which lies below the worst case

The last, `divisor`, is x of (21), and follows from T.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from time import perf_counter
from typing import Any, Self

import cvxpy as cp
import numpy as np

from cvxcache.blocks.condensation import log_monomial_bound, monomial_bound
from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.fields import Array
from cvxcache.core.loop import MONOTONE_SLACK
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation, Solution, Subproblem
from cvxcache.families.tiers.robust.model import Robust

LIFTED_NAMES = ("chance", "above", "below", "minus", "plus", "value")
VARIABLE_FLOOR = 1e-6
"""Between iterations, each variable is raised to this fraction of its natural size."""

# After one short step Clarabel changes its scaling of the exponential cones. Near the optimum
# that saves half the iterations; far from it, about one solve in twenty stalls.
_QUICK_SETTINGS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"tol_gap_abs": 1e-8, "tol_gap_rel": 1e-8, "tol_feas": 1e-8},
    "SCS": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 20_000},
}
_PATIENT_SETTINGS = _QUICK_SETTINGS | {
    "CLARABEL": _QUICK_SETTINGS["CLARABEL"] | {"min_switch_step_length": 0.005}
}

_EQUATIONS = {
    "worst case": "Ye (22)",
    "dual objective": "Ye (28)",
    "dual feasibility": "Ye (29)",
    "divisor": "Ye (25)",
    "at most one": "Ye (26)",
    "capacity": "Ye (27)",
}


class Condensed(Subproblem[Robust]):
    """What the two forms share: the lifted iterate, its floors and the solver's settings."""

    bytes_per_entry: float
    remedy: str

    def __init__(self, model: Robust, *, parametrised: bool | None = None) -> None:
        super().__init__(model, parametrised=False)  # the iterate sets exponents: rebuild
        self.rows = np.flatnonzero(model.stored)
        if not self.rows.size:
            raise InputError("cache: a geometric program needs a tier that stores something")
        entries = self.rows.size * model.popularity.size
        require_memory(self.bytes_per_entry * entries, f"a GP in {entries:,} entries", self.remedy)
        self.stored, self.share = model.stored[self.rows], model.success.share[self.rows]
        self.weights = model.region.weight_table[self.rows]
        self.slope = model.success.slope[self.rows, None] / self.share[:, None]
        self.offset = model.success.offset[self.rows, None] / self.share[:, None]
        # With an upper limit of 0, μ would cost nothing and grow without end.
        self.upper = np.maximum(model.limits.upper, 1e-9 / model.popularity.size)

    def lift(self, point: Point) -> Point:
        """Return a strictly positive, feasible point of Problem 5 near a placement."""
        model, box = self.model, self.model.limits
        placement = 0.999 * point["placement"] + 0.001 * model.start()["placement"]
        success = model.success(placement)
        threshold, worst = box.threshold(success), model.objective({"placement": placement})
        room = np.sum(self.upper - box.lower)
        pad = 0.5 * worst / max(room, 1.0)
        lifted = {
            "chance": placement[self.rows],
            "above": np.maximum(success - threshold, 0) + pad,
            "below": np.maximum(threshold - success, 0) + pad,
            "minus": pad,
            "plus": threshold + pad,
            "value": worst - pad * room,
        }
        return {name: np.asarray(value) for name, value in lifted.items()}

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        c = (
            {name: point[name] for name in LIFTED_NAMES}
            if "value" in point
            else dict(self.lift(point))
        )
        self._before = float(c["value"])
        return c | {"divisor": self.slope * (self.share @ c["chance"]) + self.offset}

    def recover(self, values: Mapping[str, Array]) -> Point:
        """Return the next iterate, with the nearest feasible placement."""
        placement = np.zeros(self.model.shapes()["placement"])
        placement[self.rows] = values["chance"]
        uniform = self.model.start()
        sizes: dict[str, Any] = dict.fromkeys(LIFTED_NAMES, self.model.objective(uniform))
        sizes["chance"] = uniform["placement"][self.rows]
        lifted = {
            name: np.maximum(values[name], VARIABLE_FLOOR * sizes[name]) for name in LIFTED_NAMES
        }
        return {**lifted, **self.model.nearest(placement)}

    def _descends(self) -> bool:
        return bool(self.variables["value"].value >= (1 - MONOTONE_SLACK) * self._before)

    def posynomials(self, c: Mapping[str, Any]) -> tuple[Array, Array]:
        """Return the terms of the divisors of (23) and (24) at the iterate."""
        credit = np.append(self.model.limits.lower * c["above"], c["plus"])
        minus = np.full(c["below"].shape, c["minus"])
        return credit, np.vstack([c["chance"] / c["divisor"], c["below"], minus])

    def solve(
        self, *, solver: str | None = None, time_limit: float = math.inf, fall_back: bool = True
    ) -> Solution:
        """Solve with Clarabel's quick settings, and if it stalls, with its patient ones."""
        deadline = perf_counter() + time_limit
        with _quiet():
            self.solver_options = _QUICK_SETTINGS
            with suppress(SolverError):
                return super().solve(solver=solver, time_limit=time_limit, fall_back=False)
            self.solver_options = _PATIENT_SETTINGS
            left = deadline - perf_counter()
            solution = super().solve(solver=solver, time_limit=left, fall_back=fall_back)
        return replace(solution, fallback=solution.fallback or "a GP stalled, and was solved again")

    def at(self, point: Point) -> Self:
        with _quiet():
            return super().at(point)

    def explain(self) -> str:
        with _quiet():
            return super().explain()


class GeometricForm(Condensed):
    """Problem 6 as printed, for CVXPY's `gp=True`, which compiles it entry by entry."""

    bytes_per_entry = 6e5
    remedy = "use form=log, or the method best"

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        v = {name: cp.Variable(c[name].shape, name=name, pos=True) for name in c}
        chance, above, below, minus, plus, value, divisor = v.values()
        lower, (credit0, supply0) = self.model.limits.lower, self.posynomials(c)
        floored = np.flatnonzero(lower)  # a GP's coefficients are positive: 0 drops its term
        credit = cp.hstack(
            [cp.multiply(lower[floored], above[floored]), plus] if floored.size else [plus]
        )
        debit = value + self.upper @ below + minus
        supply = cp.vstack([chance / divisor, below, minus * np.ones(below.shape)])
        # With a matrix product here, each entry of the sum would compile the whole product again.
        crowding = cp.vstack(
            [
                sum((weight * chance[m] for m, weight in enumerate(theta)), start=eta)
                for theta, eta in zip(self.slope * self.share, self.offset.ravel(), strict=True)
            ]
        )
        constraints = {
            "dual objective": debit <= monomial_bound(credit, credit0[[*floored, -1]]),
            "dual feasibility": above + plus <= monomial_bound(supply, supply0),
            "divisor": crowding <= divisor,
            "at most one": chance <= 1,
            "capacity": cp.sum(cp.multiply(self.weights, chance), axis=1) <= self.stored,
        }
        return Formulation(
            terms={"worst case": value},
            constraints=constraints,
            variables={name: v[name] for name in LIFTED_NAMES},
            equations=_EQUATIONS,
            gp=True,
        )


class LogForm(Condensed):
    """Problem 6 in convex form, vectorised, in the logarithm of each variable's growth.

    Every exponential cone is then at (0, 1, 1) at the iterate, however small the variable is.
    """

    bytes_per_entry = 3e4
    remedy = "use the method best"

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        growth = {name: cp.Variable(c[name].shape, name=f"{name} growth") for name in c}
        chance, above, below, minus, plus, value, divisor = growth.values()
        credit0, supply0 = self.posynomials(c)
        ones = np.ones((self.rows.size, 1))
        credit = cp.Variable(name="credit growth")  # written out, it would fill a cone a file
        debit = c["value"] * cp.exp(value - credit) + c["minus"] * cp.exp(minus - credit)
        debit += (self.upper * c["below"]) @ cp.exp(below - credit)
        supply = cp.vstack([chance - divisor, below, minus * np.ones(below.shape)])
        supply, total = _condensed_growth(supply, supply0), supply0.sum(axis=0)
        demand = _times(c["above"] / total, above - supply) + _times(
            c["plus"] / total, plus - supply
        )
        # All tiers' divisors share S = Σ w T, which saves a cone for each pair of tiers.
        stock, stock0 = cp.Variable((1, below.size), name="stock growth"), self.share @ c["chance"]
        parts = _times(self.share[:, None] * c["chance"] / stock0, chance - ones @ stock)
        crowding = _times(self.slope * stock0 / c["divisor"], ones @ stock - divisor)
        filled = self.weights * c["chance"] / self.stored[:, None]
        constraints = {
            "credit": credit <= _condensed_growth(cp.hstack([above, plus]), credit0),
            "dual objective": debit / credit0.sum() <= 1,
            "dual feasibility": demand <= 1,
            "stock": cp.sum(parts, axis=0) <= 1,
            "divisor": crowding + _times(self.offset / c["divisor"], -divisor) <= 1,
            "at most one": chance <= -np.log(c["chance"]),
            "capacity": cp.sum(_times(filled, chance), axis=1) <= 1,
        }
        return Formulation(
            terms={"worst case": value + np.log(c["value"])},
            constraints=constraints,
            variables={name: _times(c[name], growth[name]) for name in LIFTED_NAMES},
            equations=_EQUATIONS | {"stock": "Ye (25)", "credit": "Ye (28)"},
        )


def _times(coefficient: Array, exponent: cp.Expression) -> cp.Expression:
    return cp.multiply(coefficient, cp.exp(exponent))


def _condensed_growth(growths: cp.Expression, terms0: Array) -> cp.Expression:
    """Return the log of the condensed posynomial's growth, given those of its terms."""
    logs = np.log(terms0, where=terms0 > 0, out=np.zeros(terms0.shape))
    return log_monomial_bound(logs + growths, terms0) - np.log(terms0.sum(axis=0))


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence CVXPY's advice to vectorise, which `gp=True` cannot follow."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too many subexpressions")
        yield
