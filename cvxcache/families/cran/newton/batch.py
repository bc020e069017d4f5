"""A run of cases whose beamformers advance together, each with its own step and safeguard."""

import math

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.families.cran.backhaul import Backhaul, slowest
from cvxcache.families.cran.newton.local import Prices, information, linearise, receive
from cvxcache.families.cran.starts import unit_power

MOMENTUM = 0.9
BATCH_CASES = 100
"""The most cases in a batch: more leave the processor's cache, and fewer make threads contend."""


class Batch:
    """Some `cases`, and some `clusters` that share the power and interfere with one another.

    Beamformers are held as unit-power rows: (case, cluster, stream, transmit).
    """

    def __init__(self, problem: Backhaul, point: Point, cases: slice, clusters: slice) -> None:
        self.cases, self.clusters = cases, clusters
        self.members = np.flatnonzero(problem.membership[:, clusters].any(axis=1))
        self.membership = problem.membership[self.members, clusters]
        self.stations = problem.stations[clusters]
        self.slots = problem.slots[cases, self.members]
        self.links = np.ascontiguousarray(problem.links[cases, self.members])
        beams = point["beamformers"][cases, clusters].mT
        count, stations, antennas, transmit = self.links.shape
        self.basis = None
        if transmit > stations * antennas:  # power outside the channels' row space is wasted
            basis, factor = np.linalg.qr(self.links.reshape(count, -1, transmit).mT)
            self.basis = basis[:, None]
            self.links = np.ascontiguousarray(factor.mT).reshape(count, stations, antennas, -1)
            beams = beams @ self.basis
        self.own = np.repeat(self.membership, beams.shape[2], axis=1)[:, None]
        self.beams = self.previous = unit_power(np.ascontiguousarray(beams))
        self.information = information(receive(self.links, self.beams), self.own)
        missing = (1 - point["cache"] / problem.capacity).ravel()[self.slots]
        self.prices = Prices(self.membership, missing)
        self.averaged = self.prices.multipliers
        self.length: Array = np.ones(count)
        self.momentum: Array = np.zeros(count)

    def beamformers(self) -> Array:
        """Return the unit-power beamformers, by (case, cluster, transmit, stream)."""
        return self.beams.mT if self.basis is None else self.basis.conj() @ self.beams.mT

    def sum_rates(self, levels: Array, missing: Array) -> Array:
        """Return each case's sum rate in nats, for these levels of information."""
        return np.asarray(slowest(levels, missing, self.stations).sum(axis=1))

    def prepare(
        self, missing: Array, barrier: float, steps: int = 3, least: Array | None = None
    ) -> None:
        """Build the local model a little past the current beamformers, and price it.

        There, each cluster has its `least` share of the power, so that it can come back.
        """
        ahead = self.beams + self.momentum[:, None, None, None] * (self.beams - self.previous)
        if least is not None:
            ahead = ahead + 1e-100
            amplitude = np.linalg.norm(ahead, axis=(2, 3))
            ahead *= np.maximum(np.sqrt(least) / amplitude, 1)[..., None, None]
        self.model = linearise(self.links, self.membership, unit_power(ahead), self.averaged)
        self.coupling = self.length[:, None, None] * self.model.coupling
        self.price(missing, barrier, steps)

    def price(self, missing: Array, barrier: float, steps: int = 3) -> None:
        """Refine the prices for the missing fractions of the flattened cache."""
        levels = self.model.information
        self.prices.refine(levels, self.coupling, missing[self.slots], barrier, steps)

    def predicted(self) -> Array:
        """Return the information that the model expects after its step at the present prices."""
        change = (self.coupling @ self.prices.multipliers[..., None])[..., 0]
        return np.asarray(self.model.information + change)

    def attempt(self, missing: Array, barrier: float) -> None:
        """Try the step, then one corrected for what it missed, and hold each case's best."""
        missing, levels = missing[self.slots], self.model.information
        self.trial, self.reached = self.beams.copy(), self.information.copy()
        best = before = self.sum_rates(self.information, missing)
        for corrected in (False, True):
            if corrected:
                self.prices.refine(levels, self.coupling, missing, barrier)
            multipliers = self.prices.multipliers
            beams = unit_power(self.model.step(multipliers, self.length))
            reached = information(receive(self.links, beams), self.own)
            change = (self.coupling @ multipliers[..., None])[..., 0]
            if not corrected:
                self.promised = self.sum_rates(levels + change, missing) > before
            levels = reached - change
            rates = self.sum_rates(reached, missing)
            better = rates > best
            self.trial[better], self.reached[better] = beams[better], reached[better]
            best = np.where(better, rates, best)
        self.improved = best > before

    def refuse(self, cases: Array) -> None:
        """Withdraw the attempt of the marked cases, as a step that went too far."""
        self.trial[cases], self.reached[cases] = self.beams[cases], self.information[cases]
        self.promised |= cases & self.improved
        self.improved &= ~cases

    def accept(self) -> None:
        """Keep the attempt. A case that gained nothing loses its momentum, or else its length."""
        self.previous, self.beams, self.information = self.beams, self.trial, self.reached
        self.averaged = (self.averaged + self.prices.multipliers) / 2
        overshot = self.promised & (self.momentum == 0)
        factor = np.where(self.improved, 1.5, np.where(overshot, 0.3, 1.0))
        self.length = np.clip(factor * self.length, 1e-9, 1)
        self.momentum = MOMENTUM * self.improved


def case_runs(problem: Backhaul) -> list[slice]:
    """Return runs of even size that cover every case."""
    count = problem.cases.weight.size
    size = math.ceil(count / math.ceil(count / BATCH_CASES))
    return [slice(first, first + size) for first in range(0, count, size)]
