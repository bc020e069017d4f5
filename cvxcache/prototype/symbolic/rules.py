"""The table of surrogate rules. Each keeps `t` on one side of an operation, and touches it.

`side` is 1 for above and -1 for below. An operand's `above` and `below` are its own bounds, so
the rules nest to any depth. In the formulas, a and b are the arguments, and 0 marks the iterate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic import kept
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.foreign import Foreign
from cvxcache.prototype.symbolic.linear import Linear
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
