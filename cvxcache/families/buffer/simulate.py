"""Monte Carlo of users, fading and requests, from the model's data and none of its formulas."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.estimate import Estimate
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point
from cvxcache.families.buffer.geometry import BufferGeometry
from cvxcache.families.buffer.model import Buffer


@dataclass(frozen=True)
class Mean:
    """A sample mean and its variance. The operators treat their operands as independent."""

    value: float = 0.0
    variance: float = 0.0

    @classmethod
    def of(cls, draws: Array, span: float = 0.0) -> "Mean":
        """Average `draws`, allowing for a value `span` away that is too rare to have been drawn."""
        return cls(float(draws.mean()), float(draws.var() / draws.size + (span / draws.size) ** 2))

    def __add__(self, other: "Mean") -> "Mean":
        return Mean(self.value + other.value, self.variance + other.variance)

    def __mul__(self, other: "Mean") -> "Mean":
        variance = self.variance * other.value**2 + other.variance * self.value**2
        return Mean(self.value * other.value, variance)

    def inverse(self) -> "Mean":
        """Return the reciprocal, by the delta method."""
        return Mean(1 / self.value, self.variance / self.value**4)


def simulate(
    problem: Buffer, point: Point, samples: int, rng: np.random.Generator, confidence: float
) -> list[Estimate]:
    """Estimate the delays, the hit ratio and each coefficient, from `samples` draws a cell.

    A delay is mean bits over mean rate, as in the model. The intervals hold all at once.
    """
    require_memory(100.0 * samples, f"{samples:,} samples", "ask for fewer")
    if not np.isfinite(objective := problem.objective(point)):
        raise InputError(
            "the delay is infinite: give bandwidth and buffer to each pico that misses"
        )
    cells, names, metrics = problem.geometry, problem.names()["picos"], problem.metrics(point)
    fronthaul = buffer = total = hits = Mean()
    rows: list[tuple[str, Mean, float]] = []
    for pico, stored in enumerate(point["placement"]):
        files = rng.choice(problem.sizes.size, samples, p=problem.popularity)
        hits += Mean.of(stored[files], np.ptp(stored)) * Mean(1 / len(names))
        cost = Mean(problem.cost[pico])
        if cells is not None:
            cost = Mean.of(_fronthaul_rates(cells, pico, samples, rng)).inverse()
            rows.append((f"fronthaul cost, {names[pico]}", cost, problem.cost[pico]))
        uncached = (1 - stored) * problem.sizes * (problem.popularity > 0)
        if uncached.max() > 0:
            missed = Mean.of(uncached[files], np.ptp(uncached))
            link = cost * Mean(1 / point["bandwidth"][pico])
            room = problem.storage[pico] - stored @ problem.sizes
            wait = Mean(problem.buffer_delay and problem.buffer_delay / room)
            fronthaul, buffer = fronthaul + missed * link, buffer + missed * wait
            total += missed * (link + wait)
    delays = [
        (problem.quantity, total, objective),
        ("fronthaul delay, s", fronthaul, metrics["fronthaul_delay"]),
        ("buffer delay, s", buffer, metrics["buffer_delay"]),
        ("hit ratio", hits, metrics["hit_ratio"]),
    ]
    if cells is not None:
        costs = [_access_cost(cells, station, samples, rng) for station in range(len(names) + 1)]
        sizes = rng.choice(problem.sizes, samples, p=problem.popularity)
        access = (
            sum(costs, Mean()) * Mean.of(sizes, np.ptp(problem.sizes)) * Mean(1 / problem.bandwidth)
        )
        delays.insert(3, ("access delay, s", access, metrics["access_delay"]))
        labels = [f"access cost, {name}" for name in ("macro", *names)]
        rows += zip(labels, costs, [cells.macro_access_cost, *cells.access_cost], strict=True)
    deviations = -NormalDist().inv_cdf((1 - confidence) / 2 / len(delays + rows))
    return [_estimate(*row, deviations) for row in delays + rows]


def _estimate(name: str, mean: Mean, predicted: float, deviations: float) -> Estimate:
    value = float(mean.value)
    half = float(deviations * mean.variance**0.5 + 1e-12 * value)
    return Estimate(
        name=name, mean=value, low=value - half, high=value + half, predicted=float(predicted)
    )


def _fronthaul_rates(
    cells: BufferGeometry, pico: int, samples: int, rng: np.random.Generator
) -> Array:
    """Draw the spectral efficiency of (5)."""
    gain = np.hypot(*cells.positions[pico]) ** -cells.path_loss_exponent
    return np.log1p(
        cells.macro_power * gain * rng.exponential(size=samples) / cells.noise
    ) / np.log(2)


def _access_cost(
    cells: BufferGeometry, station: int, samples: int, rng: np.random.Generator
) -> Mean:
    """Drop users in a station's disc, and divide their number by their mean rate (3).

    Station 0 is the macro, which does not serve those who fall in a pico's cell.
    """
    centres = np.vstack([(0, 0), cells.positions])
    radii, powers = [cells.macro_radius, *cells.radii], [cells.macro_power, *cells.powers]
    reach, angle = radii[station] * np.sqrt(rng.random(samples)), rng.uniform(0, 2 * np.pi, samples)
    x, y = centres[station, 0] + reach * np.cos(angle), centres[station, 1] + reach * np.sin(angle)
    served, disturbance = np.ones(samples, bool), np.full(samples, cells.noise)
    for other, (east, north) in enumerate(centres):
        squared = (x - east) ** 2 + (y - north) ** 2
        received = (
            powers[other]
            * rng.exponential(size=samples)
            * squared ** (-cells.path_loss_exponent / 2)
        )
        if other == station:
            signal = received
        else:
            disturbance += received
            served &= (other == 0) | (squared > radii[other] ** 2)
    if not served.any():
        return Mean()
    users = Mean.of(served, 1.0 * (station == 0)) * Mean(
        cells.user_density * np.pi * radii[station] ** 2
    )
    return users * Mean.of(np.log1p(signal / disturbance)[served] / np.log(2)).inverse()
