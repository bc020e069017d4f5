"""The powers at a fixed placement, as convex upper bounds that touch the delay at the iterate.

The delay 1 / log₂(1 + 1/v) is concave in v = 1 / SINR, being a logarithmic mean of v and v + 1.
So its tangent in v lies above it, and v is a posynomial in the powers. The true problem is convex
in log powers, so repeating either step reaches its global optimum.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self, cast

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point
from cvxcache.core.subproblem import Formulation, Subproblem
from cvxcache.families.multihop.model.radio import Powered, delay_at

_EQUATIONS = {"wireless delay": "(1) to (4)", "power budget": "(8)"}


class _PowerStep(Subproblem[Powered]):
    """The tangent in 1 / SINR, in variables that are relative to the iterate's powers."""

    kind = "bound"
    solver_options = MappingProxyType({"SCS": {"eps_abs": 1e-7, "eps_rel": 1e-7}})

    def at(self, point: Point) -> Self:
        """Rebuild at `point`: the set of busy links changes, and the scale by many decades."""
        self.parametrised = False
        return super().at(point)

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        """Return the tangent: delay ≤ `floor` + Σ `slope` v / v̂, over the busy links."""
        radio = self.model.radio
        traffic, wired = self.model.load(point)
        busy = traffic > 0
        powers = np.maximum(point["powers"], 0)
        if not powers[busy].all():  # otherwise they stay, even past a budget that was dropped
            powers = radio.revived(powers, traffic)
        sinr = radio.sinr(powers)[busy]
        delay = traffic[busy] * delay_at(sinr)
        slope = delay * sinr / ((1 + sinr) * np.log1p(sinr))
        return {
            "busy": busy,
            "powers": powers,
            "slope": slope,
            "floor": np.sum(delay - slope),
            "wired": wired,
        }

    def recover(self, values: Mapping[str, Array]) -> Point:
        """Clip solver noise."""
        powers = self.model.radio.within_budget(np.maximum(values["powers"], 0))
        return {**self.point, "powers": powers}

    def _formulation(
        self,
        c: Mapping[str, Any],
        wireless: cp.Expression,
        powers: cp.Expression,
        constraints: Mapping[str, cp.Constraint],
    ) -> Formulation:
        radio = self.model.radio
        spent = _incidence(radio.sender, radio.budget.size, 1 / radio.budget[radio.sender])
        return Formulation(
            terms={"wireless delay": c["floor"] + wireless, "wired delay": cp.Constant(c["wired"])},
            constraints={"power budget": spent @ powers <= 1, **constraints},
            variables={"powers": powers},
            scale=max(c["slope"].size, 1) / float(c["slope"].sum() or 1),
            units={"power budget": radio.budget},
            equations=_EQUATIONS,
        )

    def _nothing(self, c: Mapping[str, Any]) -> Formulation:
        """Return the step of a network with no busy wireless link."""
        return Formulation(
            terms={"wired delay": cp.Constant(c["wired"])},
            constraints={"no power": cp.Variable(name="power") == 0},
            variables={"powers": cp.Constant(np.zeros(c["powers"].size))},
        )


class LogPowers(_PowerStep):
    """The power step in P = log S: a sum of exponentials. Idle links fall silent."""

    def coefficients(self, point: Point) -> Mapping[str, Any]:
        """Return the tangent at the iterate, once its idle links are silent."""
        busy = self.model.load(point)[0] > 0
        return super().coefficients({**point, "powers": np.where(busy, point["powers"], 0.0)})

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        """Write each link's 1 / SINR as its noise, other transmitters and sibling links."""
        busy = np.flatnonzero(c["busy"])
        if not busy.size:
            return self._nothing(c)
        radio, now = self.model.radio.part(c["busy"]), c["powers"][busy]
        cones = radio.gain.size + np.sum(np.bincount(radio.sender) ** 2)
        require_memory(2e4 * cones, "the log-power step", "use the closed-form engine")
        totals, harm = radio.totals(now), c["slope"] / radio.interference(now)
        step = cp.Variable(busy.size, name="log power change")
        total = cp.Variable(totals.size, name="log total change")
        wireless = _weighted(harm * radio.noise, -step)
        link, other = np.nonzero(radio.cross)
        if link.size:
            heard = harm[link] * radio.cross[link, other] * totals[other]
            wireless += _weighted(heard, total[other] - step[link])
        link, sibling = np.nonzero(
            (radio.sender[:, None] == radio.sender) & ~np.eye(busy.size, dtype=bool)
        )
        if link.size:
            heard = harm[link] * radio.direct[link] * now[sibling]
            wireless += _weighted(heard, step[sibling] - step[link])
        split = _incidence(radio.sender, totals.size, now / totals[radio.sender])
        summed = split @ cp.exp(step - total[radio.sender]) <= 1
        powers = _incidence(busy, c["busy"].size, now) @ cp.exp(step)
        bounded = total <= np.log(radio.budget / totals) + 1  # never binds; no one may hear a total
        return self._formulation(c, wireless, powers, {"total power": summed, "range": bounded})


class LinearPowers(_PowerStep):
    """The power step in S itself, so that added constraints on `powers` stay convex.

    It bounds each ratio again, by i / s ≤ (i² + 1 / s²) / 2, and so takes more iterations.
    """

    def formulate(self, c: Mapping[str, Any]) -> Formulation:
        """Write the bound with second-order cones."""
        radio, busy, now = self.model.radio, np.flatnonzero(c["busy"]), c["powers"]
        if not now.size:
            return self._nothing(c)
        require_memory(1000 * now.size**2, "the power step", "use the closed-form engine")
        unit = np.where(c["busy"], now, radio.equal_shares())
        ratio = cp.Variable(now.size, name="power ratio")
        wireless: cp.Expression = cp.Constant(0.0)
        if busy.size:
            heard = radio.gain[busy][:, radio.sender] * unit
            heard[np.arange(busy.size), busy] = 0
            level = radio.interference(now)[busy]
            interference = radio.noise[busy] / level + (heard / level[:, None]) @ ratio
            wireless = c["slope"] / 2 @ (cp.square(interference) + cp.power(ratio[busy], -2))
        return self._formulation(c, wireless, cp.multiply(unit, ratio), {"power sign": ratio >= 0})


def _weighted(weights: Array, exponents: cp.Expression) -> cp.Expression:
    """Return Σ weights × exp(exponents), with each weight's range split across its cone.

    The weights span many decades, and SCS stalls if all of that falls on the primal or the dual.
    """
    root = np.sqrt(np.maximum(weights / (weights.sum() or 1), 1e-100))
    return cast(cp.Expression, (weights / root) @ cp.exp(exponents + np.log(root)))


def _incidence(rows: Array, count: int, values: Array) -> sparse.csr_array:
    """Return the matrix that adds each entry, times its value, into its row."""
    return sparse.csr_array((values, (rows, np.arange(rows.size))), shape=(count, rows.size))
