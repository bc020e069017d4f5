"""Mean spectral efficiencies under Rayleigh fading, in bit/s/Hz."""

import numpy as np
from scipy.special import exp1

from cvxcache.core.fields import Array

_NEAREST_INTERFERERS = 16
_QUADRATURE_STEP = 0.8


def faded_efficiency(snr: Array) -> Array:
    """Return E log₂(1 + snr |h|²) = eˣ E₁(x) / ln 2 at x = 1/snr, as in (A.7)."""
    near, far = np.minimum(1 / snr, 50.0), np.maximum(1 / snr, 50.0)
    fraction = np.zeros_like(far)
    for k in range(12, 0, -1):  # the continued fraction of eˣ E₁(x), where eˣ could overflow
        fraction = k * k / (far + 2 * k + 1 - fraction)
    return np.where(far > 50, 1 / (far + 1 - fraction), np.exp(near) * exp1(near)) / np.log(2)


def interfered_efficiency(signal: Array, interferers: Array) -> Array:
    """Return E log₂(1 + SINR) for each user, from mean received powers over the noise.

    In nats it is ∫ S e⁻ᶻ / ((1 + zS) Π(1 + zI)) dz over z > 0, which the trapezoid rule in
    log z gives to about 1e-5. Beyond the strongest interferers, the rest enter as one gamma
    variable of the same mean and variance.
    """
    ranked = np.sort(interferers, axis=1)
    strong, weak = ranked[:, -_NEAREST_INTERFERERS:], ranked[:, :-_NEAREST_INTERFERERS]
    low = -12 - np.log1p(signal + ranked.sum(axis=1))
    nodes = int((3.5 - low.min()) / _QUADRATURE_STEP) + 1
    z = np.exp(3.5 - _QUADRATURE_STEP * np.arange(nodes))
    integrand = np.outer(signal, z)
    integrand *= np.exp(-z) / (1 + integrand)
    for power in strong.T:
        integrand /= 1 + np.outer(power, z)
    if weak.size:
        mean = weak.sum(axis=1, keepdims=True)
        scale = np.maximum((weak**2).sum(axis=1, keepdims=True) / np.maximum(mean, 1e-100), 1e-100)
        integrand *= np.exp(-mean / scale * np.log1p(scale * z))
    return integrand.sum(axis=1) * _QUADRATURE_STEP / np.log(2)
