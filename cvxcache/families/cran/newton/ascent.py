"""One monotone ascent of the beamformers and, if they are free, the caches."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cvxcache.core.fields import Array
from cvxcache.core.loop import Step
from cvxcache.core.problem import Point
from cvxcache.families.cran.backhaul import Backhaul
from cvxcache.families.cran.newton.batch import BATCH_CASES, Batch, split
from cvxcache.families.cran.newton.caches import CacheModel

Each = Callable[[Callable[[Batch], Any], list[Batch]], Iterator[Any]]
"""Maps a function over batches, as `map` does."""

BARRIER_DECAY = 0.85
"""The barrier shrinks by this factor in each iteration."""


@contextmanager
def threads(problem: Backhaul) -> Iterator[Each]:
    """Yield a `map` over the available cores, or as many as OMP_NUM_THREADS allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    count = min(cores or 1, int(allowed)) if allowed.isdecimal() else cores or 1
    small = problem.cases.weight.size <= BATCH_CASES or problem.links.size < 20_000
    if count <= 1 or small:  # small work only fights for the interpreter
        yield map
        return
    with threadpool_limits(1), ThreadPoolExecutor(count) as pool:
        yield pool.map


class Ascent:
    """An `Update` for the outer loop that never lowers the true objective.

    The barrier smooths each cluster's minimum, by a fraction of its rate that falls to nothing.
    """

    def __init__(
        self, problem: Backhaul, start: Point, *, free: bool, barrier: float, each: Each = map
    ) -> None:
        self.problem, self.cache, self.barrier, self.each = problem, start["cache"], barrier, each
        self.point = start
        self.free = free and problem.cache_budget > 0
        self.batches = split(problem, start, problem.groups)
        self.length = 1.0
        missing = self.missing(self.cache)
        self.value = self.total(
            [batch.sum_rates(batch.information, missing[batch.slots]) for batch in self.batches]
        )

    def __call__(self, point: Point, k: int) -> Step:
        barrier = self.barrier = max(self.barrier * BARRIER_DECAY, 1e-10)
        missing, before = self.missing(self.cache), self.value
        steps = 8 if k == 1 else 3  # the prices start cold
        list(self.each(lambda batch: batch.prepare(missing, barrier, steps), self.batches))
        if self.free:
            cache = self.cache_model(self.cache).maximise(self.length)
            self.value = self.attempt(cache, reprice=True)
            if self.value >= before:
                self.cache, self.length = cache, min(2 * self.length, 1.0)
            else:
                self.length = max(self.length / 4, 1e-6)
                self.value = self.attempt(self.cache, reprice=True)
        else:
            self.value = self.attempt(self.cache, reprice=False)
        beamformers = np.empty(point["beamformers"].shape, complex)
        for batch in self.batches:
            batch.accept()
            beamformers[batch.cases, batch.clusters] = batch.beamformers()
        beamformers *= math.sqrt(self.problem.power)
        gain = (self.value - before) / self.value if self.value > 0 else 0.0
        self.point = {"cache": self.cache, "beamformers": beamformers}
        return Step(self.point, max(gain, barrier))

    def missing(self, cache: Array) -> Array:
        """Return the fraction of each file that a cache lacks, flattened."""
        return np.asarray(np.maximum(1 - cache / self.problem.capacity, 0).ravel())

    def total(self, rates: list[Array]) -> float:
        """Return the weighted sum of each batch's rates by case."""
        weight = self.problem.cases.weight
        return float(
            sum(weight[b.cases] @ part for b, part in zip(self.batches, rates, strict=True))
        )

    def attempt(self, cache: Array, *, reprice: bool) -> float:
        """Return the objective, in nats, once every case has tried its step for this cache."""
        missing = self.missing(cache)

        def work(batch: Batch) -> Array:
            if reprice:
                batch.price(missing, self.barrier)
            return batch.attempt(missing, self.barrier)

        return self.total(list(self.each(work, self.batches)))

    def cache_model(self, cache: Array) -> CacheModel:
        """Return the model of the objective around the cache for which the cases are priced."""
        cases, stations = self.problem.slots.shape
        multipliers, stiffness = np.empty((cases, stations)), np.zeros((cases, stations, stations))
        rates = np.empty((cases, self.problem.stations.size))
        for batch in self.batches:
            multipliers[batch.cases, batch.members] = batch.prices.multipliers
            rates[batch.cases, batch.clusters] = batch.prices.rates
            stiffness[batch.cases, batch.members[:, None], batch.members] = batch.prices.stiffness()
        return CacheModel(self.problem, cache, multipliers, rates, stiffness)
