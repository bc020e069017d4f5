"""The convex side of each operation, exactly: `t` is above a convex one, or below a concave one.

A surrogate may shrink such a set to suit the solver. A relaxation must not, so these are its own.
"""

from collections.abc import Callable
from math import isqrt

import numpy as np

from cvxcache.prototype.relaxation.lifting import Lifting, Span
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.foreign import Foreign
from cvxcache.prototype.symbolic.kept import LOG_DET, conic_form
from cvxcache.prototype.symbolic.linear import Linear

_FLAT = 1e-3
"""Where an argument moves by less than this share, a cone cannot resolve it, but a tangent can."""


def each(t: Span, a: Span) -> Span:
    """Return each output once for each of its argument's entries."""
    return t[np.repeat(np.arange(len(t)), len(a) // len(t))]


def _log(s: Lifting, f: op.Log, t: Span, a: Span) -> None:
    rise, ratio = t.form - np.log(a.unit), a.form / a.unit
    s.exponential(rise, 1, ratio)
    s.nonneg((ratio - 1 - rise + 1e-15)[a.step < _FLAT * a.unit])


def _exp(s: Lifting, f: op.Exp, t: Span, a: Span) -> None:
    s.exponential(a.form - np.log(t.size), 1, t.form / t.size)


def _power(s: Lifting, f: op.Power, t: Span, a: Span) -> None:
    if f.p == 2:  # in the change, which may be small beside the value
        change, unit = a.form - a.value, np.where(a.step > 0, np.minimum(a.step**2, t.step), 1)
        rest = t.form - a.value**2 * (1 - 1e-15) - change * (2 * a.value)
        s.rotated(rest / unit, 1, change / np.sqrt(unit))
    elif f.p > 1:
        s.mean(t.form / t.size, 1, a.form / t.size ** (1 / f.p), 1 / f.p)
    elif f.p > 0:
        s.mean(a.form / a.size, 1, t.form / a.size**f.p, f.p)
    else:
        s.mean(t.form / a.unit**f.p, a.form / a.unit, 1, 1 / (1 - f.p))


def _max(s: Lifting, f: op.Max, t: Span, a: Span) -> None:
    s.nonneg(each(t, a).form - a.form)


def _norm(s: Lifting, f: op.Norm, t: Span, a: Span) -> None:
    s.norm(t.form / t.size, a.form / each(t, a).size)


def _log_sum_exp(s: Lifting, f: op.LogSumExp, t: Span, a: Span) -> None:
    shares = s.fresh(len(a), 0, 1)
    s.exponential(a.form - each(t, a).form, 1, shares)
    s.nonneg(1 - shares.summed(len(a) // len(t)))


def _relative_entropy(s: Lifting, f: op.RelativeEntropy, t: Span, a: Span, b: Span) -> None:
    rest = a.form * np.log(a.size / b.size) - t.form
    s.exponential(rest / a.size, a.form / a.size, b.form / b.size)


def _squares_over(s: Lifting, f: op.SquaresOver, t: Span, a: Span, b: Span) -> None:
    roots = np.sqrt(each(t, a).size * each(b, a).size)
    s.rotated(t.form / t.size, b.form / b.size, a.form / roots)


def _mean(s: Lifting, f: op.Mean, t: Span, a: Span, b: Span) -> None:
    unit = a.size**f.weight * b.size ** (1 - f.weight)
    s.mean(a.form / a.size, b.form / b.size, t.form / unit, f.weight)


def _log_det(s: Lifting, f: op.LogDet, t: Span, a: Span) -> None:
    size = len(a) // len(t)
    for k in range(len(t)):
        part = a[np.arange(k * size, (k + 1) * size)]
        roots = np.sqrt(part.unit[:: isqrt(size) + 1])
        output = t.form[np.array([k])] - 2 * np.log(roots).sum()
        s.splice(
            conic_form(LOG_DET, (size,), -1), output, part.form / np.outer(roots, roots).ravel()
        )


def _foreign(s: Lifting, f: Foreign, t: Span, *arguments: Span) -> None:
    if f.kind.__name__ == "quantum_rel_entr":
        raise Unsupported("has cones that only approximate it")
    if f.elementwise:
        cones = conic_form(f, (len(t),) * len(arguments), f.curvature)
        s.splice(cones, t.form, *(a.form for a in arguments))
        return
    for k in range(len(t)):
        parts = [a[np.arange(k * w, (k + 1) * w)] for a, w in zip(arguments, f.widths, strict=True)]
        units, factor = f.normalisers([a.size for a in parts])
        forms: list[Linear] = [a.form / unit for a, unit in zip(parts, units, strict=True)]
        s.splice(conic_form(f, f.widths, f.curvature), t.form[np.array([k])] / factor, *forms)


HULLS: dict[type, Callable[..., None]] = {
    op.Log: _log,
    op.Exp: _exp,
    op.Power: _power,
    op.Max: _max,
    op.Norm: _norm,
    op.LogSumExp: _log_sum_exp,
    op.RelativeEntropy: _relative_entropy,
    op.SquaresOver: _squares_over,
    op.Mean: _mean,
    op.LogDet: _log_det,
    Foreign: _foreign,
}
