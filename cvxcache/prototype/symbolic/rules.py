"""The table of surrogate rules. Each keeps `t` on one side of an operation, and touches it.

`side` is 1 for above and -1 for below. An operand's `above` and `below` are its own bounds, so
the rules nest to any depth. In the formulas, a and b are the arguments, and 0 marks the iterate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic import atoms, kept
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.foreign import Foreign, template
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Program
from cvxcache.prototype.symbolic.sketch import Operand, Sketch

_TEST_EDGE = 1e-8
"""A test of stationarity needs no bound, so at an edge it takes a slope that solvers can bear."""
_SHIFT = 0.1
"""A ratio's top is shifted up to this share of its step. At 0 the transforms would hold it."""
_BENDS = {"sin": 1.0, "cos": 1.0, "tanh": 0.77, "asinh": 0.385, "normcdf": 0.242}
"""The greatest |f''| of some atoms that are neither convex nor concave, rounded up."""


@dataclass(frozen=True)
class Rule:
    """`applies(operation, side, *operands)` tells which entries `write` can bound.

    `formulas` gives, by side, the bound as text and as LaTeX. An `exact` rule loses nothing.
    """

    name: str
    known_as: str
    applies: Callable[..., Any]
    write: Callable[..., None]
    formulas: Callable[[op.Operation, int], tuple[str, str]] = lambda f, side: ("", "")
    exact: bool = False


def keep(s: Sketch, f: op.Operation, side: int, t: Linear, *operands: Operand) -> None:
    """Keep an operation that already bends the right way."""
    kept.KEPT[type(f)](s, f, t, *operands)


def tangent(s: Sketch, f: op.Operation, side: int, t: Linear, *operands: Operand) -> None:
    """Use the tangent, taken just inside the domain where the iterate is on its edge."""
    at = [a.value for a in operands]
    for k in f.positive:
        edge = np.where(
            at[k] < 0, operands[k].unit, (op.EDGE if s.bounding else _TEST_EDGE) * operands[k].step
        )
        at[k] = np.maximum(at[k], edge)
        kept.within_domain(s, operands[k])
    tables = [x.reshape(len(t), -1) for x in at]
    rest = t - (f.value(*tables) if s.bounding else t.constant)
    for a, here, slopes in zip(operands, at, f.slopes(*tables), strict=True):
        slopes = np.where(a.step > 0, slopes.ravel(), 0)
        rest -= ((a.toward(side * slopes) - (here if s.bounding else a.value)) * slopes).summed(
            len(a) // len(t)
        )
    s.nonneg(rest * side)


def rewritten(s: Sketch, f: op.Same, side: int, t: Linear, typed: Operand, other: Operand) -> None:
    """Bound the second way of writing a quantity."""
    s.nonneg((t - t.constant - other.toward(side) + other.value) * side)


def balanced(s: Sketch, f: op.Product, side: int, t: Linear, a: Operand, b: Operand) -> None:
    """Use ΔaΔb ≤ (Δa/α + Δb/β)² αβ/4, where α and β are the factors' steps."""
    a = a.times(side)
    signs = [(x.least >= 0) * 1 - (x.times(-1).least >= 0) for x in (a, b)]
    # Where signs tell which way the product grows, one bound of each factor is enough.
    plain = (a.affine & (b.affine | (signs[0] != 0))) | (b.affine & (signs[1] != 0))
    plain |= signs[0] * signs[1] > 0

    def change(x: Operand, sign: Array, slope: Any) -> Linear:
        return x.toward(np.where(plain, sign, slope)) - x.value

    line = change(a, signs[1], b.value) * b.value + change(b, signs[0], a.value) * a.value
    above, below = (
        change(a, signs[1], k) / a.step + change(b, signs[0], k) / b.step for k in (1, -1)
    )
    radius = above if plain.all() else s.radius(above, below)
    s.rotated((t * side - a.value * b.value - line) / (a.step * b.step), 1, radius / 2)


def fraction(s: Sketch, f: op.Ratio, side: int, t: Linear, a: Operand, b: Operand) -> None:
    """Write a/b as A/b - k/b with A = a + k > 0. The divisor keeps the sign that it has."""
    signs = np.where(b.value < 0, -1.0, 1.0)
    a, b = a.times(signs), b.times(signs)
    top = np.maximum(np.abs(a.value), _SHIFT * a.step)
    top[top == 0] = 1
    least, most = b.below / b.unit, b.above / b.unit
    shift, goal = 1 - a.value / top, t * (b.unit / top)
    lifted = a.toward(side) / top + shift
    if side > 0:  # A ≤ (A² + A₀²)/(2A₀), and 1/b is above its tangent
        s.rotated(
            (goal + (2 - most) * shift) * 2,
            least,
            Linear.weave([lifted, Linear.of(np.ones(len(t)))], len(t)),
        )
        return
    root, needed = s.fresh(len(t)), shift > 0
    s.rotated(lifted, 1, root)
    room = root * 2 - most - goal
    if needed.any():
        s.rotated(room[needed], least[needed], Linear.of(np.sqrt(shift[needed])))
    if not needed.all():
        s.nonneg(Linear.stack([room[~needed], least[~needed & (b.least < 0)]]))


