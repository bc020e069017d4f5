"""Natural scales at a point, which follow the user's units exactly, and violations beside them.

An entry's *reach* is the least move that changes some row that holds it by that row's own size.
So an entry at 0 still has a scale: a power at 0 W takes it from the noise that it is added to,
or from the budget. Reaches go down the tree, and then *steps* come up: how far each operation's
output moves when the variables move by their scales.
"""

from collections.abc import Callable
from functools import cached_property
from math import isqrt

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.prototype.symbolic.layout import Layout
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Condition, Program

_PASSES = 8
_NARROWEST = 1e-4
"""A box narrows a coordinate's scale, but to no less than this share of its value."""
_ROUNDING = 1e-6
"""Terms that cancel leave a row at least this share of their size."""
_EXACT_ROUNDING = 1e-8
"""The same for the terms of whole numbers, which no solver's tolerance blurs."""


class State:
    """A program at the coordinates `x`.

    Parameters
    ----------
    typical
        The scales of coordinates about which the program says nothing; 0 where unknown.
    widen
        From 0 to 1, how far to go from the least reach to the greatest.
    given
        Returns the coordinates' scales at a point, in place of those of the program.
    """

    def __init__(
        self,
        program: Program,
        x: Array,
        typical: Array | None = None,
        widen: float = 0.0,
        given: Callable[[Array], Array] | None = None,
    ) -> None:
        self.given = given
        self.program, self.x, self.typical, self.widen = program, x, typical, widen
        self.tape, self.rows = program.evaluate(x)
        self.defined = np.isfinite(self.rows)
        self.value = float(self.rows[program.objective])
        if not self.defined.all():
            self.tape, self.rows = program.evaluate(x, finite=True)

    def moved(self, x: Array) -> "State":
        """Return the same program at other coordinates, held to its box."""
        low, high = self.program.box
        return State(
            self.program, np.minimum(np.maximum(x, low), high), self.typical, given=self.given
        )

    def rounded(self) -> "State":
        """Return the nearest point in the box whose integer coordinates are whole."""
        return self.moved(np.where(self.program.layout.whole, self.x.round(), self.x))

    @cached_property
    def scales(self) -> Array:
        """The scale of each entry of the tape."""
        with np.errstate(all="ignore"):
            scales = self._scales(np.minimum)
            if self.widen:
                scales = scales * np.maximum(self._scales(np.maximum) / scales, 1) ** self.widen
            return scales

    @cached_property
    def steps(self) -> Array:
        """How far each row moves when the tape moves by its scales."""
        return self.program.rows.spread(self.scales)

    @cached_property
    def yardstick(self) -> float:
        """What a change of the objective is relative to: its value, but for an offset or a 0."""
        step = float(self.steps[self.program.objective])
        value = abs(self.rows[self.program.objective])
        return float(np.clip(value, 1e-2 * step, max(step, _ROUNDING * value))) or 1.0

    @cached_property
    def sizes(self) -> Array:
        """By row, what a violation is relative to: its terms at the point, or else its step."""
        form, held = self.program.rows, self.program.layout.whole & (self.x == self.x.round())
        terms = form.spread(np.abs(self.tape)) + np.abs(form.constant)
        sizes = self._moving(self.scales) + np.abs(self.rows)
        sizes = np.where(form.constant == 0, sizes, np.clip(sizes, _ROUNDING * terms, terms))
        if held.any():  # whole numbers are exact: x ≤ M·b at b = 0 is x ≤ 0, whatever M is
            with np.errstate(all="ignore"):
                scales = self._rise(np.where(held, 0, self.scales[: len(held)]), self.scales)
            rest = self._moving(np.minimum(self.scales, scales))
            exact = np.maximum(rest + np.abs(self.rows), _EXACT_ROUNDING * terms)
            sizes = np.where(rest > 0, np.minimum(sizes, exact), sizes)
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def excess(self) -> Array:
        """By row, how far it is from holding; 0 for the rows of a matrix."""
        excess = np.zeros(len(self.rows))
        under, equal = self.program.where("<="), self.program.where("==")
        excess[under], excess[equal] = np.maximum(self.rows[under], 0), np.abs(self.rows[equal])
        return excess

    @cached_property
    def violations(self) -> dict[str, float]:
        """Each condition's worst violation, with each row beside its own size."""
        return {c.label: self._violation(c, self.excess) for c in self.program.conditions}

    @property
    def violation(self) -> float:
        """The worst violation; infinite where the objective is undefined."""
        return max(self.violations.values(), default=0.0) if np.isfinite(self.value) else np.inf

    def violation_without(self, rows: Array) -> float:
        """Return the worst violation but for these rows."""
        excess = self.excess.copy()
        excess[rows] = 0
        return max((self._violation(c, excess) for c in self.program.conditions), default=0.0)

    def roots(self, rows: slice) -> Array:
        """Return the scales r that bring a matrix's entries to one size, as M / (r rᵀ)."""
        return np.sqrt(self.sizes[rows][:: isqrt(rows.stop - rows.start) + 1])

    def _moving(self, scales: Array) -> Array:
        """Return, by row, the size of the terms that move by these scales."""
        form = self.program.rows
        largest = np.zeros(len(form))
        np.maximum.at(largest, form.rows, np.abs(form.values) * scales[form.columns])
        return np.maximum(form.spread(np.minimum(np.abs(self.tape), scales)), largest)

    def _violation(self, condition: Condition, excess: Array) -> float:
        rows = condition.rows
        if not self.defined[rows].all():
            return np.inf
        if condition.relation == "psd":
            roots = self.roots(rows)
            unit = self.rows[rows].reshape(len(roots), -1) / np.outer(roots, roots)
            return max(0.0, -float(np.linalg.eigvalsh(unit)[0]))
        if not excess[rows].any():
            return 0.0
        sizes = self.sizes[rows]
        if condition.complex:
            sizes = np.tile(sizes.reshape(2, -1).max(axis=0), 2)
        return float((excess[rows] / sizes).max())

    def _scales(self, pick: np.ufunc) -> Array:
        """Take reaches from the rows with a constant, and then pass them on through the rest."""
        program, n = self.program, len(self.x)
        values = np.abs(self.tape)
        reach, sizes, known = np.full(program.size, np.nan), values, -1
        for round_ in range(_PASSES):
            self._reach(reach, sizes, np.fmin if pick is np.minimum else np.fmax, round_ == 0)
            own = self._boxed(np.fmax(values[:n], reach[:n]))
            before, known = known, int(np.isfinite(reach[:n]).sum())
            if known in (n, before) or self.given is not None:
                break
            sizes = np.maximum(values, self._rise(own, reach))
        if self.given is not None:
            own = self.given(self.x)
        elif known < n:
            width = program.box[1] - program.box[0]
            guess = np.zeros(n) if self.typical is None else self.typical
            guess = np.where(guess > 0, guess, np.where(np.isfinite(width), width, 0))
            own = self._boxed(np.where(np.isfinite(reach[:n]), own, np.maximum(own, guess)))
        scales = self._rise(np.where(own > 0, own, 1.0), reach)
        return np.where(scales > 0, scales, np.where(values > 0, values, 1.0))

    def _boxed(self, scales: Array) -> Array:
        low, high = self.program.box
        scales = np.maximum(scales, scales[self.program.layout.partner])
        room = np.maximum(
            np.maximum(high, self.x) - np.minimum(low, self.x), _NARROWEST * np.abs(self.x)
        )
        return np.where(room > 0, np.minimum(scales, room), scales)

    def _reach(self, reach: Array, values: Array, pick: np.ufunc, anchored: bool) -> None:
        program, top = self.program, self.program.top
        sizes = top.spread(values) + np.abs(top.constant)
        for c in program.conditions:
            if c.relation == "psd":
                rows = slice(c.rows.start - program.objective, c.rows.stop - program.objective)
                roots = np.sqrt(sizes[rows][:: isqrt(rows.stop - rows.start) + 1])
                sizes[rows] = np.maximum(sizes[rows], np.outer(roots, roots).ravel())
        _offer(reach, top, np.where(program.informative[int(anchored)], sizes, 0), pick)
        for node in reversed(program.nodes):
            own = node.form.spread(values) + np.abs(node.form.constant)
            size = np.maximum(values[node.out], reach[node.out])[:, None]
            asked = np.empty(len(own))
            demands = node.operation.demand(size, node.split(self.rows[node.rows]))
            for part, demand in zip(node.split(asked), demands, strict=True):
                part[:] = demand
            usable = (node.form.constant != 0) | (asked > 0)
            if not anchored:
                usable |= np.bincount(node.form.rows, minlength=len(own)) > 1
            _offer(reach, node.form, np.where(usable, np.fmax(own, asked), 0), pick)

    def _rise(self, own: Array, reach: Array) -> Array:
        scales = np.zeros(self.program.size)
        scales[: len(own)] = own
        for node in self.program.nodes:
            operation, out = node.operation, node.out
            step = operation.step(
                node.split(self.rows[node.rows]), node.split(node.form.spread(scales))
            )
            step = np.where(np.isfinite(step), step, 0)
            needed = np.fmin(np.maximum(np.abs(self.tape[out]), reach[out]), step)
            scales[out] = np.maximum(needed, operation.zoom * step)
        return scales


def _offer(reach: Array, form: Linear, sizes: Array, pick: np.ufunc) -> None:
    moves = sizes[form.rows] / np.abs(form.values)
    usable = (moves > 0) & (moves < np.inf)
    pick.at(reach, form.columns[usable], moves[usable])


def magnitudes(layout: Layout, point: Point) -> Array:
    """Return, by coordinate, the size of its entry, or of its variable where that entry is 0."""
    sizes = np.zeros(layout.size)
    for v in layout:
        if v.name in point:
            entries = np.abs(np.ravel(point[v.name]))
            sizes[v.form.columns] = np.where(entries > 0, entries, entries.max(initial=0))[
                v.form.rows
            ]
    return sizes
