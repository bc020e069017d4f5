"""Arithmetic on a tape: products, ratios and logarithms, each in its most useful form."""

from collections.abc import Callable

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.tape import Tape


def by_case(*cases: tuple[Array, Callable[[Array], Linear]]) -> Linear:
    """Return, for each entry, what the first case that covers it gives for its indices."""
    left, parts, places = np.ones(len(cases[0][0]), dtype=bool), [], []
    for covered, make in cases:
        if (picks := np.flatnonzero(covered & left)).size:
            parts.append(make(picks))
            places.append(picks)
            left[picks] = False
    if len(parts) <= 1:
        return Linear.stack(parts)
    return Linear.stack(parts).gathered(np.concatenate(places), len(left))


def fixed(form: Linear) -> Array:
    """Return which entries are constants."""
    return np.bincount(form.compact().rows, minlength=len(form)) == 0


def product(tape: Tape, a: Linear, b: Linear) -> Linear:
    """Return a·b, entry by entry."""
    if a.is_constant or b.is_constant:
        return b * a.constant if a.is_constant else a * b.constant
    if a.is_complex or b.is_complex:
        (p, q), (r, s) = a.parts(), b.parts()
        real = product(tape, p, r) - product(tape, q, s)
        if (a.conj() - b).compact().is_constant and (a.conj().constant == b.constant).all():
            return real + 0j
        return real + (product(tape, p, s) + product(tape, q, r)) * 1j

    def equal(sign: int) -> Array:
        return fixed(a - b * sign) & (a.constant == sign * b.constant)

    return by_case(
        (fixed(a), lambda k: b[k] * a.constant[k]),
        (fixed(b), lambda k: a[k] * b.constant[k]),
        (equal(1), lambda k: power(tape, a[k], 2)),
        (equal(-1), lambda k: -power(tape, a[k], 2)),
        (np.ones(len(a), dtype=bool), lambda k: tape.apply(op.Product(), a[k], b[k])),
    )


def ratio(tape: Tape, a: Linear, b: Linear) -> Linear:
    """Return a/b, entry by entry."""
    if b.is_constant:
        return a / b.constant
    if b.is_complex:
        return ratio(tape, product(tape, a, b.conj()), squared_modulus(tape, b))
    if a.is_complex:
        real, imag = a.parts()
        return ratio(tape, real, b) + ratio(tape, imag, b) * 1j
    return by_case(
        (fixed(b), lambda k: a[k] / b.constant[k]),
        (fixed(a) & (tape.interval(b)[0] >= 0), lambda k: power(tape, b[k], -1) * a.constant[k]),
        (np.ones(len(a), dtype=bool), lambda k: tape.apply(op.Ratio(), a[k], b[k])),
    )


def power(tape: Tape, a: Linear, p: float) -> Linear:
    """Return a^p, entry by entry."""
    if p in (0, 1):
        return a if p else Linear.of(np.ones(len(a)))
    operation = op.Power(float(p))
    return by_case(
        (fixed(a), lambda k: Linear.of(operation.value(a.constant[k, None]))),
        (np.ones(len(a), dtype=bool), lambda k: tape.apply(operation, a[k])),
    )


def modulus(tape: Tape, a: Linear) -> Linear:
    """Return |a|, entry by entry."""
    if a.is_complex:
        return tape.apply(op.Norm(), Linear.weave(a.parts(), len(a)), count=len(a))
    return greatest(tape, a, -a)


def squared_modulus(tape: Tape, a: Linear) -> Linear:
    """Return |a|², entry by entry."""
    if not a.is_complex:
        return power(tape, a, 2)
    return power(tape, Linear.weave(a.parts(), len(a)), 2).summed(2)


def greatest(tape: Tape, *parts: Linear) -> Linear:
    """Return the greatest of the parts, entry by entry."""
    return tape.apply(op.Max(), Linear.weave(parts, len(parts[0])), count=len(parts[0]))


def softplus(tape: Tape, a: Linear) -> Linear:
    """Return log(1 + exp(a)), entry by entry."""
    pairs = Linear.weave([Linear.of(np.zeros(len(a))), a], len(a))
    return tape.apply(op.LogSumExp(), pairs, count=len(a))


def logarithm(tape: Tape, a: Linear) -> Linear:
    """Return log a. Where a is c + w·top/bottom, as in a rate, the ratio is taken apart too."""
    a = a.compact()
    typed = tape.apply(op.Log(), a)
    single = (np.bincount(a.rows, minlength=len(a)) == 1)[a.rows]
    owner, column, weight = np.full(len(a), -1), np.zeros(len(a), dtype=np.intp), np.zeros(len(a))
    rows = a.rows[single]
    column[rows], weight[rows] = a.columns[single], a.values[single]
    owner[rows] = tape.owners(column[rows])
    cases: list[tuple[Array, Callable[[Array], Linear]]] = []
    for index in np.unique(owner[owner >= 0]):
        entry = tape.entries[index]
        place = np.where(owner == index, column - entry.columns[0], 0)
        bottom = entry.arguments[-1]
        if entry.operation == op.Ratio():
            covered = (owner == index) & (tape.interval(bottom)[0] >= 0)[place]

            def split(
                k: Array, top: Linear = entry.arguments[0][place], b: Linear = bottom[place]
            ) -> Linear:
                total = b[k] * a.constant[k] + top[k] * weight[k]
                apart = logarithm(tape, total) - logarithm(tape, b[k])
                return tape.apply(op.Same(), typed[k], apart)

        elif entry.operation == op.Power(-1.0):
            covered = (owner == index) & (a.constant > 0) & (weight > 0)

            def split(k: Array, top: Linear = a, b: Linear = bottom[place]) -> Linear:
                exponent = -logarithm(tape, b[k] * (a.constant[k] / weight[k]))
                apart = softplus(tape, exponent) + np.log(a.constant[k])
                return tape.apply(op.Same(), typed[k], apart)

        else:
            continue
        cases.append((covered, split))
    return by_case(*cases, (np.ones(len(a), dtype=bool), lambda k: typed[k]))


def embedded(matrix: Linear, shape: tuple[int, ...]) -> Linear:
    """Return a complex matrix A + iB as the real [[A, -B], [B, A]]."""
    real, imag = matrix.parts()
    halves = ([real, -imag], [imag, real])
    return Linear.stack([Linear.weave(half, shape[0]) for half in halves])


def hermitian_part(matrix: Linear, order: int) -> tuple[Linear, int]:
    """Return (M + Mᴴ)/2 as a real matrix, and how many times that holds each eigenvalue."""
    turned = matrix[np.arange(order**2).reshape(order, order).T.ravel()].conj()
    even = (matrix + turned) / 2
    if not even.is_complex:
        return even, 1
    real, imag = even.parts()
    if imag.is_constant and not imag.constant.any():
        return real, 1
    return embedded(even, (order, order)), 2
