"""CVXPY's curvature rules, checked part by part so that an error names the part."""

from collections.abc import Mapping

import cvxpy as cp

from cvxcache.core.errors import InputError
from cvxcache.core.problem import Sense

_HINTS = {
    "DCP": "replace the part that bends the wrong way by a surrogate, such as its tangent",
    "DGP": "write it as a posynomial at most a monomial, and condense any posynomial divisor",
    "DPP": "multiply the coefficients together in NumPy, and pass the product as one coefficient",
}


def check_rules(
    terms: Mapping[str, cp.Expression],
    constraints: Mapping[str, cp.Constraint],
    sense: Sense,
    *,
    gp: bool = False,
) -> None:
    """Raise an `InputError` for the first labelled part that is not DCP (or DGP), or not DPP."""
    goal, need = (cp.Maximize, "concave") if sense == "max" else (cp.Minimize, "convex")
    for label, term in terms.items():
        term = cp.Expression.cast_to_const(term)
        if term.size != 1:
            raise InputError(f"term {label!r} has shape {term.shape}; sum it to a scalar")
        if rule := _broken_rule(goal(term), gp):
            raise InputError(
                f"term {label!r} is not {rule}: its curvature is {curvature(term, gp)}, and a "
                f"{sense}imised term must be {need}. Hint: {_HINTS[rule]}"
            )
    for label, constraint in constraints.items():
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"constraint {label!r} is not a CVXPY constraint; compare a variable")
        if rule := _broken_rule(constraint, gp):
            raise InputError(
                f"constraint {label!r} is not {rule}: its curvature is {sides(constraint, gp)}, "
                f"and only convex <= concave or affine == affine is. Hint: {_HINTS[rule]}"
            )


def curvature(expression: cp.Expression, gp: bool = False) -> str:
    """Return an expression's curvature in words."""
    return str(expression.log_log_curvature if gp else expression.curvature).lower()


def sides(constraint: cp.Constraint, gp: bool = False) -> str:
    """Return the curvature of each side of a constraint, such as "convex <= affine"."""
    signs = {cp.constraints.Equality: " == ", cp.constraints.Inequality: " <= "}
    return signs.get(type(constraint), ", ").join(curvature(arg, gp) for arg in constraint.args)


def _broken_rule(part: cp.Constraint | cp.Minimize | cp.Maximize, gp: bool) -> str | None:
    follows = part.is_dgp if gp else part.is_dcp
    if follows(dpp=True):
        return None
    return "DPP" if follows() else "DGP" if gp else "DCP"
