"""The side of each operation that is not convex, from the ranges of its arguments.

Each rule keeps `t` from falling (side 1) or from rising (side -1), and returns its own name.
An inequality that needs an infinite end is left out.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.relaxation.hulls import each
from cvxcache.prototype.relaxation.lifting import Lifting, Span, finite
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.foreign import Foreign
from cvxcache.prototype.symbolic.linear import Linear

_ROUNDING = 2e-15
"""What each inequality gives up, beside the terms of its constant."""
_MOST_CORNERS = 64


def envelope(s: Lifting, f: op.Operation, side: int, t: Span, *arguments: Span) -> str:
    """Apply the rule of an operation. The name is empty if it has none."""
    return _RULES.get(type(f), _secants)(s, f, side, t, *arguments)


def mccormick(s: Lifting, side: Array | int, t: Linear, a: Span, b: Span) -> None:
    """Hold t = a·b by the signs of (a - its end)(b - its end)."""
    for x, same, other in ((a.low, b.low, b.high), (a.high, b.high, b.low)):
        y = np.where(side > 0, same, other)
        terms = np.abs(x * y) + np.abs(x * b.form.constant) + np.abs(y * a.form.constant)
        s.nonneg((t - b.form * x - a.form * y + x * y) * side + _ROUNDING * terms)


def chord(a: Span) -> Linear:
    """Return the secant of a², which is above it."""
    terms = np.abs(a.low * a.high) + np.abs(a.form.constant * (a.low + a.high))
    return a.form * (a.low + a.high) - a.low * a.high + _ROUNDING * terms


def root_below(s: Lifting, t: Span, squares: Linear) -> None:
    """Keep t at or below the square root of `squares`."""
    t, squares = t[known := finite(squares)], squares[known]
    if len(t):
        s.rotated(squares / t.size**2, 1, t.form / t.size)


def _product(s: Lifting, f: op.Product, side: int, t: Span, a: Span, b: Span) -> str:
    mccormick(s, side, t.form, a, b)
    return "McCormick envelope"


def _ratio(s: Lifting, f: op.Ratio, side: int, t: Span, a: Span, b: Span) -> str:
    """Hold a = t·b. From below, add the cone of Zamora and Grossmann."""
    for turn, covered in ((-1, b.high > 0), (1, b.low < 0)):
        mccormick(s, side * turn, a.form[covered], t[covered], b[covered])
    if side > 0 and (k := (a.low >= 0) & (b.low >= 0) & (a.high > 0) & (a.high < np.inf)).any():
        t, a, b = t[k], a[k], b[k]
        root = (a.form + np.sqrt(a.low * a.high)) / (np.sqrt(a.low) + np.sqrt(a.high))
        s.rotated(t.form / t.size, b.form / b.size, root / np.sqrt(t.size * b.size))
    return "McCormick envelope"


def _norm(s: Lifting, f: op.Norm, side: int, t: Span, a: Span) -> str:
    root_below(s, t, chord(a).summed(len(a) // len(t)))
    return _secants(s, f, side, t, a) or "secants"


def _squares_over(s: Lifting, f: op.SquaresOver, side: int, t: Span, a: Span, b: Span) -> str:
    mccormick(s, 1, chord(a).summed(len(a) // len(t)), t, b)
    return "secants and McCormick envelope"


def _greatest(s: Lifting, f: op.Max | op.LogSumExp, side: int, t: Span, a: Span) -> str:
    """Both move with a common shift of their arguments, so two arguments act as one difference."""
    width = len(a) // len(t)
    if width == 2:
        first = a.form[np.arange(0, len(a), 2)]
        gap = s.span(a.form[np.arange(1, len(a), 2)] - first)
        _planes(s, lambda d: f.value(np.hstack([0 * d, d])), side, t.form - first, gap)
    elif isinstance(f, op.Max):
        least = each(t, a).low
        share = np.clip((a.high - least) / (a.high - a.low), 0, 1)
        excess = (a.form - a.low) * np.where(a.high > least, share, 0) + np.maximum(
            a.low - least, 0
        )
        s.nonneg(excess.summed(width) + t.low + _ROUNDING * np.abs(t.low) - t.form)
    else:
        top = each(t, a).high
        ends = np.exp(a.low - top), np.exp(a.high - top)
        slope = np.where(a.high > a.low, (ends[1] - ends[0]) / (a.high - a.low), 0)
        total = ((a.form - a.low) * slope + ends[0] + _ROUNDING).summed(width)
        if (known := finite(total)).any():
            s.exponential((t.form - t.high)[known], 1, total[known])
    _secants(s, f, side, t, a)
    return "secants"


def _secants(s: Lifting, f: op.Operation, side: int, t: Span, *arguments: Span) -> str:
    widths = [len(a) // len(t) for a in arguments]
    if not f.curvature or 2 ** sum(widths) > _MOST_CORNERS or not _on_a_box(f):
        return ""
    ends = [
        np.hstack([getattr(a, end).reshape(len(t), -1) for a in arguments]).ravel()
        for end in ("low", "high")
    ]
    woven = s.span(Linear.weave([a.form for a in arguments], len(t)), (ends[0], ends[1]))
    cuts = np.cumsum(widths)[:-1]
    _planes(s, lambda x: f.value(*np.split(x, cuts, axis=1)), side, t.form, woven)
    return "secant" if sum(widths) == 1 else "secants"


def _on_a_box(f: op.Operation) -> bool:
    """Tell whether the curvature holds on a whole box, and not just on a cone of matrices."""
    return not (f.sample.domain if isinstance(f, Foreign) else isinstance(f, op.LogDet))


def _planes(s: Lifting, f: Callable[[Array], Array], side: int, t: Linear, a: Span) -> None:
    """A plane that is above a convex function at a box's corners is above it on the whole box."""
    low, high = a.low.reshape(len(t), -1), a.high.reshape(len(t), -1)
    width = low.shape[1]
    corners = np.array(list(product((False, True), repeat=width)))
    points = np.where(corners[:, None], high, low)
    values, bits = np.array([f(x) for x in points]), 1 << np.arange(width)[::-1]
    for k in {1: [0], 2: range(4)}.get(width, [0, len(corners) - 1]):
        rises = (values[k | bits] - values[k & ~bits]).T
        slopes = np.where(high > low, rises / (high - low), 0)
        level = side * (side * (values - ((points - low) * slopes).sum(axis=2))).min(axis=0)
        terms = np.abs(values).max(axis=0) + np.abs(slopes * low).sum(axis=1)
        plane = ((a.form - a.low) * slopes.ravel()).summed(width) + level
        s.nonneg((t - plane) * side + _ROUNDING * terms)


_RULES: dict[type, Callable[..., str]] = {
    op.Product: _product,
    op.Ratio: _ratio,
    op.Norm: _norm,
    op.SquaresOver: _squares_over,
    op.Max: _greatest,
    op.LogSumExp: _greatest,
}
