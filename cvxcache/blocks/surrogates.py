"""Convex and concave surrogates, each tight to first order at the current point.

Arguments that end in `0` are values at the current point, as numbers or arrays.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxcache.core.errors import InputError


def tangent(x: cp.Expression, x0: Any, value0: Any, gradient0: Any) -> cp.Expression:
    """Return value0 + ⟨gradient0, x - x0⟩: below a convex function, above a concave one.

    Where `value0` has the shape of `x`, the function acts entry by entry, and so does this.

    Returns
    -------
    cvxpy.Expression
        Affine in `x`.

    Examples
    --------
    >>> x = cp.Variable(value=3.0)
    >>> float(cc.blocks.tangent(x, 1.0, 1.0, 2.0).value)  # of x² at 1
    5.0
    """
    change = cp.multiply(gradient0, x - x0)
    return value0 + (change if np.shape(value0) == x.shape else cp.sum(change))


def product_bound(x: cp.Expression, y: cp.Expression, x0: Any, y0: Any) -> cp.Expression:
    """Return (c x² + y²/c) / 2 with c = y0/x0: a convex upper bound on x·y, entry by entry.

    Each factor is affine, or convex and non-negative; `x0` and `y0` are positive.

    Returns
    -------
    cvxpy.Expression
        Equal to x·y wherever y/x = y0/x0.

    Examples
    --------
    >>> x, y = cp.Variable(value=1.0), cp.Variable(value=3.0)
    >>> float(cc.blocks.product_bound(x, y, 2.0, 2.0).value)
    5.0
    """
    c = _positive("y0", y0) / _positive("x0", x0)
    return (cp.multiply(c, cp.square(x)) + cp.multiply(1 / c, cp.square(y))) / 2


def ratio_bound(
    top: cp.Expression, bottom: cp.Expression, top0: Any, bottom0: Any
) -> cp.Expression:
    """Return 2y√top - y²·bottom with y = √top0 / bottom0: a concave lower bound on top/bottom.

    The top is concave and non-negative, the bottom convex and positive. This is the quadratic
    transform of Shen and Yu, "Fractional Programming for Communication Systems".

    Returns
    -------
    cvxpy.Expression
        Entry by entry, and equal to the ratio at `top0` and `bottom0`.

    Examples
    --------
    >>> top, bottom = cp.Variable(value=4.0), cp.Variable(value=2.0)
    >>> float(cc.blocks.ratio_bound(top, bottom, 4.0, 2.0).value)
    2.0
    """
    y = np.sqrt(_positive("top0", top0)) / _positive("bottom0", bottom0)
    return cp.multiply(2 * y, cp.sqrt(top)) - cp.multiply(y**2, bottom)


def proximal(x: cp.Expression, x0: Any, weight: float = 1.0) -> cp.Expression:
    """Return weight·‖x - x0‖²/2. With a weight above the curvature, it makes a tangent a bound.

    Returns
    -------
    cvxpy.Expression
        A convex scalar.

    Examples
    --------
    >>> x = cp.Variable(2, value=np.array([3.0, 4.0]))
    >>> float(cc.blocks.proximal(x, np.zeros(2), weight=2.0).value)
    25.0
    """
    return weight / 2 * cp.sum_squares(x - x0)


def _positive(name: str, value: Any) -> Any:
    if not np.all(np.asarray(value) > 0):
        raise InputError(
            f"{name}: must be positive for the bound to be tight; keep it above a floor"
        )
    return np.asarray(value, dtype=float)
