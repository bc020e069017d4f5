"""Monomial condensation: the step that turns a complementary geometric program into a GP.

By the weighted arithmetic-geometric mean inequality, Σ u_i ≥ Π (u_i / w_i)^w_i for any weights
that sum to 1. With w the terms' shares at the current point, the two sides agree there to first
order. So a posynomial divisor may be replaced by the monomial, and every answer stays feasible.

In each function the terms of one posynomial lie along the first axis: shape (k,) is one
posynomial, and (k, n) is n of them. `terms0` holds the terms' values at the current point, and
a term whose value is 0 is dropped.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import special

from cvxcache.core import fields
from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array


def condensation_weights(terms0: Any) -> Array:
    """Return each term's share of its posynomial: the exponents of the monomial.

    Returns
    -------
    numpy.ndarray
        Of the shape of `terms0`, summing to 1 along the first axis.

    Examples
    --------
    >>> cc.blocks.condensation_weights([1.0, 3.0]).tolist()
    [0.25, 0.75]
    """
    values = fields.array("terms0", terms0, (None, None) if _is_table(terms0) else (None,), least=0)
    totals = values.sum(axis=0)
    if not np.all(totals > 0):
        raise InputError("terms0: each posynomial needs a positive term; keep one above a floor")
    return values / totals


def monomial_bound(terms: cp.Expression, terms0: Any) -> cp.Expression:
    """Return the monomial below the sum of the monomials `terms`, for use with `gp=True`.

    CVXPY builds it entry by entry. For hundreds of terms, `log_monomial_bound` is far faster.

    Returns
    -------
    cvxpy.Expression
        A monomial for each posynomial, equal to it where the terms are `terms0`.

    Examples
    --------
    >>> x = cp.Variable(2, pos=True, value=np.array([1.0, 4.0]))
    >>> round(float(cc.blocks.monomial_bound(x, [1.0, 1.0]).value), 6)  # 2√(xy) ≤ x + y
    4.0
    """
    weights = _matching("terms", terms, terms0)

    def product(column: cp.Expression, shares: Array) -> cp.Expression:
        powers = [cp.power(column[i], shares[i], approx=False) for i in np.flatnonzero(shares)]
        return np.exp(special.entr(shares).sum()) * cp.prod(cp.hstack(powers))

    if weights.ndim == 1:
        return product(terms, weights)
    return cp.hstack([product(terms[:, n], shares) for n, shares in enumerate(weights.T)])


def log_monomial_bound(log_terms: cp.Expression, terms0: Any) -> cp.Expression:
    """Return the logarithm of that monomial, which is affine in the logarithms of the terms.

    It is the tangent below log Σ exp(`log_terms`). A dropped term may have any finite logarithm.

    Returns
    -------
    cvxpy.Expression
        One entry for each posynomial.

    Examples
    --------
    >>> logs = cp.Variable(2, value=np.log([1.0, 4.0]))
    >>> round(float(np.exp(cc.blocks.log_monomial_bound(logs, [1.0, 1.0]).value)), 6)
    4.0
    """
    weights = _matching("log_terms", log_terms, terms0)
    return cp.sum(cp.multiply(weights, log_terms), axis=0) + special.entr(weights).sum(axis=0)


def _is_table(values: Any) -> bool:
    return np.asarray(values, dtype=object).ndim == 2


def _matching(name: str, terms: cp.Expression, terms0: Any) -> Array:
    if not isinstance(terms, cp.Expression):
        raise InputError(f"{name}: expected one CVXPY expression; join terms with cvxpy.hstack")
    weights = condensation_weights(terms0)
    if weights.shape != terms.shape:
        raise InputError(
            f"terms0: expected shape {terms.shape}, as {name} has; got {weights.shape}"
        )
    return weights