def bent(s: Sketch, f: Foreign, side: int, t: Linear, a: Operand) -> None:
    """Use the tangent, and a square that outweighs the curvature."""
    room, unit = s.fresh(len(t)), np.minimum(a.step, 1)
    tangent(s, f, side, t - room * (side * _BENDS[f.kind.__name__] / 2 * unit**2), a)
    s.rotated(room, 1, s.radius((a.above - a.value) / unit, (a.below - a.value) / unit))


def _registered(
    bound: Callable[..., Any], s: Sketch, f: Foreign, side: int, t: Linear, *operands: Operand
) -> None:
    if not f.elementwise and not all(a.affine.all() for a in operands):
        raise atoms.Unsupported("has a registered rule, which needs affine arguments")
    count = 1 if f.elementwise else len(t)
    for k, entries in enumerate(np.split(np.arange(len(t)), count)):
        parts = [a[np.split(np.arange(len(a)), count)[k]] for a in operands]
        at = [x.value for x in f.make(*(cp.Constant(a.value) for a in parts)).args]
        try:
            cones = template(
                lambda *x, at=at: bound(*f.make(*x).args, *at), list(map(len, parts)), side
            )
        except cp.error.DCPError:
            need = "convex above" if side > 0 else "concave below"
            raise atoms.Unsupported(f"has a registered rule that is not {need}") from None
        for corner in product(*map(kept.ends, parts)):
            s.splice(cones, t[entries], *corner)


def _held(f: op.Operation, side: int, *operands: Operand) -> Any:
    if isinstance(f, op.Product):
        return (operands[0].step == 0) | (operands[1].step == 0)
    return isinstance(f, op.Ratio) and operands[1].step == 0


def _tangent_formula(f: op.Operation, side: int) -> tuple[str, str]:
    if isinstance(f, op.Power) and f.p == 2:
        return "2 Re(conj(a0) a) - |a0|^2", r"2 \operatorname{Re}(\bar a_0 a) - |a_0|^2"
    if isinstance(f, op.Power):
        p, q = f"{f.p:.4g}", f"{f.p - 1:.4g}"
        return f"a0^{p} + ({p}) a0^{q} (a - a0)", f"a_0^{{{p}}} + ({p}) a_0^{{{q}}} (a - a_0)"
    return {
        op.Log: ("log(a0) + (a - a0) / a0", r"\log a_0 + \frac{a - a_0}{a_0}"),
        op.Exp: ("exp(a0) (1 + a - a0)", r"e^{a_0} (1 + a - a_0)"),
        op.LogSumExp: (
            "f(a0) + <softmax(a0), a - a0>",
            r"f(a_0) + \langle \operatorname{softmax}(a_0), a - a_0 \rangle",
        ),
        op.Max: ("the entry of a that is greatest at a0", r"a_{k}, \ k = \arg\max_i a_{0,i}"),
        op.Norm: ("Re<a0, a> / |a0|", r"\frac{\operatorname{Re}\langle a_0, a \rangle}{\|a_0\|}"),
        op.LogDet: (
            "log_det(a0) + trace(inv(a0) (a - a0))",
            r"\log\det a_0 + \operatorname{tr}\left(a_0^{-1} (a - a_0)\right)",
        ),
    }.get(type(f), ("f(a0) + <f'(a0), a - a0>", r"f(a_0) + \langle \nabla f(a_0), a - a_0 \rangle"))


def _product_formula(f: op.Operation, side: int) -> tuple[str, str]:
    sign = "+" if side > 0 else "-"
    return (
        f"a0 b + b0 a - a0 b0 {sign} (c (a - a0) {sign} (b - b0) / c)^2 / 4, for a balance c > 0",
        rf"a_0 b + b_0 a - a_0 b_0 {sign} "
        rf"\tfrac14 \left(c (a - a_0) {sign} \tfrac{{b - b_0}}{{c}}\right)^2, \quad c > 0",
    )


def _fraction_formula(f: op.Operation, side: int) -> tuple[str, str]:
    if side > 0:
        return "(a^2 + a0^2) / (2 a0 b)", r"\frac{a^2 + a_0^2}{2 a_0 b}"
    return (
        "2 z sqrt(a) - z^2 b, with z = sqrt(a0) / b0",
        r"2 z \sqrt{a} - z^2 b, \quad z = \frac{\sqrt{a_0}}{b_0}",
    )


