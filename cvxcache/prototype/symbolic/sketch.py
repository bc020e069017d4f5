"""What the rules write on: cones over the bounds of a program's rows, around one point.

The solver's variables are scaled *changes* from that point. Each operation's output has two, one
kept above it and one below, so that each row has an affine bound on either side.
"""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic.canvas import Canvas
from cvxcache.prototype.symbolic.cones import Cones, Conic
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Program
from cvxcache.prototype.symbolic.scaling import State

_EXPANSIONS: "WeakKeyDictionary[Program, Linear]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Operand:
    """Rows of the program, each times its `sign`, as a rule sees them."""

    sketch: "Sketch"
    rows: Array
    sign: Any = 1.0

    def __getitem__(self, picks: Array) -> "Operand":
        return Operand(self.sketch, self.rows[picks])

    def __len__(self) -> int:
        return len(self.rows)

    def times(self, sign: Any) -> "Operand":
        """Return the rows with these signs."""
        return replace(self, sign=self.sign * sign)

    def toward(self, slope: Any) -> Linear:
        """Return the bound above where `slope` is positive, and else the bound below."""
        state = self.sketch.state
        slots = self.rows + len(state.rows) * (slope * self.sign < 0)
        return Linear(np.arange(len(slots)), slots, np.ones(len(slots)) * self.sign, self.value)

    @property
    def above(self) -> Linear:
        """An affine function that is at least the rows, and can equal them at the point."""
        return self.toward(1)

    @property
    def below(self) -> Linear:
        """An affine function that is at most the rows, and can equal them at the point."""
        return self.toward(-1)

    @property
    def value(self) -> Array:
        """The values at the point."""
        return self.sketch.state.rows[self.rows] * self.sign

    @property
    def step(self) -> Array:
        """How far each is likely to move; 0 if it is held."""
        return self.sketch.steps[self.rows]

    @property
    def unit(self) -> Array:
        """The value where it is positive, or else a stand-in of a fitting size."""
        value, step = self.value, self.step
        return np.where(value > 1e-14 * step, value, np.where(step > 0, step, 1.0))

    @property
    def least(self) -> Array:
        """The least value that each can take."""
        low, high = self.sketch.state.program.ranges
        return np.where(self.sign > 0, low[self.rows], -high[self.rows])

    @property
    def affine(self) -> Array:
        """Whether each is affine, so that its two bounds are one."""
        return self.sketch.affine[self.rows]

    def magnitude(self) -> Linear:
        """Return an affine function whose absolute value is at least that of the rows."""
        rising = self.affine | (self.least >= 0)
        plain = self.toward(np.where(rising, 1, -1))
        doubtful = ~rising & (self.times(-1).least < 0)
        if not doubtful.any():
            return plain
        part = self[doubtful]
        radius = self.sketch.radius(part.above, part.below, np.abs(part.value) + part.step)
        return plain * ~doubtful + radius.gathered(np.flatnonzero(doubtful), len(self))

    def matrix(self, roots: Array, side: int) -> Linear:
        """Return a symmetric matrix that is above (1) or below (-1) this one, as quadratic forms.

        Where entries are known only to lie between two bounds, the diagonal takes up the
        doubt, by Gershgorin's theorem for the matrix over `roots` times its transpose.
        """
        if self.affine.all():
            return self.above
        order, doubtful = len(roots), ~self.affine
        doubt = (self.above - self.below) * (doubtful * np.outer(roots, 1 / roots).ravel() / 2)
        diagonal = doubt.gathered(np.repeat(np.arange(order) * (order + 1), order), order**2)
        return (self.above + self.below) / 2 + diagonal * side


