"""Operations on their convex side, kept whole: the cones of each, normalised at the point.

Each function keeps `t` above a convex operation of the operands, or below a concave one.
"""

from collections.abc import Callable
from itertools import product
from math import isqrt
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.foreign import Foreign, Template, template
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.sketch import Operand, Sketch

_FLAT = 1e-3
"""An exponential cone cannot resolve a logarithm whose argument moves by less than this share."""
LOG_DET = Foreign(
    cp.log_det,
    lambda x: cp.log_det((lambda m: (m + m.T) / 2)(cp.reshape(x, (isqrt(x.size),) * 2, order="C"))),
    (),
)
_WHITENED = 24
"""Up to this order a log-determinant's argument is whitened; beyond, only its diagonal is."""


def scale(s: Sketch, t: Linear) -> Array:
    """Return the scale of outputs."""
    return s.scales[(t.columns - 2 * len(s.state.rows)) % len(s.scales)]


def repeated(t: Linear, a: Operand) -> Linear:
    """Return each output once for each of its argument's entries."""
    return t[np.repeat(np.arange(len(t)), len(a) // len(t))]


def within_domain(s: Sketch, a: Operand) -> None:
    """Keep an argument from going negative, where its range does not."""
    if (doubtful := (a.least < 0) & (a.step > 0)).any():
        s.nonneg(a.below[doubtful])


def _log(s: Sketch, f: op.Log, t: Linear, a: Operand) -> None:
    unit = a.unit
    ratio, rise, flat = a.below / unit, t - np.log(unit), a.step < _FLAT * unit
    if not flat.all():
        s.exponential(rise[~flat], 1, ratio[~flat])
    if flat.any():  # log r ≥ 1 - 1/r, which is within (r - 1)²/2 of it
        size, change = (a.step / unit)[flat], ratio[flat] - 1
        s.rotated((change - rise[flat]) / size, ratio[flat], change / np.sqrt(size))


def _exp(s: Sketch, f: op.Exp, t: Linear, a: Operand) -> None:
    unit = np.maximum(t.constant, scale(s, t))
    s.exponential(a.above - np.log(unit), 1, t / unit)


def _power(s: Sketch, f: op.Power, t: Linear, a: Operand) -> None:
    if f.p == 2:  # in the change, which may be small beside the value
        base = a.magnitude()
        here, unit = np.where(a.affine, a.value, base.constant), np.minimum(a.step**2, scale(s, t))
        change = base - here
        s.rotated((t - here**2 - change * (2 * here)) / unit, 1, change / np.sqrt(unit))
    elif f.p > 1:
        unit = np.maximum(np.abs(a.value), scale(s, t) ** (1 / f.p))
        s.mean(t / unit**f.p, 1, (a.magnitude() if f.even else a.above) / unit, 1 / f.p)
        if not f.even:
            within_domain(s, a)
    elif f.p > 0:
        unit = np.maximum(a.value, a.step)
        s.mean(a.below / unit, 1, t / unit**f.p, f.p)
    else:
        s.mean(t / a.unit**f.p, a.below / a.unit, 1, 1 / (1 - f.p))


def _max(s: Sketch, f: op.Max, t: Linear, a: Operand) -> None:
    s.nonneg(repeated(t, a) - a.above)


def _norm(s: Sketch, f: op.Norm, t: Linear, a: Operand) -> None:
    unit = np.maximum(t.constant, scale(s, t))
    s.norm(t / unit, a.magnitude() / np.repeat(unit, len(a) // len(t)))


def _log_sum_exp(s: Sketch, f: op.LogSumExp, t: Linear, a: Operand) -> None:
    shares = s.fresh(len(a))
    s.exponential(a.above - repeated(t, a), 1, shares)
    s.nonneg(1 - shares.summed(len(a) // len(t)))


def _relative_entropy(s: Sketch, f: op.RelativeEntropy, t: Linear, a: Operand, b: Operand) -> None:
    top, bottom = (np.maximum(x.unit, x.step) for x in (a, b))
    for end in ends(a):
        s.exponential((end * np.log(top / bottom) - t) / top, end / top, b.below / bottom)


def _squares_over(s: Sketch, f: op.SquaresOver, t: Linear, a: Operand, b: Operand) -> None:
    unit, bottom = np.maximum(t.constant, scale(s, t)), np.maximum(b.unit, b.step)
    s.rotated(
        t / unit,
        b.below / bottom,
        a.magnitude() / np.repeat(np.sqrt(unit * bottom), len(a) // len(t)),
    )


def _mean(s: Sketch, f: op.Mean, t: Linear, a: Operand, b: Operand) -> None:
    x, y = (np.maximum(x.unit, x.step) for x in (a, b))
    s.mean(a.below / x, b.below / y, t / (x**f.weight * y ** (1 - f.weight)), f.weight)


def _log_det(s: Sketch, f: op.LogDet, t: Linear, a: Operand) -> None:
    """Use log det A = log det(W A Wᵀ) - 2 log det W, with W such that the first is near 0."""
    size = len(a) // len(t)
    order, cones = isqrt(size), conic_form(LOG_DET, (size,), -1)
    for k in range(len(t)):
        part = a[np.arange(k * size, (k + 1) * size)]
        roots = np.sqrt(part.unit[:: order + 1])
        values, vectors = np.linalg.eigh(part.value.reshape(order, order) / np.outer(roots, roots))
        if order > _WHITENED or values[0] < 1e-12:
            values, vectors = np.ones(order), np.eye(order)
        white = (vectors / np.sqrt(values)).T / roots
        both = sparse.kron(sparse.csr_array(white), sparse.csr_array(white), "coo")
        matrix = part.matrix(roots, -1).mapped(both.row.astype(np.intp), both.col, both.data, size)
        s.splice(cones, t[np.array([k])] - np.log(values).sum() - 2 * np.log(roots).sum(), matrix)


def _foreign(s: Sketch, f: Foreign, t: Linear, *operands: Operand) -> None:
    if f.elementwise:
        for corner in product(*map(ends, operands)):
            s.splice(conic_form(f, (len(t),) * len(operands), f.curvature), t, *corner)
        return
    for k in range(len(t)):
        parts = [a[np.arange(k * w, (k + 1) * w)] for a, w in zip(operands, f.widths, strict=True)]
        output, arguments = t[np.array([k])], list[Linear]()
        units, factor = f.normalisers([np.maximum(np.abs(a.value), a.step) for a in parts])
        for index, (a, unit) in enumerate(zip(parts, units, strict=True)):
            argument, doubt = _argument(f, index, a)
            output, arguments = output - doubt, [*arguments, argument / unit]
        s.splice(conic_form(f, f.widths, f.curvature), output / factor, *arguments)


def _argument(f: Foreign, index: int, a: Operand) -> tuple[Linear, Any]:
    """Return a stand-in for an argument that errs on the safe side, and any further margin."""
    if a.affine.all():
        return a.above, 0.0
    if f.kind in (cp.lambda_max, cp.lambda_sum_largest, cp.tr_inv):
        return a.matrix(np.ones(isqrt(len(a))), -1 if f.kind is cp.tr_inv else 1), 0.0
    if f.kind in (cp.sigma_max, cp.normNuc):  # each is at most the sum of the entries' sizes
        return (a.above + a.below) / 2, ((a.above - a.below) / 2).summed(len(a))
    if isinstance(f.sample, cp.Pnorm) and f.curvature > 0:
        return a.magnitude(), 0.0
    if f.sample.is_incr(index) or f.sample.is_decr(index):
        return a.toward(f.curvature * (1 if f.sample.is_incr(index) else -1)), 0.0
    raise Unsupported("has no rule for an argument that is not affine")


def ends(a: Operand) -> list[Linear]:
    """Return an argument's bounds. A convex function of it is at most its greater value at them."""
    return [a.above] if a.affine.all() else [a.above, a.below]


def conic_form(f: Foreign, sizes: tuple[int, ...], side: int) -> Template:
    """Return the cones of an atom whose arguments have these sizes, compiled once."""
    if sizes not in f.templates:
        try:
            f.templates[sizes] = template(f.make, sizes, side)
        except (cp.error.DCPError, NotImplementedError):
            raise Unsupported("has no conic form") from None
    return f.templates[sizes]


KEPT: dict[type, Callable[..., None]] = {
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
