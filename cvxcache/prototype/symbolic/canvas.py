"""Cones by name, written on anything that can take rows and make variables."""

from abc import ABC, abstractmethod
from math import isqrt
from typing import Any

import numpy as np

from cvxcache.prototype.symbolic.cones import triangle
from cvxcache.prototype.symbolic.foreign import Template
from cvxcache.prototype.symbolic.linear import Linear


class Canvas(ABC):
    """Each method adds exactly the cones that it names, so bounds may rest on them."""

    @abstractmethod
    def add(self, kind: str, form: Linear, size: int = 1, exponent: float = 0.0) -> slice:
        """Keep each run of `size` entries in a cone. Return the rows that they get."""

    @abstractmethod
    def fresh(self, count: int) -> Linear:
        """Return new variables, which should be of about unit size."""

    def nonneg(self, form: Linear) -> slice:
        """Keep each entry at or above 0."""
        return self.add("nonneg", form)

    def norm(self, bound: Linear, entries: Linear) -> None:
        """Keep the length of each run of `entries` within its `bound`."""
        self.add("soc", Linear.weave([bound, entries], len(bound)), 1 + len(entries) // len(bound))

    def rotated(self, u: Linear, v: Any, entries: Linear) -> None:
        """Keep u·v at or above each run's sum of squares, with u and v not negative."""
        self.norm(u + v, Linear.weave([u - v, entries * 2], len(u)))

    def exponential(self, x: Linear, y: Any, z: Linear) -> None:
        """Keep y·exp(x/y) at or below z."""
        self.add("exp", Linear.weave([x, _vector(y, len(x)), z], len(x)), 3)

    def mean(self, x: Linear, y: Any, z: Any, weight: float) -> None:
        """Keep |z| at or below x^weight · y^(1 - weight)."""
        if weight == 0.5:
            self.rotated(x, y, _vector(z, len(x)))
        else:
            self.add(
                "power",
                Linear.weave([x, _vector(y, len(x)), _vector(z, len(x))], len(x)),
                3,
                weight,
            )

    def semidefinite(self, matrix: Linear) -> slice:
        """Keep a symmetric matrix positive semidefinite."""
        picks, weights = triangle(isqrt(len(matrix)))
        return self.add("psd", matrix[picks] * weights, len(picks))

    def radius(self, above: Linear, below: Linear, unit: Any = 1.0) -> Linear:
        """Return a variable that is at least the magnitude of anything between two bounds."""
        radius = self.fresh(len(above)) * unit
        self.nonneg(Linear.stack([radius - above, radius + below]))
        return radius

    def splice(self, template: Template, *given: Linear) -> None:
        """Add a template's cones, for its output and arguments."""
        matrix = template.matrix.tocoo()
        own = self.fresh(matrix.shape[1] - sum(map(len, given)))
        form = Linear.stack([*given, own]).mapped(
            matrix.row.astype(np.intp), matrix.col, matrix.data, matrix.shape[0]
        )
        form, start = form + template.offset, 0
        for kind, count, size, exponent in template.cones:
            self.add(kind, form[np.arange(start, start := start + count * size)], size, exponent)


def _vector(value: Any, count: int) -> Linear:
    return value if isinstance(value, Linear) else Linear.of(np.full(count, value))