class Sketch(Canvas):
    """A conic program in the making. Only the coordinates marked `free` may move.

    Unless it is `bounding`, it need only agree with the program to first order.
    """

    def __init__(self, state: State, free: Array | None = None, bounding: bool = True) -> None:
        program, self.bounding = state.program, bounding
        self.state, self.scales, self.steps, self.affine = (
            state,
            state.scales,
            state.steps,
            program.affine,
        )
        if free is not None and not free.all():
            self.scales = state.scales * program.moving(free)
            self.steps = program.rows.spread(self.scales)
            self.affine = (
                program.rows.spread(self.scales * (np.arange(program.size) >= len(free))) == 0
            )
        self.label = ""
        """The label of the cones that are added next."""
        self.height = 0
        """How many rows the cones have so far."""
        self._first = 2 * len(state.rows)
        self._width = 2 * program.size
        self._used = np.zeros(self._first, dtype=bool)
        self._parts: list[Linear] = []
        self._cones: list[Cones] = []

    def changes(self, coordinates: Array) -> Linear:
        """Return how far these coordinates move."""
        return Linear.at(self._first + coordinates)

    def outputs(self, entries: Array, side: int) -> Linear:
        """Return the variables that are to be kept above (1) or below (-1) these outputs."""
        columns = entries if side > 0 else entries + self.state.program.size
        return Linear.at(self._first + columns, self.state.tape[entries])

    def fresh(self, count: int) -> Linear:
        start, self._width = self._width, self._width + count
        return Linear.at(self._first + np.arange(start, self._width))

    def use(self, form: Linear) -> Linear:
        """Note the bounds that a form rests on, and return it."""
        self._used[form.columns[(form.columns < self._first) & (form.values != 0)]] = True
        return form

    def wanted(self, form: Linear, first_row: int, sides: Array) -> None:
        """Mark in `sides` the outputs, above and below, that the used bounds of these rows need."""
        rows, falling = first_row + form.rows, form.values < 0
        for bound, used in enumerate((self._used[rows], self._used[rows + self._first // 2])):
            sides[falling[used] ^ bound, form.columns[used]] = True

    def add(self, kind: str, form: Linear, size: int = 1, exponent: float = 0.0) -> slice:
        rows = slice(self.height, self.height + len(form))
        if len(form):
            self._parts.append(self.use(form))
            self._cones.append(Cones(kind, rows, size, exponent, self.label))
            self.height = rows.stop
        return rows

    def conic(self, cost: Linear, scales: Array) -> tuple[Conic, Array, Array]:
        """Return the program, the coordinates that its first variables move, and its rows' units.

        The coordinates are in units of `scales`. The units end with the cost's.
        """
        program, n = self.state.program, len(scales)
        form, expansion = Linear.stack([*self._parts, cost]), self._expansion()
        columns = np.concatenate(
            [scales, self.scales[n:], self.scales, np.ones(self._width - 2 * program.size)]
        )
        terms = expansion[form.columns]
        values = terms.values * form.values[terms.rows] * columns[terms.columns]
        turned = Linear(terms.columns, form.rows[terms.rows], values, columns).compact()
        at, values, present = (
            turned.columns,
            turned.values,
            np.bincount(turned.rows, minlength=self._width) > 0,
        )
        places = (np.cumsum(present) - 1)[turned.rows]
        units = np.abs(form.constant)
        units[-1] = 0
        np.maximum.at(units, at, np.abs(values))
        for block in self._cones:
            if block.kind not in ("zero", "nonneg"):
                units[block.rows] = 1
        units[units == 0] = 1
        values, width, last = values / units[at], int(present.sum()), at == self.height
        found = Conic(
            cost=np.bincount(places[last], values[last], width) + 0.0,
            proximal=np.zeros(width),
            matrix=sparse.csc_array(
                (values[~last], at[~last], np.searchsorted(places[~last], np.arange(width + 1))),
                shape=(self.height, width),
            ),
            offset=(form.constant / units)[:-1],
            cones=tuple(self._cones),
        )
        return found, np.flatnonzero(present[:n]), units

    def _expansion(self) -> Linear:
        """Return the rows' bounds, and then the variables themselves, in the variables."""
        program = self.state.program
        if program not in _EXPANSIONS or len(_EXPANSIONS[program]) < self._first + self._width:
            form, width = program.rows, 2 * self._width
            twin = np.where(form.columns < program.layout.size, 0, program.size)
            bounds = [
                Linear(
                    form.rows,
                    form.columns + twin * (side * form.values < 0),
                    form.values,
                    form.constant,
                )
                for side in (1, -1)
            ]
            _EXPANSIONS[program] = Linear.stack([*bounds, Linear.at(np.arange(width))])
        return _EXPANSIONS[program]
