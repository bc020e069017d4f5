"""The success probability of one file, as a function of each tier's chance of storing it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from cvxcache.core.fields import Array


@dataclass(frozen=True, eq=False)
class Success:
    """Equations (8) to (10) of Ye et al., factored: v(t) = Σ_m w_m t_m / (θ_m S + c_m), S = w·t.

    Attributes
    ----------
    share
        w: each tier's density times its power to the δ = 2/α, normalised to sum to 1.
    slope, offset
        θ = ∫₀¹ u^(α/2) / (τ + u^(α/2)) du and c = δ τ^δ B(δ, 1 - δ), both positive.
    """

    share: Array
    slope: Array
    offset: Array

    @classmethod
    def of(cls, density: Array, power: Array, threshold: Array, exponent: float) -> Self:
        """Return the curve of a network with SIR thresholds τ and path-loss exponent α."""
        delta = 2 / exponent
        offset = threshold**delta / np.sinc(delta)
        # The paper's difference of beta functions cancels at large τ, where the series is quick.
        small = 1 - offset * special.betaincc(1 - delta, delta, threshold / (1 + threshold))
        tau = np.maximum(threshold, 2.0)
        large = special.hyp2f1(1, 1 + delta, 2 + delta, -1 / tau) / (tau * (1 + 1 / delta))
        share = special.softmax(np.log(density) + delta * np.log(power))
        return cls(share, np.where(threshold < 2, small, large), offset)

    def __call__(self, placement: Array) -> Array:
        """Return v for each column of a tier × file placement."""
        return self.share @ (placement / self.divisor(placement))

    def divisor(self, placement: Array) -> Array:
        """Return θ_m S_n + c_m, tier × file."""
        return self.slope[:, None] * (self.share @ placement) + self.offset[:, None]

    def by_tier(self, placement: Array) -> Array:
        """Return the chance that a request for each file succeeds through each tier."""
        return self.share[:, None] * placement / self.divisor(placement)

    def gradient(self, placement: Array) -> Array:
        """Return ∂v_n/∂T_mn, tier × file. It can be negative: a weak tier draws users away."""
        inverse = 1 / self.divisor(placement)
        crowding = (self.share * self.slope) @ (placement * inverse**2)
        return self.share[:, None] * (inverse - crowding)
