"""The few non-linear operations of a `Program`, in NumPy: values, slopes, ranges and sizes.

Each argument is an array with one row for each entry of the output. An operation that acts entry
by entry has rows of length 1. Outside its domain an operation's value is NaN.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt
from typing import ClassVar

import numpy as np
from scipy.special import rel_entr

from cvxcache.core.fields import Array

Arrays = Sequence[Array]
Range = tuple[Array, Array]

EDGE = 1e-14
"""Where a slope is infinite, it is taken this far inside the domain, beside the argument's step."""


@dataclass(frozen=True)
class Operation:
    """Equal operations at the same depth of a tree are computed together."""

    curvature: ClassVar[int] = 0
    """1 if convex, -1 if concave, 0 if neither."""
    smooth: ClassVar[bool] = True
    positive: ClassVar[tuple[int, ...]] = ()
    """The arguments that must not be negative."""
    zoom: ClassVar[float] = 1.0
    """How far below its `step` the output's scale may go, where it is small and that matters."""

    def value(self, *a: Array) -> Array:
        """Return the output."""
        raise NotImplementedError

    def slopes(self, *a: Array) -> Arrays:
        """Return the derivative by each argument, or a subgradient."""
        raise NotImplementedError

    def interval(self, low: Arrays, high: Arrays) -> Range:
        """Return the output's range, with the arguments in these ranges and in the domain."""
        return np.full(len(low[0]), -np.inf), np.full(len(low[0]), np.inf)

    def preimage(self, least: Array, most: Array) -> Range | None:
        """Return a range for the first argument, given the output's, as columns."""
        return None

    def step(self, a: Arrays, d: Arrays) -> Array:
        """Return about how far the output moves when the arguments move by `d`."""
        return (np.abs(np.hstack(self.slopes(*a))) * np.hstack(d)).sum(axis=1)

    def demand(self, size: Array, a: Arrays) -> Sequence[Array | float]:
        """Return how far each argument can move, for an output of this size. NaN if unknown."""
        return [np.nan] * len(a)


class Same(Operation):
    """One quantity written in two ways. The first is as typed, and the second suits the rules."""

    def value(self, *a: Array) -> Array:
        return a[0][:, 0]

    def slopes(self, *a: Array) -> Arrays:
        return np.zeros_like(a[0]), np.ones_like(a[1])

    def interval(self, low: Arrays, high: Arrays) -> Range:
        return np.maximum(*low)[:, 0], np.minimum(*high)[:, 0]

    def step(self, a: Arrays, d: Arrays) -> Array:
        return np.minimum(*d)[:, 0]


class Log(Operation):
    """The natural logarithm."""

    curvature, positive = -1, (0,)

    def value(self, *a: Array) -> Array:
        return np.log(a[0][:, 0])

    def slopes(self, *a: Array) -> Arrays:
        return [1 / a[0]]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        return self.value(np.maximum(low[0], 0)), self.value(np.maximum(high[0], 0))

    def preimage(self, least: Array, most: Array) -> Range:
        return np.exp(least), np.exp(most)

    def step(self, a: Arrays, d: Arrays) -> Array:
        return np.where(a[0] > 0, np.minimum(d[0] / a[0], 1), 1)[:, 0]

    def demand(self, size: Array, a: Arrays) -> Arrays:
        return [np.abs(a[0])]


class Exp(Operation):
    """The exponential."""

    curvature = 1

    def value(self, *a: Array) -> Array:
        return np.exp(a[0][:, 0])

    def slopes(self, *a: Array) -> Arrays:
        return [np.exp(a[0])]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        return self.value(*low), self.value(*high)

    def preimage(self, least: Array, most: Array) -> Range:
        return np.log(np.maximum(least, 0)), np.log(np.maximum(most, 0))

    def step(self, a: Arrays, d: Arrays) -> Array:
        return (np.exp(np.clip(a[0], -200, 200)) * np.expm1(np.minimum(d[0], 10)))[:, 0]

    def demand(self, size: Array, a: Arrays) -> list[Array | float]:
        return [1.0]

    zoom = 1e-5


@dataclass(frozen=True)
class Power(Operation):
    """A power. Only an even, positive one takes a negative argument."""

    p: float

    @property
    def even(self) -> bool:
        """Whether it is defined on the whole line."""
        return self.p > 0 and self.p % 2 == 0

    @property
    def curvature(self) -> int:  # type: ignore[override]
        return -1 if 0 < self.p < 1 else 1

    @property
    def positive(self) -> tuple[int, ...]:  # type: ignore[override]
        return () if self.even else (0,)

    @property
    def zoom(self) -> float:  # type: ignore[override]
        return 1e-8 if self.p > 1 else 1.0

    def value(self, *a: Array) -> Array:
        x = a[0][:, 0]
        return x**self.p if self.even else np.where(x < 0, np.nan, np.abs(x) ** self.p)

    def slopes(self, *a: Array) -> Arrays:
        return [self.p * a[0] ** (self.p - 1)]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        least, most = np.maximum(low[0], 0), np.maximum(high[0], 0)
        if self.even:
            least, most = magnitudes(low[0], high[0])
        ends = self.value(least), self.value(most)
        return ends if self.p > 0 else (ends[1], ends[0])

    def preimage(self, least: Array, most: Array) -> Range:
        ends = [np.abs(np.maximum(x, 0)) ** (1 / self.p) for x in (least, most)]
        return (-ends[1], ends[1]) if self.even else (np.minimum(*ends), np.maximum(*ends))

    def step(self, a: Arrays, d: Arrays) -> Array:
        x = np.abs(a[0])
        moved = x**self.p * np.abs(np.expm1(self.p * np.log1p(d[0] / x)))
        return np.where(x > EDGE * d[0], moved, d[0] ** self.p)[:, 0]

    def demand(self, size: Array, a: Arrays) -> Arrays:
        return [size ** (1 / self.p) if self.p > 0 else np.abs(a[0])]


