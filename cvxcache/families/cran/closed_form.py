"""Subproblem (15) through its dual: Proposition 2 and Algorithms 1 and 2, on all cases at once.

The variables are the beamformers V at unit power, the cached fractions x and each cluster's rate
R = F·η in nats. With r the mean rate of a cluster, and Δ the change from the iterate, (15) is

    max  E Σ_g [R - ρ₁ ΔR²/2r - ρ₂ r ‖ΔV‖²] - ρ₃ r ‖Δx‖²/2
    s.t. (1 - x₀) R - R₀ Δx + (b r Δx² + ΔR²/(b r))/2 ≤ h(V),  the budgets and any floors on E R,

where h is the bound of Proposition 1 and b the balance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from cvxcache.blocks.rate_surrogate import adjoint
from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.cran.backhaul import BITS, Weights
from cvxcache.families.cran.model import Cran


@dataclass(frozen=True, eq=False)
class Response:
    """The maximiser (17) to (19) of the Lagrangian, and the dual function around it.

    `worth` is 1 plus the multiplier of each cluster's floor, which is solved for exactly.
    `gradient` is (20) and `curvature` the Hessian's diagonal, by (case, multiplier): a λ for each
    station, then δ. `separable` is the gradient without the parts that couple the cases.
    """

    beams: Array
    fractions: Array
    worth: Array
    value: float
    gradient: Array
    separable: Array
    curvature: Array


class Lagrangian:
    """The Lagrangian of (15) at one iterate. Unless they are `free`, the caches stay: (27)."""

    def __init__(
        self, problem: Cran, point: Point, proximal: Weights, balance: float, *, free: bool
    ) -> None:
        self.problem, self.free, self.weight = problem, free, problem.cases.weight
        self.rates = problem.rates(point) / BITS
        self.here = float(self.weight @ self.rates.sum(axis=1))
        means = BITS * self.weight @ self.rates
        self.least_rise = np.full(means.size, -np.inf)
        if problem.min_cluster_rate is not None:
            self.least_rise = (problem.floor_aims(means) - means) / BITS
        self.typical = self.here / problem.stations.size or 1.0
        self.pull = np.multiply(proximal, [1 / self.typical, self.typical, self.typical])
        self.balance = (balance if free else 1e12) * self.typical  # (27) has no product to bound
        self.cache, self.sizes = point["cache"], problem.capacity.ravel()
        self.fractions = point["cache"].ravel() / self.sizes
        self.missing = np.maximum(1 - self.fractions, 0)[problem.slots]
        self.station_rates = self.rates[:, problem.cluster_of]

        links = problem.links
        cases, stations, antennas, transmit = links.shape
        clusters, streams = problem.stations.size, min(antennas, transmit)
        beams = point["beamformers"].swapaxes(1, 2).reshape(cases, transmit, -1)
        self.beams = beams / math.sqrt(problem.power)
        heard = (links @ self.beams[:, None]).reshape(cases, stations, antennas, clusters, streams)
        wanted = np.einsum("tkngd,kg->tknd", heard, problem.membership)
        unwanted = (heard * ~problem.membership[:, None, :, None]).reshape(*links.shape[:3], -1)
        levels, axes = np.linalg.eigh(unwanted @ adjoint(unwanted))
        matched = axes @ (adjoint(axes) @ wanted / (1 + np.maximum(levels, 0))[..., None])  # J H V
        sinr, modes = np.linalg.eigh(adjoint(wanted) @ matched)
        sinr = np.maximum(sinr, 0)
        receiver = adjoint(matched @ modes) / np.sqrt(1 + sinr)[..., None]  # W^½ Uᴴ, as U W = J H V
        target = np.sqrt(1 + sinr)[..., None] * adjoint(modes)
        self.factor = (receiver @ links).reshape(cases, -1, transmit)  # A = factorᴴ·factor, (8)
        self.cofactor = np.ascontiguousarray(adjoint(self.factor))
        placed = np.einsum("tkde,kg->tkdge", target, problem.membership)
        self.target = placed.reshape(cases, stations * streams, -1)  # B = -targetᴴ·factor, (9)
        self.constant = np.sum(np.log1p(sinr) + 1 - np.sum(abs(receiver) ** 2, axis=3), axis=2)

    def cold(self) -> Array:
        """Return multipliers to start from: λ shared equally in each cluster, and δ of order 1."""
        membership = self.problem.membership
        shared = 1 / (self.missing @ membership @ membership.T)
        return np.column_stack([shared, np.full(len(shared), min(self.typical, 1.0))])

    def respond(self, multipliers: Array) -> Response:
        """Maximise the Lagrangian at these multipliers."""
        problem, (rate_pull, beam_pull, _) = self.problem, self.pull
        prices, power_price = multipliers[:, :-1], multipliers[:, -1]
        cases, stations = prices.shape
        stiffness = rate_pull + prices @ problem.membership / self.balance
        rise = (1 - (prices * self.missing) @ problem.membership) / stiffness  # (17)
        lift = np.maximum(self.least_rise - self.weight @ rise, 0) / (self.weight @ (1 / stiffness))
        unlifted, rise = rise[:, problem.cluster_of], rise + lift / stiffness

        weighted = self.cofactor * np.repeat(prices, self.target.shape[1] // stations, 1)[:, None]
        ridge = (beam_pull + power_price)[:, None, None] * np.eye(self.beams.shape[1])
        inverse = np.linalg.inv(weighted @ self.factor + ridge)
        # (18), as a step from the iterate, which loses fewer digits at a high SNR
        residual = self.target - self.factor @ self.beams
        beams = self.beams + inverse @ (
            weighted @ residual - power_price[:, None, None] * self.beams
        )
        errors = (self.factor @ beams - self.target).reshape(cases, stations, -1, beams.shape[2])
        bounds = self.constant - _squares(errors)

        fractions, drag = self._fractions(prices)
        shift = (fractions - self.fractions)[problem.slots]
        step = rise[:, problem.cluster_of]
        spare, bounds = 1 - _squares(beams), bounds - self.missing * self.station_rates
        separable, gradient = (
            np.column_stack([bounds - self.missing * up - up**2 / (2 * self.balance), spare])
            for up in (unlifted, step)
        )
        gradient[:, :-1] += self.station_rates * shift - self.balance * shift**2 / 2

        blocks = self.factor.reshape(*errors.shape[:3], -1)
        spread = (self.factor @ inverse).reshape(blocks.shape) @ adjoint(blocks)
        bend = 2 * np.sum(errors.conj() * (spread @ errors), axis=(2, 3)).real
        bend += (self.missing + step / self.balance) ** 2 / stiffness[:, problem.cluster_of]
        bend += self.station_rates**2 * drag[problem.slots] + 1e-12 * self.typical
        power_bend = 2 * np.sum(beams.conj() * (inverse @ beams), axis=(1, 2)).real
        curvature = np.column_stack([bend, power_bend + 1e-12 / self.typical])
        value = self.objective(beams, fractions, self.rates + rise)
        value += float(self.weight @ np.sum(multipliers * gradient, axis=1))
        return Response(beams, fractions, 1 + lift, value, gradient, separable, curvature)

    def objective(self, beams: Array, fractions: Array, rates: Array) -> float:
        """Return the objective (14), in nats."""
        rate_pull, beam_pull, cache_pull = self.pull
        each = np.sum(rates - rate_pull / 2 * (rates - self.rates) ** 2, axis=1)
        each -= beam_pull * _squares(beams - self.beams)
        return float(
            self.weight @ each - cache_pull / 2 * np.sum((fractions - self.fractions) ** 2)
        )

    def repair(self, response: Response, multipliers: Array) -> tuple[Point, Array, float]:
        """Return a response within the power, the rates that (13e) then allows, and their value."""
        problem, balance = self.problem, self.balance
        beams = response.beams / np.sqrt(np.maximum(_squares(response.beams), 1))[:, None, None]
        errors = (self.factor @ beams - self.target).reshape(
            *self.constant.shape, -1, beams.shape[2]
        )
        shift = (response.fractions - self.fractions)[problem.slots]
        room = self.constant - _squares(errors) - balance * shift**2 / 2
        room += self.station_rates * (shift - self.missing)
        root = np.sqrt(np.maximum(self.missing**2 + 2 * room / balance, 0))
        first = np.cumsum(problem.stations) - problem.stations
        most = np.where(
            root > 0, 2 * room / (root + self.missing + 1e-100), -balance * self.missing
        )
        rise = np.minimum.reduceat(most, first, axis=1)
        rise = np.minimum(rise, response.worth / self.pull[0])
        step = rise[:, problem.cluster_of]
        excess = np.maximum(self.missing * step + step**2 / (2 * balance) - room, 0)
        value = self.objective(beams, response.fractions, self.rates + rise)
        value -= float(self.weight @ np.sum((1 + 2 * multipliers[:, :-1]) * excess, axis=1))
        value -= float((2 * response.worth) @ np.maximum(self.least_rise - self.weight @ rise, 0))
        cache = self.cache
        if self.free:
            cache = problem.nearest_cache((response.fractions * self.sizes).reshape(cache.shape))
        beamformers = beams.reshape(*beams.shape[:2], problem.stations.size, -1).swapaxes(1, 2)
        point = {"cache": cache, "beamformers": math.sqrt(problem.power) * beamformers}
        return point, self.rates + rise, value

    def meets_floors(self, point: Point) -> bool:
        """Tell whether a point's true rates meet the floors."""
        problem = self.problem
        unfloored = problem.min_cluster_rate is None
        return unfloored or problem.floor_share(problem.cluster_rates(point)) >= 1

    def _fractions(self, prices: Array) -> tuple[Array, Array]:
        """Return (19) at the μ that meets the budget, and how freely each fraction moves."""
        budget, sizes, slots = self.problem.cache_budget, self.sizes, self.problem.slots
        if not self.free or budget == 0:
            return self.fractions, np.zeros(sizes.size)

        def gathered(values: Array) -> Array:
            return np.bincount(slots.ravel(), (self.weight[:, None] * values).ravel(), sizes.size)

        stiffness = self.pull[2] + self.balance * gathered(prices)
        wish = self.fractions + gathered(prices * self.station_rates) / stiffness
        fall = sizes / stiffness
        fall *= 2 * np.max(wish / fall)  # so that a price of 1 empties every cache

        def excess(price: float) -> float:
            return float(sizes @ np.clip(wish - price * fall, 0, 1) - budget)

        price = brentq(excess, 0, 1, xtol=1e-15) if excess(0) > 0 else 0.0
        return np.clip(wish - price * fall, 0, 1), gathered(np.ones(slots.shape)) / stiffness


def _squares(matrices: Array) -> Array:
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return np.asarray(np.vecdot(flat, flat).real)
