"""The wireless links: gains, SINR and delay, and power control for a given traffic."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory
from cvxcache.core.problem import Point, Problem
from cvxcache.families.multihop.model.graph import Graph

_LEAST_SNR = 1e-30
"""Below this a link's delay and its derivatives leave the range of floating point."""


def gain_at(distance: Any, exponent: float) -> Any:
    """Return the channel gain min(1, distance^-n)."""
    return np.maximum(distance, 1.0) ** -exponent


def delay_at(sinr: Array) -> Array:
    """Return 1 / log₂(1 + SINR), equation (2). A link with no power takes for ever."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(math.log(2) / np.log1p(sinr))


def total_delay(traffic: Array, delays: Array) -> float:
    """Return Σ traffic × delay, in which a link with no traffic costs nothing."""
    busy = traffic > 0
    return float(traffic[busy] @ delays[busy])


@dataclass(frozen=True, eq=False, kw_only=True)
class Radio:
    """Links that share one band.

    Attributes
    ----------
    gain
        (link, transmitter): the gain to the link's receiver; 0 where the two are one node.
    sender
        Each link's transmitter.
    noise, budget
        The noise power at each link's receiver, and each transmitter's most power.
    """

    gain: Array
    sender: Array
    noise: Array
    budget: Array

    @classmethod
    def of(
        cls, graph: Graph, links: Sequence[tuple[str, str]], exponent: float, noise: float
    ) -> Self:
        """Return the radio of a graph's wireless `links`, with transmitters in their order."""
        index = {name: k for k, name in enumerate(dict.fromkeys(link[0] for link in links))}
        require_memory(32 * len(links) * len(index), "the table of gains", "use fewer links")
        starts = [graph.nodes[name] for name in index]
        ends = [graph.nodes[name] for _, name in links]
        here, there = (np.reshape([n["position"] for n in ns], (-1, 2)) for ns in (ends, starts))
        gain = gain_at(cdist(here, there), exponent)
        for row, (_, name) in zip(gain, links, strict=True):
            if name in index:
                row[index[name]] = 0.0
        radio = cls(
            gain=gain,
            sender=np.array([index[name] for name, _ in links], dtype=int),
            noise=np.array([end.get("noise", noise) for end in ends], dtype=float),
            budget=np.array([start["power"] for start in starts], dtype=float),
        )
        for faint in np.flatnonzero(radio.lone_snr < _LEAST_SNR).tolist():
            raise InputError(
                f"the wireless link {links[faint]} has an SNR below {_LEAST_SNR:g} at full power; "
                "check the units of positions, power and noise"
            )
        return radio

    @cached_property
    def direct(self) -> Array:
        """Each link's own gain."""
        return np.asarray(self.gain[np.arange(self.sender.size), self.sender])

    @cached_property
    def cross(self) -> Array:
        """`gain`, without each link's own transmitter."""
        return np.where(self.sender[:, None] == np.arange(self.budget.size), 0.0, self.gain)

    @property
    def lone_snr(self) -> Array:
        """Each link's SINR with its transmitter's whole budget and no interference."""
        return np.asarray(self.direct * self.budget[self.sender] / self.noise)

    def totals(self, values: Array) -> Array:
        """Return the sum of `values` over each transmitter's links."""
        return np.bincount(self.sender, values, self.budget.size)

    def interference(self, powers: Array) -> Array:
        """Return the noise and the power of all other links at each receiver."""
        totals = self.totals(powers)
        siblings = totals[self.sender] - powers
        return np.asarray(self.noise + self.cross @ totals + self.direct * siblings)

    def sinr(self, powers: Array) -> Array:
        """Return each link's SINR, equation (1)."""
        return np.asarray(self.direct * powers / self.interference(powers))

    def delays(self, powers: Array) -> Array:
        """Return each link's delay."""
        return delay_at(self.sinr(np.maximum(powers, 0)))

    def equal_shares(self) -> Array:
        """Return the powers that split each budget equally among its links."""
        return np.asarray(self.budget[self.sender] / np.bincount(self.sender)[self.sender])

    def within_budget(self, powers: Array) -> Array:
        """Return `powers`, scaled down at each transmitter that is over its budget."""
        return np.asarray(powers / np.maximum(self.totals(powers) / self.budget, 1)[self.sender])

    def revived(self, powers: Array, traffic: Array) -> Array:
        """Return `powers`, with an equal share for each silent link that has traffic."""
        silent = (powers <= 0) & (traffic > 0)
        return self.within_budget(np.where(silent, self.equal_shares(), powers))

    def part(self, links: Array) -> "Radio":
        """Return the radio of the links in a mask, with the others silent."""
        used, sender = np.unique(self.sender[links], return_inverse=True)
        gain = self.gain[links][:, used]
        return Radio(gain=gain, sender=sender, noise=self.noise[links], budget=self.budget[used])


class Powered(Problem):
    """A delay that depends on the array `powers` through a radio and its traffic."""

    sense = "min"
    radio: Radio

    @abstractmethod
    def load(self, point: Point) -> tuple[Array, float]:
        """Return each wireless link's traffic, and the delay that the wires add."""

    def objective(self, point: Point) -> float:
        """Return the total delay."""
        traffic, wired = self.load(point)
        return total_delay(traffic, self.radio.delays(point["powers"])) + wired

    def violations(self, point: Point) -> dict[str, float]:
        """Return the violations of (8), and whether a link with traffic has no power."""
        powers, radio = point["powers"], self.radio
        return {
            "power budget": float(np.max(radio.totals(powers) / radio.budget - 1, initial=0)),
            "power sign": float(np.max(-powers / radio.budget[radio.sender], initial=0)),
            "busy links powered": float(np.any(powers[self.load(point)[0] > 0] <= 0)),
        }

    def start(self, rng: np.random.Generator | None = None) -> Point:
        """Return equal shares of each budget, or random powers up to 40 dB below those."""
        powers = self.radio.equal_shares()
        return {"powers": powers if rng is None else powers * 1e-4 ** rng.random(powers.size)}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shape of `powers`."""
        return {"powers": self.radio.sender.shape}


class PowerControl(Powered):
    """The power step as a problem of its own: the least delay for a given traffic."""

    name = "power control"

    def __init__(self, radio: Radio, traffic: Array) -> None:
        self.radio, self.traffic = radio, traffic

    def load(self, point: Point) -> tuple[Array, float]:
        """Return the given traffic."""
        return self.traffic, 0.0
