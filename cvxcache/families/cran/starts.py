"""Feasible beamformers to start from. All have unit power in each case."""

import numpy as np

from cvxcache.blocks.rate_surrogate import adjoint
from cvxcache.core.fields import Array


def unit_power(beamformers: Array) -> Array:
    """Return each case's beamformers scaled to unit power, or left at zero."""
    norm = np.linalg.norm(beamformers.reshape(len(beamformers), -1), axis=1)
    return np.asarray(beamformers * (1 / _positive(norm))[:, None, None, None])


def low_leakage(links: Array, membership: Array) -> Array:
    """Return, strongest first, each cluster's directions of most signal for least leakage.

    These are generalised eigenvectors. They have full rank, which no update could restore.
    """
    cases, _, receive, transmit = links.shape
    clusters, streams = membership.shape[1], min(receive, transmit)
    strength = np.linalg.norm(links, axis=(2, 3), keepdims=True)
    levelled = links / _positive(strength)
    beamformers = np.empty((cases, clusters, transmit, streams), complex)
    for cluster, own in enumerate(membership.T):
        others = links[:, ~own].reshape(cases, -1, transmit)
        leakage = adjoint(others) @ others / (clusters * streams)
        floor = 1 + 1e-12 * np.trace(leakage, axis1=1, axis2=2).real
        signal = levelled[:, own].reshape(cases, -1, transmit)
        steered = np.linalg.solve(
            leakage + floor[:, None, None] * np.eye(transmit), adjoint(signal)
        )
        modes = np.linalg.eigh(signal @ steered)[1][..., : -streams - 1 : -1]
        # An eigenvector can miss a station altogether, whose rate then has no gradient.
        phases = np.outer(np.arange(signal.shape[1]) ** 2, 1 + np.arange(streams))
        directions = steered @ (modes + 0.01 * np.exp(1j * phases))
        beamformers[:, cluster] = (
            directions / _positive(np.linalg.norm(directions, axis=1))[:, None]
        )
    return unit_power(beamformers)


def _positive(norms: Array) -> Array:
    """Return norms that are safe to divide by."""
    return np.where(norms > 0, norms, 1.0)
