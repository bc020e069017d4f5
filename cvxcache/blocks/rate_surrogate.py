"""The log-det rate of a MIMO link, and a concave quadratic that bounds it from below.

The bound is Proposition 1 of Li, Xia and Wu, "Caching at Base Stations with Multi-Cluster
Multicast Wireless Backhaul via Accelerated First-Order Algorithm". Rates are in nats.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array

if TYPE_CHECKING:
    import cvxpy as cp


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def log_det_rate(received: Array) -> Array:
    """Return log det(I + Y Yᴴ) for each Y in a stack of (receive, stream) matrices.

    With Y in units of the noise amplitude, this is the rate of its streams. The rate under
    interference is that of all streams, less that of the interfering ones. The rows of [Y, I]
    are orthogonalised, which keeps the digits that forming Y Yᴴ would lose at a high SNR.

    Returns
    -------
    numpy.ndarray
        In nats, with the shape of the stack.

    Examples
    --------
    >>> round(float(cc.blocks.log_det_rate(np.eye(2)) / np.log(2)), 6)  # two streams at 0 dB
    2.0
    """
    antennas, streams = received.shape[-2:]
    rows = np.zeros((antennas, *received.shape[:-2], streams + antennas), complex)
    rows[..., :streams] = np.moveaxis(received, -2, 0)
    rate = np.zeros(received.shape[:-2])
    for n, row in enumerate(rows):
        excess = np.vecdot(row, row).real  # the row's 1 from the identity is not yet in place
        rate += np.log1p(excess)
        row[..., streams + n] = 1
        rows[n + 1 :] -= (np.vecdot(row, rows[n + 1 :]) / (1 + excess))[..., None] * row
    return rate


@dataclass(frozen=True, eq=False, kw_only=True)
class RateSurrogate:
    """constant - ‖factor·signal - target‖² - ‖factor·interference‖², from `rate_surrogate`.

    In the paper's symbols, A = factorᴴ·factor and B = -targetᴴ·factor: (8) and (9).
    `rate` is the true rate at the point of expansion.
    """

    factor: Array
    target: Array
    constant: Array
    rate: Array

    def value(self, signal: Array, interference: Array | None = None) -> Array:
        """Return the bound at numerical beamformers."""
        errors = self._errors(np.asarray(signal), interference)
        return self.constant - sum(np.sum(abs(error) ** 2, axis=(-2, -1)) for error in errors)

    def expression(self, signal: Any, interference: Any = None) -> "cp.Expression":
        """Return the bound for one link, concave in affine CVXPY beamformers, real or complex."""
        import cvxpy as cp

        if self.factor.ndim != 2:
            raise InputError(
                f"this surrogate holds links in a stack of shape {self.rate.shape}, and an "
                "expression is for one link; call rate_surrogate for each"
            )
        errors = self._errors(signal, interference)
        squares = (cp.sum_squares(part(error)) for error in errors for part in (cp.real, cp.imag))
        return float(self.constant) - cp.sum(cp.hstack(list(squares)))

    def _errors(self, signal: Any, interference: Any) -> list[Any]:
        streams, transmit = self.factor.shape[-2:]
        if signal.shape[-2:] != (transmit, streams):
            raise InputError(f"signal: expected shape {(transmit, streams)}, got {signal.shape}")
        errors = [self.factor @ signal - self.target]
        if interference is None:
            return errors
        if interference.shape[-2:-1] != (transmit,):
            raise InputError(
                f"interference: expected shape ({transmit}, any), got {interference.shape}"
            )
        return [*errors, self.factor @ interference]


def rate_surrogate(
    channel: Any, signal0: Any, interference0: Any = None, *, noise: float = 1.0
) -> RateSurrogate:
    """Return a lower bound on log det(I + H V Vᴴ Hᴴ (noise·I + H Z Zᴴ Hᴴ)⁻¹), in nats.

    It holds for all beamformers, and matches the rate and its gradient at the given ones.
    Leading axes, if any, stack independent links and are broadcast.

    Parameters
    ----------
    channel
        H, of shape (receive, transmit).
    signal0
        The link's own beamformer V, of shape (transmit, stream). A stream that starts with no
        power has no gradient, so start at full rank.
    interference0
        Z: every other beamformer that the receiver hears, side by side.
    noise
        The noise power at each receive antenna.

    Returns
    -------
    RateSurrogate
        With `value` for numerical beamformers, and `expression` for CVXPY ones.

    Examples
    --------
    >>> bound = cc.blocks.rate_surrogate(np.eye(2), np.eye(2))
    >>> round(float(bound.value(np.eye(2)) / np.log(2)), 6)
    2.0
    >>> bound.expression(cp.Variable((2, 2), complex=True)).is_concave()
    True
    """
    scaled = _matrices("channel", channel) / np.sqrt(fields.number("noise", noise, above=0))
    antennas, transmit = scaled.shape[-2:]
    if interference0 is None:
        interference0 = np.zeros((transmit, 1))
    wanted = scaled @ _matrices("signal0", signal0, transmit)
    unwanted = scaled @ _matrices("interference0", interference0, transmit)
    # Whiten the noise and interference; the link then splits into its singular modes.
    axes, gains, _ = np.linalg.svd(unwanted)
    levels = np.ones(axes.shape[:-1])
    levels[..., : gains.shape[-1]] += gains**2
    whiten = adjoint(axes) / np.sqrt(levels)[..., None]
    left, modes, right = np.linalg.svd(whiten @ wanted)
    streams, rank = wanted.shape[-1], min(antennas, wanted.shape[-1])
    sinr = np.zeros((*modes.shape[:-1], streams))
    sinr[..., :rank] = modes**2
    receiver = np.zeros((*sinr.shape, antennas), complex)  # W^½ Uᴴ, with U from (11)
    receiver[..., :rank, :] = (adjoint(left) @ whiten)[..., :rank, :]
    receiver *= np.sqrt(sinr / (1 + sinr))[..., None]
    rate = np.log1p(sinr).sum(axis=-1)
    return RateSurrogate(
        factor=receiver @ scaled,
        target=np.sqrt(1 + sinr)[..., None] * right,
        constant=rate + streams - np.sum(abs(receiver) ** 2, axis=(-2, -1)),
        rate=rate,
    )


def _matrices(field: str, value: Any, rows: int | None = None) -> Array:
    stack = (None,) * max(np.ndim(value) - 2, 0)
    return fields.array(field, value, (*stack, rows, None), dtype=complex)
