"""A subproblem in words: its variables, labelled parts, curvature, cones and size."""

import inspect
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import cvxpy as cp

from cvxcache.core.conic import compiled
from cvxcache.core.curvature import curvature, sides
from cvxcache.core.text import aligned

if TYPE_CHECKING:
    from cvxcache.core.subproblem import Subproblem

_MOST_GP_VARIABLES = 300
_KINDS = {
    "bound": "tangent to the true objective and never better than it, so a full step is safe",
    "tangent": "tangent to the true objective, so a short enough step improves it",
}


def explain(subproblem: "Subproblem[Any]") -> str:
    """Return the text of `cvxcache explain`."""
    form, model, problem = subproblem.formulation, subproblem.model, subproblem.problem
    cite = form.equations.get
    summary = (inspect.getdoc(subproblem) or "").split("\n\n")[0].replace("\n", " ")
    lines = [f"{model.name}, {type(subproblem).__name__}: {summary}"]
    if subproblem.kind in _KINDS:
        lines.append(f"At the iterate it is {_KINDS[subproblem.kind]}.")
    named = [[name, _shape(x), curvature(x, form.gp)] for name, x in form.variables.items()]
    lines += _section("named variables", named)
    lines += _section(
        "solver variables", [[x.name(), _shape(x), _domain(x)] for x in problem.variables()]
    )
    lines += _section(
        f"{model.sense}imise the sum of",
        [
            [label, curvature(cp.Expression.cast_to_const(term), form.gp), cite(label, "")]
            for label, term in form.terms.items()
        ],
    )
    lines += _section(
        "subject to",
        [
            [label, _shape(constraint), _relation(constraint, form.gp), cite(label, "")]
            for label, constraint in form.constraints.items()
        ],
    )
    return "\n".join(lines + _section("as the solver sees it", _conic_form(subproblem)))


def _conic_form(subproblem: "Subproblem[Any]") -> list[list[str]]:
    problem, gp = subproblem.problem, subproblem.formulation.gp
    integer = problem.is_mixed_integer()
    if gp and (size := sum(x.size for x in problem.variables())) > _MOST_GP_VARIABLES:
        why = "not counted: gp=True compiles entry by entry, which takes minutes at this size"
        return [["rules", "DGP"], ["variables", f"{size:,}"], ["cones", why]]
    data, _, _ = compiled(problem, "SCIPY" if integer else "CLARABEL", gp=gp)
    dims = data["dims"]
    matrices = [data[key] for key in ("A", "G") if data.get(key) is not None]
    cones = [f"{dims.zero:,} zero", f"{dims.nonneg:,} non-negative", f"{dims.exp:,} exponential"]
    cones += [f"{n:,} second-order of size {size}" for size, n in Counter(dims.soc).most_common(6)]
    cones += [f"{n:,} semidefinite of order {size}" for size, n in Counter(dims.psd).most_common(6)]
    cones += [f"{len(dims.p3d):,} power"]
    parameters = sum(parameter.size for parameter in problem.parameters())
    rules = "DGP" if gp else "DCP, with integer variables" if integer else "DCP"
    return [
        ["rules", rules + (", with a quadratic objective" if data.get("P") is not None else "")],
        ["parameters", f"{parameters:,} (DPP: compiled once)" if parameters else "none"],
        ["variables", f"{data['c'].size:,}"],
        ["rows", f"{sum(matrix.shape[0] for matrix in matrices):,}"],
        ["non-zeros", f"{sum(matrix.nnz for matrix in matrices):,}"],
        ["cones", ", ".join(cone for cone in cones if not cone.startswith("0 "))],
    ]


def _relation(constraint: cp.Constraint, gp: bool) -> str:
    if isinstance(constraint, cp.constraints.Equality | cp.constraints.Inequality):
        return sides(constraint, gp)
    return f"{type(constraint).__name__} of affine parts"


def _shape(part: cp.Expression | cp.Constraint) -> str:
    return " × ".join(map(str, part.shape)) or "scalar"


def _domain(variable: cp.Variable) -> str:
    return ", ".join(k for k, v in variable.attributes.items() if v is not None and v is not False)


def _section(title: str, rows: Sequence[Sequence[str]], most: int = 24) -> list[str]:
    more = [f"  and {len(rows) - most:,} more"] if len(rows) > most else []
    return ["", title, *aligned(rows[:most], "  "), *more]
