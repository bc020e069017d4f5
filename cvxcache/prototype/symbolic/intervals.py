"""The bounds on the variables that the constraints imply, by interval propagation."""

from math import isqrt

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Program

_ROUNDS = 6
_MARGIN = 1e-12
"""What a derived bound gives up to rounding, beside the terms that it was derived from."""


@np.errstate(all="ignore")
def implied_ranges(program: Program, rounds: int = _ROUNDS) -> tuple[Array, Array]:
    """Return a range for each entry of the tape, which holds at every feasible point.

    Where the constraints contradict each other, a range may be empty.
    """
    low, high, top = program.low.copy(), program.high.copy(), program.top
    whole = np.flatnonzero(program.layout.whole)
    for _ in range(rounds):
        before = low.copy(), high.copy()
        _narrow(top, *_required(program, top.interval(low, high)[1]), low, high)
        for node in reversed(program.nodes):
            least, most = (np.full(len(node.form), end) for end in (-np.inf, np.inf))
            if first := node.operation.preimage(low[node.out, None], high[node.out, None]):
                node.split(least)[0][:], node.split(most)[0][:] = first
            for k in node.operation.positive:
                node.split(least)[k][:] = np.fmax(node.split(least)[k], 0)
            _narrow(
                node.form, least - _MARGIN * np.abs(least), most + _MARGIN * np.abs(most), low, high
            )
        low[whole], high[whole] = np.ceil(low[whole] - 1e-9), np.floor(high[whole] + 1e-9)
        for node in program.nodes:
            least, most = node.operation.interval(*map(node.split, node.form.interval(low, high)))
            low[node.out] = np.fmax(low[node.out], least - _MARGIN * np.abs(least))
            high[node.out] = np.fmin(high[node.out], most + _MARGIN * np.abs(most))
        if (low > high).any() or ((before[0] == low).all() and (before[1] == high).all()):
            break
    return low, high


def implied_box(program: Program, rounds: int = _ROUNDS) -> tuple[Array, Array]:
    """Return the variables' implied ranges, or their declared ones if the constraints conflict."""
    low, high = implied_ranges(program, rounds)
    size = program.layout.size
    return program.box if (low > high).any() else (low[:size], high[:size])


def _required(program: Program, reachable: Array) -> tuple[Array, Array]:
    """Return the range that the conditions allow each top row."""
    first, count = program.objective, len(program.top)
    least, most = np.full(count, -np.inf), np.full(count, np.inf)
    most[program.where("<=") - first] = 0
    least[program.where("==") - first] = most[program.where("==") - first] = 0
    for condition in program.conditions:
        if condition.relation == "psd":
            rows = np.arange(condition.rows.start, condition.rows.stop) - first
            diagonal = rows[:: isqrt(len(rows)) + 1]
            roots = np.sqrt(np.maximum(reachable[diagonal], 0)) * (1 + _MARGIN)
            most[rows] = np.fmin(np.outer(roots, roots).ravel(), np.inf)
            least[rows] = -most[rows]
            least[diagonal] = 0
    return least, most


def _narrow(form: Linear, least: Array, most: Array, low: Array, high: Array) -> None:
    """Tighten the columns' ranges, given that the form lies between `least` and `most`."""
    rows, columns, count = form.rows, form.columns, len(form)
    alone = np.bincount(rows, minlength=count)[rows] == 1
    for values, room in (
        (form.values, most - form.constant),
        (-form.values, form.constant - least),
    ):
        terms = values * np.where(values > 0, low[columns], high[columns])
        endless = ~np.isfinite(terms)
        terms[endless] = 0
        others = np.bincount(rows, terms, count)[rows] - terms
        sizes = np.bincount(rows, np.abs(terms), count)[rows]
        margin = np.where(alone, 0, _MARGIN * (sizes + np.abs(room[rows])))
        limit = (room[rows] - others + margin) / values
        known = (np.bincount(rows, endless, count)[rows] == endless) & np.isfinite(limit)
        np.minimum.at(high, columns[known & (values > 0)], limit[known & (values > 0)])
        np.maximum.at(low, columns[known & (values < 0)], limit[known & (values < 0)])
