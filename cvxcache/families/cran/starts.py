"""Feasible beamformers to start from. All have unit power in each case."""

import numpy as np

from cvxcache.blocks.rate_surrogate import adjoint
from cvxcache.core.fields import Array


def unit_power(beamformers: Array) -> Array:
    """Return each case's beamformers scaled to unit power, or left at zero."""
    norm = np.linalg.norm(beamformers.reshape(len(beamformers), -1), axis=1)
    scale = np.divide(1, norm, out=np.zeros_like(norm), where=norm > 0)
    return np.asarray(beamformers * scale.reshape(-1, *[1] * (beamformers.ndim - 1)))


def low_leakage(links: Array, membership: Array) -> Array:
    """Return, strongest first, each cluster's directions of most signal for least leakage.

    These are generalised eigenvectors. They have full rank, which no update could restore.
    """
    cases, _, receive, transmit = links.shape
    clusters, streams = membership.shape[1], min(receive, transmit)
    strength = np.linalg.norm(links, axis=(2, 3), keepdims=True)
    levelled = links / np.where(strength > 0, strength, 1)
    beamformers = np.empty((cases, clusters, transmit, streams), complex)
    for cluster, own in enumerate(membership.T):
        others = links[:, ~own].reshape(cases, -1, transmit)
        leakage = adjoint(others) @ others / (clusters * streams)
        floor = 1 + 1e-12 * np.trace(leakage, axis1=1, axis2=2).real
        whiten = np.linalg.inv(
            np.linalg.cholesky(leakage + floor[:, None, None] * np.eye(transmit))
        )
        signal = levelled[:, own].reshape(cases, -1, transmit) @ adjoint(whiten)
        modes = np.linalg.svd(signal, full_matrices=False)[2][:, :streams]
        # An eigenvector can miss a station altogether, whose rate then has no gradient.
        modes = modes + 0.01 * np.exp(
            1j * np.outer(1 + np.arange(streams), np.arange(transmit) ** 2)
        )
        directions = adjoint(modes @ whiten)
        beamformers[:, cluster] = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return unit_power(beamformers)
