"""What the relaxation rules write on: cones over a program's tape, and over further variables.

Every cone holds at each feasible point, with the tape at its true values. So the rules decide
only how tight a bound is, and the `Frame` only how accurately it is computed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic.cones import Cones, Conic
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Program
from cvxcache.prototype.symbolic.sketch import Sketch

_NARROWEST = 1e-6
"""A range narrows a scale, but to no less than this share."""


@dataclass(frozen=True)
class Frame:
    """A value and a scale for each entry of the tape. The solver sees (entry - at) / scale."""

    at: Array
    scales: Array


@dataclass(frozen=True)
class Span:
    """Affine functions of the tape, with their ranges, and their values and steps in the frame."""

    form: Linear
    low: Array
    high: Array
    value: Array
    step: Array

    def __getitem__(self, picks: Array) -> "Span":
        return Span(*(part[picks] for part in vars(self).values()))

    def __len__(self) -> int:
        return len(self.low)

    @property
    def size(self) -> Array:
        """A positive number as large as each is likely to be."""
        size = np.maximum(np.abs(self.value), self.step)
        return np.where(size > 0, size, 1.0)

    @property
    def unit(self) -> Array:
        """The value where it is positive, and else the size."""
        return np.where(self.value > 1e-9 * self.step, self.value, self.size)


@dataclass(frozen=True, eq=False)
class Scaled:
    """A conic program in u, whose entries stand for the `columns`, as centres + scales·u.

    Attributes
    ----------
    unit, offset
        The cost in the program's units is offset + unit · conic.cost @ u.
    sizes
        By row, the terms that its offset was summed from, which limit its rounding.
    """

    conic: Conic
    columns: Array
    centres: Array
    scales: Array
    unit: float
    offset: float
    sizes: Array

    def inward(self, values: Array) -> Array:
        """Return values of all the columns as u."""
        return (values - self.centres)[self.columns] / self.scales[self.columns]

    def outward(self, u: Array) -> Array:
        """Return u as values of all the columns."""
        values = self.centres.copy()
        values[self.columns] += self.scales[self.columns] * u
        return values


class Lifting(Sketch):
    """A relaxation in the making. Its first columns are the tape."""

    def __init__(self, program: Program, frame: Frame) -> None:
        self.program, self.label, self.height = program, "", 0
        width = program.high - program.low
        self.at = np.clip(frame.at, program.low, program.high)
        self.scales = np.clip(width, _NARROWEST * frame.scales, frame.scales)
        self.low, self.high = program.low, program.high
        self._parts, self._cones = [], []

    def span(self, form: Linear, ends: tuple[Array, Array] | None = None) -> Span:
        """Return a form with its range, which is that of its columns unless given."""
        low, high = ends or form.compact().interval(self.low, self.high)
        value = np.clip(form.value(self.at), low, high)
        return Span(form, low, high, value, form.spread(self.scales))

    def fresh(self, count: int, low: Any = -np.inf, high: Any = np.inf) -> Linear:
        """Return new variables of about unit size, whose true values lie in this range."""
        start = len(self.at)
        self.at, self.scales, self.low, self.high = (
            np.concatenate([old, np.broadcast_to(new, count)])
            for old, new in ((self.at, 0), (self.scales, 1), (self.low, low), (self.high, high))
        )
        return Linear.at(np.arange(start, start + count))

    def use(self, form: Linear) -> Linear:
        return form

    def nonneg(self, form: Linear) -> slice:
        """Keep each entry at or above 0, but for those that an infinite range has spoilt."""
        return self.add("nonneg", form[finite(form)])

    def confine(self, entries: Array) -> None:
        """Keep these columns in their ranges."""
        fixed = self.low[entries] == self.high[entries]
        self.add("zero", Linear.at(entries[fixed]) - self.low[entries[fixed]])
        free = Linear.at(entries := entries[~fixed])
        self.nonneg(Linear.stack([free - self.low[entries], self.high[entries] - free]))

    def used(self) -> Array:
        """Return the columns that the cones hold so far."""
        return np.unique(Linear.stack([Linear.of([]), *self._parts]).columns)

    def scaled(self, cost: Linear) -> Scaled:
        """Return the conic program that minimises `cost`."""
        whole = Linear.stack([*self._parts, cost])
        sizes = np.abs(whole.constant) + whole.spread(np.abs(self.at))
        form, offset = whole.compact(), whole.value(self.at)
        columns, places = np.unique(form.columns, return_inverse=True)
        values, units = form.values * self.scales[form.columns], np.abs(offset)
        units[-1] = 0
        np.maximum.at(units, form.rows, np.abs(values))
        for block in self._cones:
            if block.kind not in ("zero", "nonneg"):
                units[block.rows] = 1
        units[units == 0] = 1
        values, last = values / units[form.rows], form.rows == self.height
        conic = Conic(
            cost=np.bincount(places[last], values[last], len(columns)) + 0.0,
            proximal=np.zeros(len(columns)),
            matrix=sparse.csc_array(
                (values[~last], (form.rows[~last], places[~last])), (self.height, len(columns))
            ),
            offset=(offset / units)[:-1],
            cones=tuple[Cones, ...](self._cones),
        )
        return Scaled(
            conic, columns, self.at, self.scales, float(units[-1]), float(offset[-1]), sizes / units
        )


def finite(form: Linear) -> Array:
    """Return which entries have only finite numbers."""
    spoilt = np.bincount(form.rows, ~np.isfinite(form.values), len(form))
    return np.isfinite(form.constant) & (spoilt == 0)
