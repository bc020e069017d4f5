"""Rules that users add for atoms that have none."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

from cvxcache.core.errors import InputError
from cvxcache.prototype.symbolic import atoms, kept, rules
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.foreign import Foreign, template
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.program import Program
from cvxcache.prototype.symbolic.rules import Rule
from cvxcache.prototype.symbolic.sketch import Operand, Sketch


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

    rules.RULES[:] = [rule, *(other for other in rules.RULES if key(other) != key(rule))]


def registered_for(program: Program) -> list[Rule]:
    """Return the registered rules of a program's atoms, which must go with it to a worker."""
    kinds = {getattr(node.operation, "kind", None) for node in program.nodes}
    return [r for r in rules.RULES if isinstance(r.applies, partial) and r.applies.args[0] in kinds]


def _is_atom(atom: type, wanted: int, f: op.Operation, side: int, *operands: Operand) -> bool:
    return isinstance(f, Foreign) and f.kind is atom and side == wanted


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
