"""Channel samples: the path-loss law, Rayleigh fading, and checks on a user's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.memory import require_memory

SNR_RANGE_DB = (-150.0, 150.0)
"""A station's strongest sample must lie here; beyond it, doubles lose the noise or the signal."""


def path_gain(distances: Array, antenna_gain_db: float) -> Array:
    """Return the mean power gain at distances in metres, for a loss of 128.1 + 37.6 log10(km)."""
    decibels = antenna_gain_db - 128.1 - 37.6 * (np.log10(distances) - 3)
    return np.asarray(10 ** (np.clip(decibels, -1000, 1000) / 10))


def rayleigh(
    gains: Array, samples: int, antennas: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Draw (sample, station, receive, transmit) channels. More samples extend the same draw."""
    shape = (samples, gains.size, *antennas)
    require_memory(
        160 * np.prod(shape, dtype=float), f"{samples:,} channel samples", "use fewer samples"
    )
    fading = rng.standard_normal((*shape, 2)).view(complex)[..., 0]
    return np.asarray(fading * np.sqrt(gains / 2)[:, None, None])


def complex_array(field: str, value: Any, shape: tuple[int | None, ...], axes: str) -> Array:
    """Return a checked complex array, given as one or as its `real` and `imag` parts."""
    try:
        if not isinstance(value, Mapping):
            return fields.array(field, value, shape, dtype=complex)
        if set(value) != {"real", "imag"}:
            raise InputError(f"{field}: expected the two parts real and imag")
        real = fields.array(f"{field}.real", value["real"], shape)
        whole = real + 1j * fields.array(f"{field}.imag", value["imag"], real.shape)
        return fields.array(field, whole, shape, dtype=complex)
    except InputError as error:
        raise InputError(f"{error}; the axes are ({axes})") from None


def checked_channels(field: str, value: Any, shape: tuple[int | None, ...]) -> Array:
    """Return finite channels of the given shape, with no empty axis."""
    axes = "sample, station, receive, transmit"
    channels = complex_array(field, value, shape, axes)
    if not channels.size:
        raise InputError(f"{field}: the shape {channels.shape} is empty; the axes are ({axes})")
    return channels


def check_snr(channels: Array, power: float, noise: Array) -> None:
    """Refuse a station that hears nothing, or whose SNR can only come from mistaken units."""
    peak = abs(channels).max(axis=(0, 2, 3))
    if not peak.all():
        raise InputError(
            f"channels: station {np.argmin(peak) + 1} has a zero channel in every sample, so "
            "nothing can reach it; remove it from its cluster"
        )
    decibels = 20 * np.log10(peak) + 10 * (np.log10(power) - np.log10(noise))
    low, high = SNR_RANGE_DB
    if (outside := np.flatnonzero((decibels < low) | (decibels > high))).size:
        raise InputError(
            f"channels: station {outside[0] + 1} has an SNR of {decibels[outside[0]]:.0f} dB, "
            f"outside {low:g} to {high:g} dB; power and noise are in watts, and the channels are "
            "amplitudes with the path loss included"
        )