class Product(Operation):
    """The product of two arguments."""

    zoom = 1e-2

    def value(self, *a: Array) -> Array:
        return (a[0] * a[1])[:, 0]

    def slopes(self, *a: Array) -> Arrays:
        return a[1], a[0]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        corners = np.hstack([x * y for x in (low[0], high[0]) for y in (low[1], high[1])])
        corners[np.isnan(corners)] = 0  # 0 times no bound
        return corners.min(axis=1), corners.max(axis=1)

    def step(self, a: Arrays, d: Arrays) -> Array:
        return (np.abs(a[0]) * d[1] + np.abs(a[1]) * d[0] + d[0] * d[1])[:, 0]

    def demand(self, size: Array, a: Arrays) -> Arrays:
        return size / np.abs(a[1]), size / np.abs(a[0])


class Ratio(Operation):
    """The first argument over the second."""

    zoom = 1e-2

    def value(self, *a: Array) -> Array:
        return (a[0] / a[1])[:, 0]

    def slopes(self, *a: Array) -> Arrays:
        return 1 / a[1], -a[0] / a[1] ** 2

    def interval(self, low: Arrays, high: Arrays) -> Range:
        above, below = low[1] >= 0, high[1] <= 0
        least = np.where(above, 1 / np.abs(high[1]), np.where(below, -1 / np.abs(high[1]), -np.inf))
        most = np.where(above, 1 / np.abs(low[1]), np.where(below, 1 / low[1], np.inf))
        return Product().interval((low[0], least), (high[0], most))

    def step(self, a: Arrays, d: Arrays) -> Array:
        b = np.where(a[1] == 0, d[1], np.abs(a[1]))
        return ((d[0] + np.abs(a[0]) * np.minimum(d[1] / b, 1)) / b)[:, 0]

    def demand(self, size: Array, a: Arrays) -> Arrays:
        return size * np.abs(a[1]), np.abs(a[1])


class Max(Operation):
    """The greatest of a row."""

    curvature, smooth, zoom = 1, False, 1e-2

    def value(self, *a: Array) -> Array:
        return a[0].max(axis=1)

    def slopes(self, *a: Array) -> Arrays:
        return [(np.arange(a[0].shape[1]) == a[0].argmax(axis=1)[:, None]) + 0.0]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        return self.value(*low), self.value(*high)

    def preimage(self, least: Array, most: Array) -> Range:
        return np.full_like(most, -np.inf), most

    def step(self, a: Arrays, d: Arrays) -> Array:
        moved = (a[0] - self.value(*a)[:, None] + d[0]).max(axis=1)
        return np.where(moved > 0, np.maximum(moved, 1e-3 * d[0].min(axis=1)), d[0].max(axis=1))

    def demand(self, size: Array, a: Arrays) -> Arrays:
        return [size]


class Norm(Operation):
    """The Euclidean length of a row."""

    curvature, smooth, zoom = 1, False, 1e-2

    def value(self, *a: Array) -> Array:
        return np.sqrt((a[0] ** 2).sum(axis=1))

    def slopes(self, *a: Array) -> Arrays:
        length = self.value(*a)[:, None]
        return [np.where(length > 0, a[0] / length, a[0].shape[1] ** -0.5)]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        least, most = magnitudes(low[0], high[0])
        return self.value(least), self.value(most)

    def preimage(self, least: Array, most: Array) -> Range:
        return -most, most

    def step(self, a: Arrays, d: Arrays) -> Array:
        return self.value(*d)

    def demand(self, size: Array, a: Arrays) -> Arrays:
        return [size]


class LogSumExp(Operation):
    """The logarithm of a row's sum of exponentials."""

    curvature = 1

    def value(self, *a: Array) -> Array:
        return np.logaddexp.reduce(a[0], axis=1)

    def slopes(self, *a: Array) -> Arrays:
        return [np.exp(a[0] - self.value(*a)[:, None])]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        return self.value(*low), self.value(*high)

    preimage = Max.preimage

    def step(self, a: Arrays, d: Arrays) -> Array:
        return np.maximum(super().step(a, d), 1e-6 * np.minimum(d[0].max(axis=1), 1))

    def demand(self, size: Array, a: Arrays) -> list[Array | float]:
        return [1.0]


