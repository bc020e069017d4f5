"""A vector of sparse affine functions, with no fixed number of columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array

_NONE = np.zeros(0, dtype=np.intp)
_CANCELLED = 1e-14
"""A sum this small beside its terms is rounding. Scaling would blow it up into a constraint."""
_MOST_EXPANDED = 200_000


class Linear:
    """Entry i is `constant[i]` plus the sum of `values * z[columns]` where `rows` is i.

    SciPy's matrices do the same, at ten times the cost for each small operation.
    """

    __slots__ = ("_sorted", "columns", "constant", "rows", "values")
    __array_ufunc__ = None

    def __init__(self, rows: Array, columns: Array, values: Array, constant: Array) -> None:
        self.rows, self.columns, self.values, self.constant = rows, columns, values, constant
        self._sorted: tuple[Array, Array, Array] | None = None

    @staticmethod
    def of(constant: Any) -> "Linear":
        """Return constants, flattened."""
        return Linear(_NONE, _NONE, np.zeros(0), np.ravel(constant) + 0.0)

    @staticmethod
    def at(columns: Array, constant: Array | None = None) -> "Linear":
        """Return these columns, one to an entry."""
        n = len(columns)
        return Linear(
            np.arange(n), columns, np.ones(n), np.zeros(n) if constant is None else constant
        )

    @staticmethod
    def stack(parts: Sequence["Linear"]) -> "Linear":
        """Return the parts, one after another."""
        if len(parts) == 1:
            return parts[0]
        rows, start = [_NONE], 0
        for part in parts:
            rows.append(part.rows + start)
            start += len(part)
        return Linear(
            np.concatenate(rows),
            np.concatenate([_NONE, *(part.columns for part in parts)]),
            np.concatenate([np.zeros(0), *(part.values for part in parts)]),
            np.concatenate([np.zeros(0), *(part.constant for part in parts)]),
        )

    @staticmethod
    def weave(parts: Sequence["Linear"], groups: int) -> "Linear":
        """Return each part's first group of entries, then each one's second, and so on."""
        widths = [len(part) // groups for part in parts]
        total, rows, start = sum(widths), [], 0
        for part, width in zip(parts, widths, strict=True):
            rows.append(part.rows // width * total + part.rows % width + start)
            start += width
        return Linear(
            np.concatenate(rows),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.constant.reshape(groups, -1) for part in parts], axis=1).ravel(),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Any) -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.rows, self.columns, self.values, self.constant + other)
        return Linear(
            np.concatenate((self.rows, other.rows)),
            np.concatenate((self.columns, other.columns)),
            np.concatenate((self.values, other.values)),
            self.constant + other.constant,
        )

    def __mul__(self, factor: Any) -> "Linear":
        each = factor[self.rows] if isinstance(factor, np.ndarray) and factor.ndim else factor
        return Linear(self.rows, self.columns, self.values * each, self.constant * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Linear":
        return Linear(self.rows, self.columns, -self.values, -self.constant)

    def __sub__(self, other: Any) -> "Linear":
        return self + -other

    def __rsub__(self, other: Any) -> "Linear":
        return -self + other

    def __truediv__(self, divisor: Any) -> "Linear":
        return self * (1 / divisor)

    def __getitem__(self, picks: Array) -> "Linear":
        """Return the entries that a mask or an array of indices picks."""
        if picks.dtype == bool:
            if picks.all():
                return self
            picks = np.flatnonzero(picks)
        if self._sorted is None:
            counts = np.bincount(self.rows, minlength=len(self))
            self._sorted = np.argsort(self.rows, kind="stable"), counts, counts.cumsum() - counts
        order, counts, starts = self._sorted
        counts = counts[picks]
        rows = np.repeat(np.arange(len(picks)), counts)
        taken = order[np.arange(len(rows)) + (starts[picks] - counts.cumsum() + counts)[rows]]
        return Linear(rows, self.columns[taken], self.values[taken], self.constant[picks])

    @property
    def is_constant(self) -> bool:
        """Whether it has no column."""
        return not len(self.rows)

    @property
    def is_complex(self) -> bool:
        """Whether its numbers have a complex type."""
        return "c" in (self.values.dtype.kind, self.constant.dtype.kind)

    def conj(self) -> "Linear":
        """Return the conjugate. The columns stand for real numbers."""
        return Linear(self.rows, self.columns, self.values.conj(), self.constant.conj())

    def parts(self) -> tuple["Linear", "Linear"]:
        """Return the real and the imaginary part."""
        whole = self.compact()
        constant = _cleaned(whole.constant + 0j, np.abs(whole.constant))
        real, imag = (
            Linear(whole.rows[x != 0], whole.columns[x != 0], x[x != 0], c)
            for x, c in ((whole.values.real, constant.real), (whole.values.imag, constant.imag))
        )
        return real, imag

    def gathered(self, targets: Array, count: int) -> "Linear":
        """Return `count` entries, with each of these added to its target."""
        constant = _sums(targets, self.constant, count)
        return Linear(targets[self.rows], self.columns, self.values, constant)

    def summed(self, width: int) -> "Linear":
        """Return the sum of each run of `width` entries."""
        constant = self.constant.reshape(-1, width).sum(axis=1)
        return Linear(self.rows // width, self.columns, self.values, constant)

    def mapped(self, rows: Array, picks: Array, weights: Array, count: int) -> "Linear":
        """Return the product with the matrix of `count` rows that has these entries."""
        if np.bincount(self.rows, minlength=len(self))[picks].sum() <= _MOST_EXPANDED:
            return (self[picks] * weights).gathered(rows, count).compact()
        matrix = sparse.csr_array((weights, (rows, picks)), shape=(count, len(self)))
        product = (matrix @ self.matrix(int(self.columns.max()) + 1)).tocoo()
        rows, columns = (index.astype(np.intp) for index in product.coords)
        return Linear(rows, columns, product.data, matrix @ self.constant)

    def compact(self) -> "Linear":
        """Return it with one non-zero value for each row and column, in order."""
        if self.is_constant:
            return self
        width = int(self.columns.max()) + 1
        keys = self.rows * width + self.columns
        if (keys[1:] > keys[:-1]).all():
            values = self.values
            values = _cleaned(values, np.abs(values)) if values.dtype.kind == "c" else values
        else:
            keys, where = np.unique(keys, return_inverse=True)
            values = _cleaned(
                _sums(where, self.values, len(keys)), np.bincount(where, np.abs(self.values))
            )
        kept = values != 0
        return Linear(keys[kept] // width, keys[kept] % width, values[kept], self.constant)

    def matrix(self, width: int) -> sparse.csr_array:
        """Return the coefficients as a matrix."""
        return sparse.csr_array((self.values, (self.rows, self.columns)), shape=(len(self), width))

    def value(self, z: Array) -> Array:
        """Return the entries where the columns have the values `z`."""
        return _sums(self.rows, self.values * z[self.columns], len(self)) + self.constant

    def spread(self, sizes: Array) -> Array:
        """Return each entry's sum of |coefficient| times the size of its column."""
        return _sums(self.rows, np.abs(self.values) * sizes[self.columns], len(self))

    def interval(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return each entry's least and greatest value, with the columns in a box."""
        up, ends = self.values > 0, (low[self.columns], high[self.columns])
        least, most = (
            _sums(self.rows, self.values * np.where(up, a, b), len(self)) + self.constant
            for a, b in (ends, ends[::-1])
        )
        return np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)

    def key(self) -> tuple[bytes, ...]:
        """Return what is equal for equal compact vectors."""
        return tuple(x.tobytes() for x in (self.rows, self.columns, self.values, self.constant + 0))


def _sums(targets: Array, values: Array, count: int) -> Array:
    if values.dtype.kind == "c":
        return _sums(targets, values.real, count) + 1j * _sums(targets, values.imag, count)
    return np.bincount(targets, values, count) if len(targets) else np.zeros(count)


def _cleaned(values: Array, sizes: Array) -> Array:
    if values.dtype.kind == "c":
        return _cleaned(values.real, sizes) + 1j * _cleaned(values.imag, sizes)
    return np.where(np.abs(values) < _CANCELLED * sizes, 0.0, values)
