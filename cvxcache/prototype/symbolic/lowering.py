"""The one walk over CVXPY's trees, which turns a problem into a `Program`.

It reads each constant's value, so nothing rests on how CVXPY classifies one: CVXPY takes a
complex constant whose real parts are all under 1e-5 for purely imaginary, and drops them.
"""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds
from cvxpy.atoms.atom import Atom
from scipy import sparse

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.problem import Sense
from cvxcache.prototype.symbolic import algebra, atoms
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.formulas import brief
from cvxcache.prototype.symbolic.layout import Layout
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Program
from cvxcache.prototype.symbolic.tape import Tape


@np.errstate(all="ignore")
def lower(
    sense: Sense,
    terms: Mapping[str, Any],
    constraints: Mapping[str, cp.Constraint],
    variables: Mapping[str, cp.Variable],
    *,
    box: tuple[Array, Array] | None = None,
    polynomial: bool = False,
) -> Program:
    """Return the program that optimises the sum of the labelled terms.

    Parameters
    ----------
    box
        Ranges of the coordinates that hold at every feasible point. They tell the signs of terms.
    polynomial
        An odd power takes negative arguments. In CVXPY's convex problems it does not.
    """
    walk = _Walk(Tape(Layout(variables), box), variables, polynomial)
    objective = Linear.of(0)
    for label, term in terms.items():
        walk.place = "the objective" if len(terms) == 1 else f"term {label!r}"
        objective += walk.real(walk.visit(cp.Expression.cast_to_const(term)))
    for label, constraint in constraints.items():
        walk.place = f"constraint {label!r}"
        walk.require(label, constraint)
    walk.declare()
    return walk.tape.program(objective, -1 if sense == "max" else 1)


