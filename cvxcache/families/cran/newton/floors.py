"""The weights on the clusters' rates that hold each at its floor: a method of multipliers."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from cvxcache.core.fields import Array

MARGIN = 1e-5
"""The share by which a rate is aimed above its floor, so that it ends on the feasible side."""
MOST_WEIGHT = 1e4
"""Floors that need more are out of reach. The weights then equalise the shares that are met."""
LONGEST_STEP = 0.4
"""The most by which two log weights move apart at once."""


class Floors:
    """Each cluster's weight is 1, plus the multiplier of its floor.

    An iteration maximises a `merit` whose slope in a rate R is w·exp(ρ (1 - R / floor)), or 1 if
    that is more, where w is the weight at its beginning. That slope is the next weight.
    """

    cautious = False
    """Shorten the steps when they turn back. Over the kinks of a fixed model, they can cycle."""

    def __init__(self, floors: Array, weights: Array | None = None) -> None:
        self.floors, self.bound = floors, floors > 0
        self.weights = np.ones(floors.size) if weights is None else weights
        self.step, self.reach = np.zeros(floors.size), LONGEST_STEP
        self.begin(floors, 1.0, MARGIN)

    def begin(self, rates: Array, barrier: float, margin: float) -> None:
        """Centre the merit on the present weights. It stiffens as the `barrier` falls.

        Floors that the `rates` are far from are lowered together, to a little above them.
        """
        self.weights = np.maximum(self.weights / max(self.weights.max() / MOST_WEIGHT, 1), 1)
        self.anchor = np.log(self.weights)
        self.stiffness = float(np.clip(0.1 / max(barrier, 1e-9) ** 0.5, 10, 300))
        weights = self.weights * self.bound
        share = weights @ rates / (weights @ self.floors or 1) * (1 + 0.3 / self.stiffness)
        self.aims = np.where(self.bound, self.floors * np.clip(share, 1e-30, 1 + margin), 1.0)

    def merit(self, rates: Array) -> Array:
        """Return the merit of the clusters' mean rates, which lie along the last axis."""
        power = np.maximum(self._log_slopes(rates), 0)
        return np.asarray(
            np.sum(rates - self.aims / self.stiffness * (np.expm1(power) - power), -1)
        )

    def lagrangian(self, rates: Array) -> float:
        """Return the sum rate that the weights predict once the floors are just met."""
        return float(rates.sum() + (self.weights - 1) @ (rates - self.floors))

    def residual(self, rates: Array) -> float:
        """Return how far the rates are from those at which the weights would stay."""
        total = self.weights @ rates + 1e-300
        if self.weights.max() >= MOST_WEIGHT:
            share = np.min((rates / self.aims)[self.bound])
            if share < 1 - MARGIN:
                return float((self.weights - 1) @ (rates - share * self.aims) / total) / 100
        if np.any(rates < self.floors):
            return np.inf
        return float((self.weights - 1) @ np.maximum(rates - self.aims, 0) / total) / 10

    def reweigh(self, rates: Array, response: Array) -> None:
        """Take a Newton step to the weights that are the merit's slopes at the rates they cause.

        `response` is diag(w)·dR/dw·diag(w), for the weights w scaled to a mean of 1.
        """
        bound, logs = self.bound, np.log(self.weights)
        spring = self._springs()[bound]
        system = _without_common_scale(response)[np.ix_(bound, bound)]
        wanted = spring * self._log_slopes(rates)[bound] + system @ logs[bound]
        system += np.diag(spring + 1e-12 * system.trace())
        root = cholesky(system)
        step = np.zeros(logs.size)
        step[bound] = nnls(root, solve_triangular(root, wanted, trans=1))[0] - logs[bound]
        turned = self.cautious and step @ self.step < 0
        self.reach = float(np.clip(self.reach * (0.5 if turned else 1.3), 1e-3, LONGEST_STEP))
        self.step = step / max(np.ptp(step) / self.reach, abs(step).max(), 1)
        self.weights = np.exp(logs + self.step)

    def curvature(self, response: Array) -> Array:
        """Return how the merit bends in each weighted rate, once the weights have answered."""
        give = _without_common_scale(response).diagonal() + self._springs()
        return np.asarray((self.weights > 1 + 1e-9) / give)

    def _log_slopes(self, rates: Array) -> Array:
        return np.where(self.bound, self.anchor + self.stiffness * (1 - rates / self.aims), 0.0)

    def _springs(self) -> Array:
        return np.asarray(self.aims * self.weights / self.weights.mean() / self.stiffness)


def _without_common_scale(response: Array) -> Array:
    """Remove the response to raising all weights alike, which only lengthens a model's step."""
    levels, axes = np.linalg.eigh((response + response.T) / 2)
    response = axes * np.maximum(levels, 0) @ axes.T
    common = response.sum(axis=0)
    if common.sum() <= 1e-9 * response.trace():
        return response
    return np.asarray(response - np.outer(common, common) / common.sum())