class RelativeEntropy(Operation):
    """a log(a / b)."""

    curvature, positive = 1, (0, 1)

    def value(self, *a: Array) -> Array:
        return np.where((a[0] < 0) | (a[1] < 0), np.nan, rel_entr(*a))[:, 0]

    def slopes(self, *a: Array) -> Arrays:
        return np.log(a[0] / a[1]) + 1, -a[0] / a[1]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        ends = np.maximum(low[0], 0), np.maximum(high[0], 0)
        least = rel_entr(np.clip(high[1] / np.e, *ends), high[1])
        most = np.maximum(*(rel_entr(end, np.maximum(low[1], 0)) for end in ends))
        return np.where(np.isfinite(high[1]), least, -np.inf)[:, 0], most[:, 0]

    def step(self, a: Arrays, d: Arrays) -> Array:
        x, y = np.abs(a[0]) + d[0], np.abs(a[1]) + d[1]
        return (d[0] * (1 + np.abs(np.log(x / y))) + x * d[1] / y)[:, 0]

    def demand(self, size: Array, a: Arrays) -> Arrays:
        return size, np.abs(a[1])


class SquaresOver(Operation):
    """The sum of the first argument's squares, over the second."""

    curvature, positive, zoom = 1, (1,), 1e-8

    def value(self, *a: Array) -> Array:
        top, bottom = (a[0] ** 2).sum(axis=1), a[1][:, 0]
        return np.where(bottom < 0, np.nan, np.where(top == 0, 0, top / bottom))

    def slopes(self, *a: Array) -> Arrays:
        return 2 * a[0] / a[1], -self.value(*a)[:, None] / a[1]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        least, most = magnitudes(low[0], high[0])
        return self.value(least, high[1]), self.value(most, np.abs(np.maximum(low[1], 0)))

    def step(self, a: Arrays, d: Arrays) -> Array:
        return self.value(np.abs(a[0]) + d[0], np.where(a[1] > 0, a[1], d[1]))

    def demand(self, size: Array, a: Arrays) -> Arrays:
        return np.sqrt(size * np.abs(a[1])), np.abs(a[1])


@dataclass(frozen=True)
class Mean(Operation):
    """The geometric mean of two arguments, with `weight` on the first."""

    weight: float
    curvature, positive = -1, (0, 1)

    def value(self, *a: Array) -> Array:
        return (a[0] ** self.weight * a[1] ** (1 - self.weight))[:, 0]

    def slopes(self, *a: Array) -> Arrays:
        mean = self.value(*a)[:, None]
        return self.weight * mean / a[0], (1 - self.weight) * mean / a[1]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        least, most = (self.value(*(np.maximum(x, 0) for x in end)) for end in (low, high))
        return least, most

    def step(self, a: Arrays, d: Arrays) -> Array:
        return self.value(np.abs(a[0]) + d[0], np.abs(a[1]) + d[1])

    def demand(self, size: Array, a: Arrays) -> Arrays:
        return np.abs(a[0]), np.abs(a[1])


class LogDet(Operation):
    """The log-determinant of a symmetric matrix, given row by row."""

    curvature = -1

    def value(self, *a: Array) -> Array:
        unit, roots = _unit_diagonal(a[0])
        return np.log(np.linalg.eigvalsh(unit)).sum(axis=1) + 2 * np.log(roots).sum(axis=1)

    def slopes(self, *a: Array) -> Arrays:
        unit, roots = _unit_diagonal(a[0])
        inverse = np.linalg.pinv(unit, hermitian=True) / (roots[:, :, None] * roots[:, None])
        return [inverse.reshape(a[0].shape)]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        most = np.log(np.maximum(diagonals(high[0]), 0)).sum(axis=1)  # Hadamard's inequality
        return np.full_like(most, -np.inf), most

    def step(self, a: Arrays, d: Arrays) -> Array:
        return (
            Log()
            .step(*([diagonals(x[0]).reshape(-1, 1)] for x in (a, d)))
            .reshape(len(a[0]), -1)
            .sum(axis=1)
            + EDGE
        )

    def demand(self, size: Array, a: Arrays) -> Arrays:
        roots = np.sqrt(np.abs(diagonals(a[0])))
        return [(roots[:, :, None] * roots[:, None]).reshape(a[0].shape)]


def diagonals(rows: Array) -> Array:
    """Return the diagonals of square matrices, each given as one row."""
    return rows[:, :: isqrt(rows.shape[1]) + 1]


def magnitudes(low: Array, high: Array) -> Range:
    """Return the range of |x| for x in a range."""
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _unit_diagonal(rows: Array) -> tuple[Array, Array]:
    roots = np.sqrt(diagonals(rows))
    order = roots.shape[1]
    unit = rows.reshape(-1, order, order) / (roots[:, :, None] * roots[:, None])
    return np.nan_to_num(unit, posinf=0, neginf=0), roots