def _bent_formula(f: Any, side: int) -> tuple[str, str]:
    square = f"{'+' if side > 0 else '-'} {_BENDS[f.kind.__name__] / 2:g}"
    return (
        f"f(a0) + f'(a0) (a - a0) {square} (a - a0)^2",
        f"f(a_0) + f'(a_0) (a - a_0) {square} (a - a_0)^2",
    )


KEEP = Rule("kept", "DCP composition", lambda f, side, *a: f.curvature == side, keep, exact=True)
TANGENT = Rule(
    "tangent",
    "convex-concave procedure",
    lambda f, side, *a: f.curvature == -side,
    tangent,
    _tangent_formula,
)
SPLIT = Rule(
    "split", "difference of logarithms", lambda f, *_: isinstance(f, op.Same), rewritten, exact=True
)
RULES = [
    SPLIT,
    Rule("linear", "block coordinate update", _held, tangent, exact=True),
    KEEP,
    TANGENT,
    Rule(
        "product",
        "difference of squares",
        lambda f, *_: isinstance(f, op.Product),
        balanced,
        _product_formula,
    ),
    Rule(
        "ratio",
        "quadratic transform, of Shen and Yu",
        lambda f, side, *a: isinstance(f, op.Ratio) and side < 0,
        fraction,
        _fraction_formula,
    ),
    Rule(
        "ratio",
        "arithmetic-geometric mean inequality",
        lambda f, *_: isinstance(f, op.Ratio),
        fraction,
        _fraction_formula,
    ),
    Rule(
        "curvature",
        "descent lemma",
        lambda f, *_: (
            isinstance(f, Foreign)
            and f.kind.__name__ in _BENDS
            and f.kind.__module__.startswith("cvxpy.")
        ),
        bent,
        _bent_formula,
    ),
]


def register_rule(
    atom: type,
    *,
    above: Callable[..., Any] | None = None,
    below: Callable[..., Any] | None = None,
    name: str = "your own rule",
) -> None:
    """Teach `from_cvxpy` to bound an atom for which it has no rule.

    Parameters
    ----------
    atom
        The atom's class: CVXPY's, or your own.
    above, below
        Functions of the atom's arguments, and then of their values at the iterate. `above`
        returns a convex CVXPY expression that is nowhere below the atom, and `below` a concave
        one that is nowhere above it. Each must share the atom's value and slope at the iterate,
        which `audit` tests. Give the side that your problem needs, or both.
    name
        What `explain` calls the rule.

    Examples
    --------
    >>> def above(x, x0):  # |sinh''| is below 4 on [-2, 2]
    ...     return np.sinh(x0) + cp.multiply(np.cosh(x0), x - x0) + 2 * cp.square(x - x0)
    >>> cc.register_rule(cp.nlp.sinh, above=above)
    >>> x = cp.Variable(name="x", bounds=[-2, 2], value=1.0)
    >>> typed = cp.Problem(cp.Minimize(cp.nlp.sinh(x) + cp.square(x)))
    >>> round(cc.solve(typed, "sca").objective, 3)
    -0.277
    """
    if not (isinstance(atom, type) and issubclass(atom, Atom)):
        raise InputError("atom: expected the class of a CVXPY atom, such as cp.nlp.sinh")
    if atoms.writer_of(atom) is not None and not issubclass(atom, cp.Pnorm):
        raise InputError(
            f"atom: {atom.__name__} has rules already; for another surrogate, use define"
        )
    bounds = {side: bound for side, bound in ((1, above), (-1, below)) if bound is not None}
    if not bounds or not all(map(callable, bounds.values())):
        raise InputError("above, below: give at least one, as a function like lambda x, x0: ...")
    for side, bound in bounds.items():
        adopt(Rule("registered", name, partial(_is_atom, atom, side), partial(_registered, bound)))


def adopt(rule: Rule) -> None:
    """Put a registered rule first, in place of any other for the same atom and side."""

    def key(rule: Rule) -> Any:
        return getattr(rule.applies, "args", None)

    RULES[:] = [rule, *(other for other in RULES if key(other) != key(rule))]


def registered_for(program: Program) -> list[Rule]:
    """Return the registered rules of a program's atoms, which must go with it to a worker."""
    kinds = {getattr(node.operation, "kind", None) for node in program.nodes}
    return [r for r in RULES if isinstance(r.applies, partial) and r.applies.args[0] in kinds]


def _is_atom(atom: type, wanted: int, f: op.Operation, side: int, *operands: Operand) -> bool:
    return isinstance(f, Foreign) and f.kind is atom and side == wanted
