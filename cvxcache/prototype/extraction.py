"""The bounds and the sparse rows that a user's linear constraints stand for."""

from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcache.core.fields import Array
from cvxcache.core.problem import Point
from cvxcache.prototype import parts
from cvxcache.prototype.narrowing import Added
from cvxcache.prototype.parts import Part
from cvxcache.prototype.symbolic.lowering import lower as lowered


def is_linear(constraint: Any, named: Mapping[str, cp.Expression]) -> bool:
    """Tell whether a constraint compares affine functions of the real named variables alone."""
    own = {id(variable) for variable in named.values() if variable.is_real()}
    return (
        parts.is_comparison(constraint)
        and constraint.expr.is_affine()
        and all(id(variable) in own for variable in constraint.variables())
        and all(leaf.is_real() for leaf in (*constraint.constants(), *constraint.parameters()))
    )


def extract(constraints: Mapping[str, Part], typical: Point, without: Iterable[str] = ()) -> Added:
    """Return the linear ones among `constraints`. `typical` gives the shapes and usual sizes."""
    named = parts.variables(typical)
    stated = {label: part(named) for label, part in constraints.items()}
    linear = {label: c for label, c in stated.items() if is_linear(c, named) and c.variables()}
    real = {name: cp.Variable(x.shape) if x.is_complex() else x for name, x in named.items()}
    matrix, limits, equal = _rows(linear, real)

    entries = np.diff(matrix.indptr)
    single = entries == 1
    entry, factor = (of[matrix.indptr[:-1][single]] for of in (matrix.indices, matrix.data))
    level, fixed = limits[single] / factor, equal[single]
    lower, upper = np.full(matrix.shape[1], -np.inf), np.full(matrix.shape[1], np.inf)
    np.maximum.at(lower, entry[fixed | (factor < 0)], level[fixed | (factor < 0)])
    np.minimum.at(upper, entry[fixed | (factor > 0)], level[fixed | (factor > 0)])

    several = entries > 1
    matrix = matrix[several]
    counts = [np.size(x) for x in typical.values()]
    usual = np.repeat([np.max(np.abs(x), initial=0) or 1.0 for x in typical.values()], counts)
    size = np.maximum.reduceat(np.abs(matrix.data) * usual[matrix.indices], matrix.indptr[:-1])
    matrix.data /= np.repeat(size, entries[several])
    spans = {
        name: slice(end - count, end)
        for name, end, count in zip(typical, np.cumsum(counts), counts, strict=True)
    }
    return Added(
        lower={name: lower[span].reshape(named[name].shape) for name, span in spans.items()},
        upper={name: upper[span].reshape(named[name].shape) for name, span in spans.items()},
        rows={name: matrix[:, span] for name, span in spans.items()},
        limits=limits[several] / size,
        equal=equal[several],
        labels=tuple(linear),
        without=frozenset(without),
    )


def _rows(
    constraints: Mapping[str, cp.Constraint], named: Mapping[str, cp.Variable]
) -> tuple[sparse.csr_array, Array, Array]:
    """Return A, b and the equalities of A x ≤ b, where x joins the ravelled variables."""
    program = lowered("min", {}, constraints, named)
    rows = program.top[np.arange(1, len(program.top))]
    matrix = rows.matrix(program.layout.size)
    matrix.eliminate_zeros()
    equal = np.zeros(len(program.rows), bool)
    for condition in program.conditions:
        equal[condition.rows] = condition.relation == "=="
    return matrix, -rows.constant, equal[program.objective + 1 :]
