"""How each of CVXPY's atoms is written on a tape. Vectors list their entries in C order."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from scipy import sparse

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic import algebra
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.foreign import Foreign
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.tape import Tape

Writer = Callable[..., Linear]
"""Takes the tape, the CVXPY atom and its arguments as vectors."""


class Unsupported(InputError):
    """A part of a problem that has no rule."""


def write(tape: Tape, atom: Any, arguments: list[Linear]) -> Linear:
    """Return an atom of arguments that are already on the tape."""
    if isinstance(atom, Elementwise) or type(atom).__name__ in _BROADCAST:
        arguments = [
            _spread(a, x.shape, atom.shape) for a, x in zip(arguments, atom.args, strict=True)
        ]
    return (writer_of(type(atom)) or _foreign)(tape, atom, *arguments)


def writer_of(atom: type) -> Writer | None:
    """Return what writes a class of atoms, unless that is left to CVXPY."""
    for kind in atom.__mro__:
        if kind.__module__.startswith("cvxpy.") and kind.__name__ in _WRITERS:
            return _WRITERS[kind.__name__]
        if "numeric" in vars(kind) and not kind.__module__.startswith("cvxpy."):
            break
    return _linear if issubclass(atom, AffAtom) else None


def _indices(shape: tuple[int, ...]) -> Array:
    return np.arange(int(np.prod(shape))).reshape(shape)


def _spread(a: Linear, shape: tuple[int, ...], wanted: tuple[int, ...]) -> Linear:
    return a if len(a) == np.prod(wanted) else a[np.broadcast_to(_indices(shape), wanted).ravel()]


def runs(atom: Any, a: Linear) -> Linear:
    """Return an argument so that the entries that make each output are next to each other."""
    shape, axis = atom.args[0].shape, getattr(atom, "axis", None)
    if axis is None:
        return a
    axes = np.atleast_1d(axis) % len(shape)
    return a[np.moveaxis(_indices(shape), axes, range(-len(axes), 0)).ravel()]


def _picked(tape: Tape, atom: Any, *arguments: Linear) -> Linear:
    """Write an atom that only moves entries, by seeing where it takes their numbers."""
    numbers, start = [], 1
    for x in atom.args:
        numbers.append(start + _indices(x.shape))
        start += x.size
    picks = np.ravel(dense(atom.numeric(numbers))).astype(np.intp)
    if len(arguments) == 1 and picks.all():
        return arguments[0][picks - 1]
    return Linear.stack([Linear.of(0), *arguments])[picks]


def _linear(tape: Tape, atom: Any, *arguments: Linear) -> Linear:
    """Write any other atom that is linear in one argument, by applying it to each unit vector."""
    values = [a.constant.reshape(x.shape) for a, x in zip(arguments, atom.args, strict=True)]
    moving = [k for k, a in enumerate(arguments) if not a.is_constant] or [0]
    if len(moving) > 1:
        raise Unsupported("has no rule where both of its arguments vary")
    (k,), columns = moving, []
    for index in range(values[k].size):
        values[k] = (_indices(values[k].shape) == index) + 0.0
        columns.append(sparse.csc_array(np.reshape(dense(atom.numeric(values)), (-1, 1))))
    matrix = sparse.hstack(columns).tocoo()
    return arguments[k].mapped(matrix.row.astype(np.intp), matrix.col, matrix.data, atom.size)


def dense(value: Any) -> Array:
    """Return a value as an array."""
    return np.asarray(value.toarray() if sparse.issparse(value) else value)


def _matrix_product(tape: Tape, atom: Any, a: Linear, b: Linear) -> Linear:
    shapes = [x.shape for x in atom.args]
    if not all(shapes):
        return algebra.product(
            tape, _spread(a, shapes[0], atom.shape), _spread(b, shapes[1], atom.shape)
        )
    left, right = map(_indices, shapes)
    left, right = np.atleast_2d(left), right[:, None] if right.ndim == 1 else right
    pairs = np.broadcast_arrays(left[..., :, None, :], np.swapaxes(right, -1, -2)[..., None, :, :])
    inner, (left, right) = left.shape[-1], (x.ravel() for x in pairs)
    if not (a.is_constant or b.is_constant):
        return algebra.product(tape, a[left], b[right]).summed(inner)
    weights, form, picks = (
        (a.constant[left], b, right) if a.is_constant else (b.constant[right], a, left)
    )
    kept = np.flatnonzero(weights)
    return form.mapped(kept // inner, picks[kept], weights[kept], atom.size)


def _kron(tape: Tape, atom: Any, a: Linear, b: Linear) -> Linear:
    left, right = (_indices(x.shape) for x in atom.args)
    picks = np.kron(left, np.ones_like(right)).ravel(), np.kron(np.ones_like(left), right).ravel()
    return algebra.product(tape, a[picks[0]], b[picks[1]])


def _running(combine: Callable[[Tape, Linear, Linear], Linear]) -> Writer:
    """Return the writer of a cumulative atom, which doubles its reach in each round."""

    def writer(tape: Tape, atom: Any, a: Linear) -> Linear:
        index = _indices(atom.args[0].shape)
        index = (
            index.ravel()
            if atom.axis is None or not index.ndim
            else np.moveaxis(index, atom.axis, 0)
        )
        for reach in 2 ** np.arange((len(index) - 1).bit_length()):
            later, done = index[reach:].ravel(), index[:reach].ravel()
            joined = combine(tape, a[later], a[index[:-reach].ravel()])
            a = Linear.stack([a[done], joined]).gathered(np.concatenate([done, later]), len(a))
        return a

    return writer


def _prod(tape: Tape, atom: Any, a: Linear) -> Linear:
    a, index = runs(atom, a), np.arange(len(a)).reshape(atom.size, -1)
    parts = [a[column] for column in index.T]
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=False)
        parts = [algebra.product(tape, *pair) for pair in pairs] + parts[len(parts) & ~1 :]
    return parts[0]


def _geo_mean(tape: Tape, atom: Any, a: Linear) -> Linear:
    if atom.axis is None:
        a = a[_indices(atom.args[0].shape).ravel(order="F")]
    a, index = runs(atom, a), np.arange(len(a)).reshape(atom.size, -1)[:, atom._keep]
    parts = [
        (a[column], float(weight)) for column, weight in zip(index.T, atom.w, strict=True) if weight
    ]
    while len(parts) > 1:
        (x, v), (y, w), *parts = parts
        parts.append((tape.apply(op.Mean(v / (v + w)), x, y), v + w))
    return parts[0][0]


def _max(tape: Tape, atom: Any, a: Linear) -> Linear:
    return tape.apply(op.Max(), runs(atom, a), count=atom.size)


def _sum(tape: Tape, atom: Any, a: Linear) -> Linear:
    return runs(atom, a).summed(len(a) // atom.size) if len(a) else Linear.of(np.zeros(atom.size))


def _real_runs(atom: Any, a: Linear) -> Linear:
    return Linear.weave(runs(atom, a).parts(), atom.size) if a.is_complex else runs(atom, a)


def _pnorm(tape: Tape, atom: Any, a: Linear) -> Linear:
    if atom.p == 2:
        return tape.apply(op.Norm(), _real_runs(atom, a), count=atom.size)
    return _foreign(tape, atom, algebra.modulus(tape, a) if a.is_complex else a)


def _quad_over_lin(tape: Tape, atom: Any, a: Linear, b: Linear) -> Linear:
    if b.is_constant:
        return _sum(tape, atom, algebra.squared_modulus(tape, a)) / b.constant[0]
    b = _spread(b, (), (atom.size,))
    return tape.apply(op.SquaresOver(), _real_runs(atom, a), b, count=atom.size)


def _quad_form(tape: Tape, atom: Any, a: Linear, matrix: Linear) -> Linear:
    """Write xᴴPx as signed squares. P gets a unit diagonal first, as x may mix its units."""
    n = len(a)
    p = matrix.constant.reshape(n, n)
    p = (p + p.conj().T) / 2
    roots = np.sqrt(np.where(p.diagonal() == 0, np.abs(p).max(axis=1), np.abs(p.diagonal())))
    roots[roots == 0] = 1
    weights, vectors = np.linalg.eigh(p / np.outer(roots, roots))
    kept = np.abs(weights) > 1e-14 * n * np.abs(weights).max()
    basis = vectors[:, kept].conj().T * roots
    rows, picks = np.nonzero(basis)
    squares = algebra.squared_modulus(tape, a.mapped(rows, picks, basis[rows, picks], len(basis)))
    return (squares * weights[kept]).gathered(np.zeros(len(basis), dtype=np.intp), 1)


def _log_det(tape: Tape, atom: Any, a: Linear) -> Linear:
    matrix, copies = algebra.hermitian_part(a, atom.args[0].shape[0])
    return tape.apply(op.LogDet(), matrix, count=1) / copies


def _spectral(tape: Tape, atom: Any, a: Linear) -> Linear:
    """Write a function of eigenvalues or singular values, on a real matrix."""
    name, (rows, columns) = type(atom).__name__, atom.args[0].shape
    symmetric = name not in ("sigma_max", "normNuc")
    if symmetric:
        a, copies = algebra.hermitian_part(a, rows)
    else:
        a, copies = (algebra.embedded(a, (rows, columns)), 2) if a.is_complex else (a, 1)
    data = (copies * atom.k,) if name == "lambda_sum_largest" else ()
    make = partial(_of_matrix, type(atom), (copies * rows, copies * columns), symmetric, data)
    found = tape.apply(Foreign(type(atom), make, (len(a),)), a, count=1)
    return found if name in ("lambda_max", "sigma_max") else found / copies


def _of_matrix(kind: Any, shape: tuple[int, int], symmetric: bool, data: Any, x: Any) -> Any:
    matrix = cp.reshape(x, shape, order="C")
    return kind((matrix + matrix.T) / 2 if symmetric else matrix, *data)


def _gmatmul(tape: Tape, atom: Any, a: Linear) -> Linear:
    logarithms = cp.Variable(atom.args[0].shape)
    exponents = Linear.of(dense(atom.A.value)), algebra.logarithm(tape, a)
    return tape.apply(
        op.Exp(), _matrix_product(tape, cp.Constant(atom.A.value) @ logarithms, *exponents)
    )


def _huber(tape: Tape, atom: Any, a: Linear) -> Linear:
    knee = float(atom.M.value)
    return tape.apply(Foreign(cp.huber, cp.huber, (1,)), a / knee) * knee**2 if knee else a * 0


def _foreign(tape: Tape, atom: Any, *arguments: Linear) -> Linear:
    if any(a.is_complex for a in arguments):
        raise Unsupported("has no rule for a complex argument")
    if isinstance(atom, Elementwise):
        make = partial(_rebuilt, atom, [(-1,)] * len(arguments))
        return tape.apply(Foreign(type(atom), make, (1,) * len(arguments)), *arguments)
    if isinstance(atom, AxisAtom) and len(arguments) == 1 and atom.axis is not None:
        width = len(arguments[0]) // atom.size
        make = partial(_along, atom, width)
        return tape.apply(
            Foreign(type(atom), make, (width,)), runs(atom, *arguments), count=atom.size
        )
    if atom.size > 1:
        raise Unsupported("has no rule")
    shapes = [
        a.constant.reshape(x.shape) if a.is_constant else x.shape
        for a, x in zip(arguments, atom.args, strict=True)
    ]
    moving = [a for a in arguments if not a.is_constant]
    operation = Foreign(type(atom), partial(_rebuilt, atom, shapes), tuple(map(len, moving)))
    return tape.apply(operation, *moving, count=1)


def _rebuilt(atom: Any, shapes: list[Any], *vectors: Any) -> Any:
    """Return the atom of other arguments. In `shapes`, an array stands for a constant one."""
    rest = iter(vectors)
    arguments = [
        cp.Constant(x) if isinstance(x, np.ndarray) else cp.reshape(next(rest), x, order="C")
        for x in shapes
    ]
    if isinstance(atom, cp.xexp):  # CVXPY calls it convex only where it can see the sign
        arguments = [cp.atoms.affine.wraps.nonneg_wrap(x) for x in arguments]
    return atom.copy(arguments)


def _along(atom: Any, width: int, x: Any) -> Any:
    whole = atom.copy()
    whole.axis, whole.keepdims = None, False
    return whole.copy([x])


def _entropy(tape: Tape, a: Linear, b: Linear) -> Linear:
    return tape.apply(op.RelativeEntropy(), a, b)


_BROADCAST = ("AddExpression", "multiply", "DivExpression")
_MOVES = (
    "index", "special_index", "reshape", "transpose", "Promote", "broadcast_to", "Hstack", "Vstack",
    "Concatenate", "diag_vec", "diag_mat", "upper_tri", "Wrap",
)  # fmt: skip
_WRITERS: dict[str, Writer] = dict.fromkeys(_MOVES, _picked) | {
    "AddExpression": lambda t, e, *a: Linear.stack(a).gathered(
        np.tile(np.arange(e.size), len(a)), e.size
    ),
    "NegExpression": lambda t, e, a: -a,
    "conj": lambda t, e, a: a.conj(),
    "real": lambda t, e, a: a.parts()[0],
    "imag": lambda t, e, a: a.parts()[1],
    "Sum": _sum,
    "Trace": lambda t, e, a: a[_indices(e.args[0].shape).diagonal(0, -2, -1).ravel()].summed(
        e.args[0].shape[-1]
    ),
    "multiply": lambda t, e, a, b: algebra.product(t, a, b),
    "MulExpression": _matrix_product,
    "DivExpression": lambda t, e, a, b: algebra.ratio(t, a, b),
    "kron": _kron,
    "cumsum": _running(lambda t, a, b: a + b),
    "cumprod": _running(algebra.product),
    "cummax": _running(algebra.greatest),
    "Prod": _prod,
    "log1p": lambda t, e, a: algebra.logarithm(t, a + 1),
    "log": lambda t, e, a: algebra.logarithm(t, a),
    "exp": lambda t, e, a: t.apply(op.Exp(), a),
    "logistic": lambda t, e, a: algebra.softplus(t, a),
    "log_sum_exp": lambda t, e, a: t.apply(op.LogSumExp(), runs(e, a), count=e.size),
    "Power": lambda t, e, a: algebra.power(t, a, float(e.p.value)),
    "entr": lambda t, e, a: -_entropy(t, a, Linear.of(np.ones(len(a)))),
    "rel_entr": lambda t, e, a, b: _entropy(t, a, b),
    "kl_div": lambda t, e, a, b: _entropy(t, a, b) - a + b,
    "abs": lambda t, e, a: algebra.modulus(t, a),
    "huber": _huber,
    "maximum": lambda t, e, *a: algebra.greatest(t, *a),
    "minimum": lambda t, e, *a: -algebra.greatest(t, *(-x for x in a)),
    "max": _max,
    "min": lambda t, e, a: -_max(t, e, -a),
    "norm1": lambda t, e, a: _sum(t, e, algebra.modulus(t, a)),
    "norm_inf": lambda t, e, a: _max(t, e, algebra.modulus(t, a)),
    "Pnorm": _pnorm,
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _quad_form,
    "GeoMean": _geo_mean,
    "log_det": _log_det,
    **dict.fromkeys(
        ("lambda_max", "lambda_sum_largest", "tr_inv", "sigma_max", "normNuc"), _spectral
    ),
    "gmatmul": _gmatmul,
    "one_minus_pos": lambda t, e, a: 1 - a,
    "Not": lambda t, e, a: 1 - a,
    "And": lambda t, e, *a: reduce(partial(algebra.product, t), a),
    "Or": lambda t, e, *a: 1 - reduce(partial(algebra.product, t), [1 - x for x in a]),
}