def value_of(e: Any) -> Array | None:
    """Return an expression's value as an array, if it has one."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Reading from a sparse CVXPY expression")
        return None if e.value is None else atoms.dense(e.value)


def variables_of(parts: Iterable[Any], named: Mapping[str, cp.Variable]) -> dict[str, cp.Variable]:
    """Return the `named` variables, and then by name any others in these parts."""
    found, seen = dict(named), {x.id for x in named.values()}
    for part in parts:
        for x in part.variables() if hasattr(part, "variables") else ():
            if x.id not in seen:
                seen.add(x.id)
                found[x.name() if x.name() not in found else f"{x.name()} ({x.id})"] = x
    return found


class _Walk:
    def __init__(self, tape: Tape, variables: Mapping[str, cp.Variable], polynomial: bool) -> None:
        self.tape, self.polynomial, self.place = tape, polynomial, ""
        self._forms = {x.id: tape.layout.variables[name].form for name, x in variables.items()}
        self._seen: dict[int, tuple[Any, Linear]] = {}

    def visit(self, e: Any) -> Linear:
        if id(e) not in self._seen:
            form = self._write(e)
            if not (np.isfinite(form.values).all() and np.isfinite(form.constant).all()):
                raise InputError(
                    f"{self.place}: {brief(e)} has a coefficient that is NaN or infinite; check "
                    "the data, and any division by 0 or gradient at the edge of a domain"
                )
            self._seen[id(e)] = e, form
        return self._seen[id(e)][1]

    def real(self, form: Linear) -> Linear:
        if not form.is_complex:
            return form
        real, imag = form.parts()
        if not imag.is_constant or imag.constant.any():
            raise InputError(f"{self.place}: is complex; take cp.real or cp.abs of it")
        return real

    def require(self, label: str, c: Any) -> None:
        tape, shape = self.tape, c.shape
        tape.source = c
        if isinstance(c, kinds.Equality | kinds.Zero):
            form = self.visit(c.expr)
            rows = Linear.stack(form.parts()) if form.is_complex else form
            tape.require(rows, label, "==", shape=shape, complex=form.is_complex)
        elif isinstance(c, kinds.PSD) and len(shape) == 2:
            matrix, copies = algebra.hermitian_part(self.visit(c.expr), shape[0])
            tape.require(matrix, label, "psd", shape=shape, complex=copies == 2)
        else:
            excess = self._excess(c)
            shape = shape if len(excess) == np.prod(shape) else (len(excess),)
            tape.require(excess, label, "<=", shape=shape)

    def declare(self) -> None:
        for x in self.tape.layout:
            columns = np.arange(x.span.start, x.span.stop)
            sides = [
                (Linear.at(columns[known]) - limit[known]) * sign
                for limit, sign in ((x.low, -1), (x.high, 1))
                if (known := np.isfinite(limit)).any()
            ]
            if sides:
                rows = Linear.stack(sides)
                self.tape.require(
                    rows, f"bounds of {x.name}", "<=", shape=(len(rows),), declared=True
                )
            if x.cone:
                matrix, copies = algebra.hermitian_part(x.form * x.cone, x.shape[0])
                label = f"cone of {x.name}"
                self.tape.require(
                    matrix, label, "psd", shape=x.shape, complex=copies == 2, declared=True
                )

    def _excess(self, c: Any) -> Linear:
        """Return what a constraint keeps at or below 0."""
        if isinstance(c, kinds.Inequality):
            return self._difference(c)
        if isinstance(c, kinds.NonPos | kinds.NonNeg):
            return self.real(self.visit(c.expr)) * (1 if isinstance(c, kinds.NonPos) else -1)
        if isinstance(c, kinds.SOC):
            return self.visit(
                cp.pnorm(c.args[1], 2, axis=c.axis if c.args[1].ndim == 2 else None) - c.args[0]
            )
        if isinstance(c, kinds.ExpCone):
            return self.visit(c.x + cp.rel_entr(c.y, c.z))
        if isinstance(c, kinds.PowCone3D):
            x, y, z = map(self.visit, c.args)
            weights = np.broadcast_to(np.ravel(c.alpha.value), len(x))
            return algebra.modulus(self.tape, z) - algebra.by_case(
                *(
                    (weights == w, lambda k, w=w: self.tape.apply(op.Mean(float(w)), x[k], y[k]))
                    for w in np.unique(weights)
                )
            )
        raise Unsupported(
            f"{self.place}: a {type(c).__name__} constraint has no rule; write it with <=, == or >>"
        )

    def _difference(self, c: Any) -> Linear:
        """Return left less right. An infinite constant on its slack side limits nothing."""
        for side, other, endless in ((*c.args, -np.inf), (*c.args[::-1], np.inf)):
            if isinstance(side, cp.Constant) and (idle := atoms.dense(side.value) == endless).any():
                excess = self.real(self.visit(other - np.where(idle, 0, atoms.dense(side.value))))
                idle = np.broadcast_to(idle, c.shape).ravel()
                return excess * np.where(idle, 0, np.sign(endless)) - idle * 1.0
        return self.real(self.visit(c.expr))

    def _write(self, e: Any) -> Linear:
        if isinstance(e, cp.Variable):
            return self._forms[e.id]
        if isinstance(e, cp.Constant | cp.Parameter):
            if (value := e.value if isinstance(e, cp.Constant) else value_of(e)) is None:
                raise InputError(f"{self.place}: the Parameter {e.name()!r} has no value; set it")
            return Linear.of(atoms.dense(value))
        try:
            if not isinstance(e, Atom) or type(e).__name__ in ("perspective", "SuppFuncAtom"):
                raise Unsupported("has no rule")
            return self._shortcut(e) or self._atom(e)
        except Unsupported as error:
            if str(error).startswith(self.place):
                raise
            raise Unsupported(
                f"{self.place}: {type(e).__name__} {error}, in {brief(e)}; write it with "
                "other atoms"
            ) from None

    def _atom(self, e: Any) -> Linear:
        arguments = [self.visit(x) for x in e.args]
        self.tape.source = e
        if all(a.is_constant for a in arguments):
            values = [a.constant.reshape(x.shape) for a, x in zip(arguments, e.args, strict=True)]
            return Linear.of(atoms.dense(e.numeric(values)))
        return atoms.write(self.tape, e, arguments)

    def _shortcut(self, e: Any) -> Linear | None:
        """Write the pairs of atoms that are better taken together."""
        name, first = type(e).__name__, e.args[0]
        if (
            name == "MulExpression"
            and isinstance(first, cp.Constant)
            and sparse.issparse(first.value)
            and e.args[1].ndim == 1
        ):
            matrix = first.value.tocoo()
            return self.visit(e.args[1]).mapped(
                matrix.row.astype(np.intp), matrix.col, matrix.data, e.size
            )
        if name not in ("Power", "PowerApprox"):
            return None
        p = float(self.visit(e.p).constant[0])
        if p == 2 and (isinstance(first, cp.abs) or (isinstance(first, cp.Pnorm) and first.p == 2)):
            inner = self.visit(first.args[0])
            self.tape.source = e
            squares = algebra.squared_modulus(self.tape, atoms.runs(first, inner))
            return squares.summed(len(inner) // e.size)
        if self.polynomial and p > 1 and p % 2 == 1:
            base = self.visit(first)
            self.tape.source = e
            if (self.tape.interval(base)[0] < 0).any():
                return algebra.product(self.tape, base, algebra.power(self.tape, base, p - 1))
        return None
