"""A local model of each case's rates, and the small dual problem that maximises it.

The model is  Σ_g min_k (I_k + 2 Re⟨G_k, Δ⟩) / u_k - Σ_g tr(Δ_gᴴ M_g Δ_g),  with I_k and G_k a
station's information and its gradient, and u_k the fraction of the file that it misses. M_g has
the weighted-MMSE curvature towards other clusters' stations. Towards the cluster's own it drops
the MMSE weight, which overstates the curvature there by the SINR and makes those steps short.
"""

from dataclasses import dataclass

import numpy as np

from cvxcache.blocks.rate_surrogate import adjoint, log_det_rate
from cvxcache.core.fields import Array


def receive(links: Array, beams: Array) -> Array:
    """Return (case, station, receive, cluster·stream), from (case, cluster, stream, transmit)."""
    cases, transmit = len(links), links.shape[-1]
    received = links.reshape(cases, -1, transmit) @ beams.reshape(cases, -1, transmit).mT
    return np.asarray(received.reshape(*links.shape[:3], -1))


def information(received: Array, own: Array) -> Array:
    """Return each station's information in nats. `own` marks its cluster's streams."""
    return np.maximum(log_det_rate(received) - log_det_rate(received * ~own), 0)


@dataclass(frozen=True, eq=False)
class LocalModel:
    """At multipliers λ the best step is Σ λ_k `directions`_k, and it adds `coupling`·λ to I.

    The directions go by (cluster, case, station), each a complex matrix viewed as a real row.
    """

    centre: Array
    information: Array
    directions: Array
    coupling: Array

    def step(self, multipliers: Array, length: Array) -> Array:
        """Return the centre, moved by `length` times the step for these multipliers."""
        weights = (multipliers * length[:, None])[:, None]
        move = (weights @ self.directions).view(complex).swapaxes(0, 1)
        return np.asarray(self.centre + move.reshape(self.centre.shape))


def linearise(links: Array, membership: Array, beams: Array, multipliers: Array) -> LocalModel:
    """Return the model at unit-power `beams`, with the curvature that `multipliers` imply.

    The noise counts as ‖V‖², so the rates ignore the scale of V and no power constraint is left.
    """
    cases, stations, _, transmit = links.shape
    clusters, streams = beams.shape[1:3]
    own = np.repeat(membership, streams, axis=1)[:, None]
    received = receive(links, beams)
    wanted, unwanted = received * own, received * ~own
    clutter = _loaded(unwanted @ adjoint(unwanted), np.ones(1))
    receiver = np.linalg.inv(_loaded(clutter + wanted @ adjoint(wanted), np.zeros(1))) @ wanted
    harm = np.linalg.inv(clutter) @ wanted @ adjoint(receiver)  # U W Uᴴ
    pull = (receiver - harm @ unwanted).mT
    noise_price = np.trace(harm, axis1=2, axis2=3).real

    weights, conjugate = multipliers[..., None, None], links.conj()
    relief = (weights * (receiver @ adjoint(receiver) - harm)).conj()
    power_price = np.sum(multipliers * noise_price, axis=1)
    shared = _quadratic(links, (weights * harm).conj() @ conjugate)  # transposed, as beams are rows
    shared = _loaded(shared, np.where(power_price > 1e-150, power_price, 1))
    relieved = relief @ conjugate
    directions = np.empty((clusters, cases, stations * streams, transmit), complex)
    rows = directions.reshape(clusters, cases, stations, -1).view(float)
    coupling = np.zeros((cases, stations, stations))
    edges = np.cumsum([0, *membership.sum(axis=0)])
    for g, members in enumerate(map(slice, edges, edges[1:])):
        gradient = pull[:, :, g * streams : (g + 1) * streams] @ conjugate
        flat = gradient.reshape(cases, stations, -1).view(float)
        flat -= noise_price[..., None] @ beams[:, g].reshape(cases, 1, -1).view(float)
        metric = _quadratic(links[:, members], relieved[:, members])
        metric += shared
        np.matmul(gradient.reshape(cases, -1, transmit), np.linalg.inv(metric), out=directions[g])
        coupling += flat @ rows[g].mT
    return LocalModel(beams, information(received, own), rows, coupling + coupling.mT)


class Prices:
    """Interior-point iterates for  min λ·I + λᵀQλ/2  over λ ≥ 0 with Σ_{k∈g} λ_k u_k = 1.

    They persist from one model to the next, so a few Newton steps on each are enough.
    """

    def __init__(self, membership: Array, missing: Array) -> None:
        self.membership = membership
        self.multipliers = 1 / (missing @ membership @ membership.T)
        self.slack = np.ones(missing.shape)
        self.rates = np.zeros((len(missing), membership.shape[1]))

    def refine(
        self, levels: Array, coupling: Array, missing: Array, barrier: float, steps: int = 3
    ) -> None:
        """Take Newton steps towards the centre for `barrier`, relative to each case's rates."""
        cases, count = missing.shape
        self.scale = np.maximum(abs(levels).mean(axis=1, keepdims=True), 1e-100)
        levels, coupling = levels / self.scale + 1e-12, coupling / self.scale[..., None]
        sums = missing[..., None] * self.membership
        self.system = np.zeros((cases, *[count + sums.shape[2]] * 2))
        self.system[:, :count, :count] = coupling
        self.system[:, :count, count:], self.system[:, count:, :count] = -sums, sums.mT
        index = np.arange(count)
        diagonal = coupling[:, index, index] * (1 + 1e-12)
        price, slack = self.multipliers, self.slack + barrier
        for _ in range(steps):
            self.system[:, index, index] = diagonal + slack / price
            aim = np.maximum(0.1 * np.mean(price * slack, axis=1, keepdims=True), barrier) / price
            gradient = levels + (coupling @ price[..., None])[..., 0]
            wanted = np.hstack([aim - gradient, 1 - (price * missing) @ self.membership])
            answer = np.linalg.solve(self.system, wanted[..., None])[..., 0]
            rise = answer[:, :count]
            widening = aim - slack - slack / price * rise
            closing = np.maximum(-rise / price, -widening / slack).max(axis=1, keepdims=True)
            length = 0.95 / np.maximum(closing, 0.95)
            price, slack = price + length * rise, slack + length * widening
        self.multipliers, self.slack = price, slack
        self.rates = np.maximum(answer[:, count:], 0) * self.scale

    def stiffness(self) -> Array:
        """Return -dλ/dI: how fast a station's price falls as its information grows."""
        count = self.multipliers.shape[1]
        return np.asarray(np.linalg.inv(self.system)[:, :count, :count] / self.scale[..., None])

    def response(self) -> Array:
        """Return how the clusters' rates grow with the right sides of Σ λ_k u_k = 1."""
        count = self.multipliers.shape[1]
        return np.asarray(np.linalg.inv(self.system)[:, count:, count:] * self.scale[..., None])


def _quadratic(links: Array, weighted: Array) -> Array:
    """Return Σ_k links_kᵀ·weighted_k for each case."""
    shape = (len(links), -1, links.shape[-1])
    return np.asarray(links.reshape(shape).mT @ weighted.reshape(shape))


def _loaded(matrices: Array, load: Array) -> Array:
    """Add `load` to the diagonals in place, and enough more that rounding leaves them regular."""
    diagonal = np.einsum("...ii->...i", matrices)
    diagonal += load[..., None] + 1e-15 * diagonal.real.sum(axis=-1, keepdims=True)
    return matrices
