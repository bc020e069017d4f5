"""An atom with no operation of our own: CVXPY evaluates it, and writes its cones."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from math import isqrt
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.elementwise import Elementwise
from scipy import sparse

from cvxcache.core.conic import compiled
from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic.operations import Arrays, Operation, Range


@dataclass(frozen=True)
class Template:
    """Cones in which `matrix @ [t, arguments, further variables] + offset` lies."""

    matrix: Any
    offset: Array
    cones: tuple[tuple[str, int, int, float], ...]
    """The kind, number, size and any exponent of the cones, in order."""


def template(make: Callable[..., cp.Expression], sizes: Sequence[int], side: int) -> Template:
    """Return the cones of t ≥ make(*vectors), or with `side` -1 of t ≤ make(*vectors)."""
    named = [cp.Variable(size) for size in sizes]
    bound = cp.vec(make(*named), order="C")
    named.insert(0, cp.Variable(bound.size))
    goal = cp.Minimize(sum(cp.sum(x) for x in named))  # so that each of them has columns
    data, _, _ = compiled(cp.Problem(goal, [side * (named[0] - bound) >= 0]), "CLARABEL")
    starts, dims = data["param_prob"].var_id_to_col, data["dims"]
    first = np.concatenate([starts[x.id] + np.arange(x.size) for x in named])
    order = np.concatenate([first, np.setdiff1d(np.arange(data["A"].shape[1]), first)])
    cones = [("zero", dims.zero, 1, 0.0), ("nonneg", dims.nonneg, 1, 0.0)]
    cones += [("soc", len(list(run)), n, 0.0) for n, run in groupby(dims.soc)]
    cones += [("psd", 1, n * (n + 1) // 2, 0.0) for n in dims.psd]
    cones += [("exp", dims.exp, 3, 0.0)] + [("power", 1, 3, float(p)) for p in dims.p3d]
    if sum(count * size for _, count, size, _ in cones) != len(data["b"]):
        raise cp.error.DCPError("it needs a cone that cvxcache does not know")
    return Template(
        -data["A"].tocsc()[:, order].tocsr(), data["b"], tuple(c for c in cones if c[1])
    )


@dataclass(frozen=True)
class Foreign(Operation):
    """`make` builds the atom from one flat vector for each argument, of the lengths in `widths`."""

    kind: type
    make: Callable[..., cp.Expression]
    widths: tuple[int, ...]
    templates: dict[Any, Template] = field(default_factory=dict, compare=False)

    @property
    def elementwise(self) -> bool:
        """Whether `make` takes vectors of any length."""
        return issubclass(self.kind, Elementwise)

    @property
    def smooth(self) -> bool:  # type: ignore[override]
        return self.elementwise

    @cached_property
    def sample(self) -> cp.Expression:
        """The atom, of plain variables."""
        return self.make(*map(cp.Variable, self.widths))

    @cached_property
    def curvature(self) -> int:  # type: ignore[override]
        if self.kind is cp.xexp:
            return 1
        return 1 if self.sample.is_convex() else -1 if self.sample.is_concave() else 0

    @property
    def positive(self) -> tuple[int, ...]:  # type: ignore[override]
        concave_norm = isinstance(self.sample, cp.Pnorm) and self.sample.p < 1
        return (0,) if concave_norm or self.kind is cp.xexp else ()

    def value(self, *a: Array) -> Array:
        if self.elementwise:
            return self._numeric([x[:, 0] for x in a])
        return np.concatenate([self._numeric(row) for row in zip(*a, strict=True)])

    def slopes(self, *a: Array) -> Arrays:
        rows = [[x[:, 0] for x in a]] if self.elementwise else zip(*a, strict=True)
        found = zip(*map(self._gradient, rows), strict=True)
        return [np.reshape(slope, x.shape) for slope, x in zip(found, a, strict=True)]

    def interval(self, low: Arrays, high: Arrays) -> Range:
        least, most = super().interval(low, high)
        least[:] = 0 if self.sample.is_nonneg() else -np.inf
        most[:] = 0 if self.sample.is_nonpos() else np.inf
        if self.kind.__name__ in ("sin", "cos", "tanh", "normcdf"):
            return np.maximum(least, -1), np.minimum(most, 1)
        return least, most

    def step(self, a: Arrays, d: Arrays) -> Array:
        here, moved = self.value(*a), self.value(*(x + y for x, y in zip(a, d, strict=True)))
        sloped = super().step(a, d) if self.curvature or self.elementwise else 0
        return np.fmax(np.abs(moved - here), sloped)

    def demand(self, size: Array, a: Arrays) -> list[Array | float]:
        if self.elementwise:
            return [1.0] * len(a)
        return [np.abs(x).max(axis=1, keepdims=True) for x in a]

    def normalisers(self, sizes: Arrays) -> tuple[list[float], float]:
        """Return a unit for each argument and for the output, where the atom is homogeneous."""
        degrees = self._degrees
        units = [
            1.0 if d is None else float(x.max()) or 1.0 for d, x in zip(degrees, sizes, strict=True)
        ]
        return units, float(np.prod([u ** (d or 0) for u, d in zip(units, degrees, strict=True)]))

    @cached_property
    def _degrees(self) -> list[float | None]:
        """By argument, d such that f(c·a) = c^d f(a), as found on a positive definite sample."""
        samples = [1 + n * np.resize(np.eye(isqrt(n)), n) for n in self.widths]
        degrees: list[float | None] = []
        for k in range(len(samples)):
            one, two, far = (
                self._numeric([x * (c if j == k else 1) for j, x in enumerate(samples)])[0]
                for c in (1, 2, 2**-10)
            )
            degree = np.log2(two / one).round()
            degrees.append(
                float(degree) if np.isclose(far, one * 2 ** (-10 * degree), atol=0) else None
            )
        return degrees

    def _numeric(self, values: Sequence[Array]) -> Array:
        if not all(np.isfinite(x).all() for x in values):
            return np.full(len(values[0]) if self.elementwise else 1, np.nan)
        try:
            return np.ravel(self.make(*map(cp.Constant, values)).value).real + 0.0
        except (ValueError, np.linalg.LinAlgError):
            return np.full(1, np.nan)

    def _gradient(self, values: Sequence[Array]) -> list[Array]:
        """Return CVXPY's gradient, or where it has none a difference quotient."""
        try:
            with warnings.catch_warnings(action="ignore"):
                named = [cp.Variable(len(x), value=x) for x in values]
                found = cp.sum(self.make(*named)).grad
            if all(found[x] is not None for x in named):
                return [
                    np.ravel(found[x].toarray() if sparse.issparse(found[x]) else found[x])
                    * np.ones(x.size)
                    for x in named
                ]
        except (NotImplementedError, TypeError, ValueError, np.linalg.LinAlgError):
            pass
        slopes = []
        for k, x in enumerate(values):
            step = 1e-6 * (np.maximum(np.abs(x), 1) if self.elementwise else np.abs(x).max() or 1)
            ahead, behind = (
                np.concatenate(
                    [
                        self._numeric([*values[:k], x + sign * step * way, *values[k + 1 :]])
                        for way in ([1] if self.elementwise else np.eye(len(x)))
                    ]
                )
                for sign in (1, -1)
            )
            slopes.append((ahead - behind) / (2 * step))
        return slopes
