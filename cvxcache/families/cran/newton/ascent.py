"""One ascent of the beamformers and, if they are free, the caches."""

import math
from itertools import product

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.loop import Step
from cvxcache.core.problem import Point
from cvxcache.families.cran.backhaul import BITS, Backhaul, slowest
from cvxcache.families.cran.newton.batch import Batch, case_runs
from cvxcache.families.cran.newton.caches import CacheModel
from cvxcache.families.cran.newton.floors import MARGIN, Floors
from cvxcache.families.cran.newton.workers import Each

BARRIER_DECAY = 0.85
"""The barrier shrinks by this factor in each iteration."""
WEIGHING_ITERATIONS = 4
"""The caches wait this long for new weights, or a start's low rates would drive them away."""


class Ascent:
    """An `Update` for the outer loop. Without floors, it never lowers the true objective.

    The barrier smooths each cluster's minimum, by a fraction of its rate that falls to nothing.
    Floors give the clusters `weights`, which stay as they are given unless `steered`.
    """

    def __init__(
        self,
        problem: Backhaul,
        start: Point,
        *,
        free: bool,
        barrier: float,
        each: Each,
        weights: Array | None = None,
        steered: bool = True,
    ) -> None:
        self.problem, self.cache, self.barrier, self.each = problem, start["cache"], barrier, each
        self.point, self.length = start, 1.0
        self.free = free and problem.cache_budget > 0
        least = problem.min_cluster_rate
        self.floors = Floors(
            np.zeros(problem.stations.size) if least is None else least / BITS, weights
        )
        self.steered = steered and least is not None
        self.wait = WEIGHING_ITERATIONS if self.steered and weights is None else 0
        parts = product(problem.groups, case_runs(problem))
        self.batches: list[Batch] = each(lambda part: Batch(problem, start, *part[::-1]), parts)
        self.case_rates = self._rates(self.cache, [batch.information for batch in self.batches])

    def __call__(self, point: Point, k: int) -> Step:
        barrier = self.barrier = max(self.barrier * BARRIER_DECAY, 1e-10)
        self.floors.begin(self.rates, barrier, MARGIN + barrier / 3)
        missing, before = self.missing(self.cache), self._merit(self.case_rates)
        steps = 8 if k == 1 else 3  # the prices start cold
        least = barrier * (self.rates < self.floors.floors) if self.steered else None
        self.each(lambda batch: batch.prepare(missing, barrier, steps, least), self.batches)
        bends = self.steer(self.cache) if self.steered else None
        if self.free and self.wait <= 0:
            cache = self.cache_model(self.cache).maximise(self.length, bends=bends)
            weights, rates = self.floors.weights, self._attempt(cache, reprice=True)
            if self._merit(rates) >= before:
                self.cache, self.length = cache, min(2 * self.length, 1.0)
            else:
                self.length, self.floors.weights = max(self.length / 4, 1e-6), weights
                rates = self._attempt(self.cache, reprice=True)
        else:
            rates = self._attempt(self.cache, reprice=False)
        self.wait -= 1
        beamformers = np.empty(point["beamformers"].shape, complex)
        for batch in self.batches:
            batch.accept()
            beamformers[batch.cases, batch.clusters] = batch.beamformers()
        beamformers *= math.sqrt(self.problem.power)
        gain = self.floors.weights @ (self.problem.cases.weight @ (rates - self.case_rates))
        self.point, self.case_rates = {"cache": self.cache, "beamformers": beamformers}, rates
        gain /= self.floors.weights @ self.rates or 1.0
        unsettled = self.floors.residual(self.rates) if self.steered else 0.0
        return Step(self.point, max(abs(gain), barrier, unsettled))

    @property
    def rates(self) -> Array:
        """Each cluster's mean rate, in nats."""
        return np.asarray(self.problem.cases.weight @ self.case_rates)

    @property
    def promise(self) -> tuple[float, float]:
        """Orders ascents: by the share of the floors that is met, until that is nearly all."""
        share = self.problem.floor_share(BITS * self.rates)
        return min(share, 0.97), self.floors.lagrangian(self.rates)

    def missing(self, cache: Array) -> Array:
        """Return the fraction of each file that a cache lacks over its weight, flattened."""
        weights = self.floors.weights / self.floors.weights.mean()
        lacking = np.maximum(1 - cache / self.problem.capacity, 0)
        return np.asarray((lacking.T / weights[self.problem.cluster_of]).T.ravel())

    def price(self, cache: Array, steps: int = 3) -> None:
        """Price every case's model for this cache."""
        missing = self.missing(cache)
        self.each(lambda batch: batch.price(missing, self.barrier, steps), self.batches)

    def steer(self, cache: Array) -> Array:
        """Move the weights to where the priced models meet the floors; return the merit's bends."""
        weight, floors = self.problem.cases.weight, self.floors
        rates = weight @ self._rates(cache, [batch.predicted() for batch in self.batches])
        responses = self.each(lambda batch: batch.prices.response(), self.batches)
        response = np.tensordot(weight, np.concatenate(responses), 1)
        floors.reweigh(rates, response)
        self.price(cache)
        return floors.curvature(response)

    def gaining(self, held: Array, offered: Array) -> Array:
        """Return the cases that gain by the rates offered, short of those that break a floor."""
        floors, weight = self.floors, self.problem.cases.weight
        gains = (offered - held) @ floors.weights
        chosen, rates = gains > 0, weight @ held
        for case in np.argsort(-gains)[: chosen.sum() if self.steered else 0]:
            changed = rates + weight[case] * (offered[case] - held[case])
            chosen[case] = floors.merit(changed) > floors.merit(rates)
            rates = changed if chosen[case] else rates
        return np.asarray(chosen)

    def cache_model(self, cache: Array) -> CacheModel:
        """Return the model of the objective around the cache for which the cases are priced."""
        cases, stations = self.problem.slots.shape
        multipliers, stiffness = np.empty((cases, stations)), np.zeros((cases, stations, stations))
        rates = np.empty((cases, self.problem.stations.size))
        for batch in self.batches:
            multipliers[batch.cases, batch.members] = batch.prices.multipliers
            rates[batch.cases, batch.clusters] = batch.prices.rates
            stiffness[batch.cases, batch.members[:, None], batch.members] = batch.prices.stiffness()
        weights = self.floors.weights / self.floors.weights.mean()
        return CacheModel(self.problem, cache, multipliers, rates / weights, stiffness, weights)

    def _attempt(self, cache: Array, *, reprice: bool) -> Array:
        """Return the rates by (case, cluster), once each has tried its step for this cache."""
        if reprice:
            self.price(cache)
            if self.steered:
                self.steer(cache)
        missing = self.missing(cache)
        self.each(lambda batch: batch.attempt(missing, self.barrier), self.batches)
        rates = self._rates(cache, [batch.reached for batch in self.batches])
        if self.steered:  # the weights hold only near the iterate, so the merit has the last word
            held = self._rates(cache, [batch.information for batch in self.batches])
            if self._merit(rates) < self._merit(held):
                kept = self.gaining(held, rates)
                rates = np.where(kept[:, None], rates, held)
                for batch in self.batches:
                    batch.refuse(~kept[batch.cases])
        return rates

    def _rates(self, cache: Array, information: list[Array]) -> Array:
        lacking = np.maximum(1 - cache / self.problem.capacity, 0).ravel()
        rates = np.empty((self.problem.cases.weight.size, self.problem.stations.size))
        for batch, levels in zip(self.batches, information, strict=True):
            rates[batch.cases, batch.clusters] = slowest(
                levels, lacking[batch.slots], batch.stations
            )
        return rates

    def _merit(self, case_rates: Array) -> float:
        return float(self.floors.merit(self.problem.cases.weight @ case_rates))
