"""`define`: a new problem, from a true objective and a surrogate."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

import cvxpy as cp
import numpy as np

from cvxcache.core import fields
from cvxcache.core.errors import InputError, unknown
from cvxcache.core.problem import Point, Problem, Sense
from cvxcache.core.registry import problem_names
from cvxcache.prototype import parts
from cvxcache.prototype.defined import Defined, Parts
from cvxcache.prototype.parts import Named, Part
from cvxcache.prototype.surrogate import Kind, Surrogate
from cvxcache.prototype.symbolic.atoms import dense
from cvxcache.prototype.symbolic.lowering import lower, variables_of


def define(
    name: str,
    *,
    sense: Sense,
    objective: Callable[[Point], float],
    surrogate: Surrogate | Mapping[str | tuple[str, ...], Surrogate],
    start: Mapping[str, Any],
    constraints: Mapping[str, Part] | None = None,
    variables: Mapping[str, cp.Variable] | None = None,
    random_start: Callable[[np.random.Generator], Mapping[str, Any]] | None = None,
    kind: Kind = "bound",
    gp: bool = False,
) -> Problem:
    """Return a new problem that is solved with your own surrogate, in any units.

    `from_cvxpy` derives the surrogate for you.

    Parameters
    ----------
    sense
        "max" or "min".
    objective
        The true objective, of NumPy arrays by name.
    surrogate
        `surrogate(v, at)` takes the CVXPY variables and the iterate's arrays, both by name. It
        returns the convex stand-in for the objective, or a dictionary of labelled terms and
        constraints. A constraint there replaces the true one with the same label.
        For block updates, give one such function for each variable, or tuple of variables. The
        blocks move in turn, and in `v` the other variables are constants.
    start
        The variables' first values, which fix their names and shapes. It may be infeasible.
    constraints
        The true constraints, as labelled CVXPY functions of the variables. One that is not
        convex needs a convex inner approximation from `surrogate`.
    variables
        By name, a `cp.Variable` whose attributes say what a variable is: complex, Hermitian, PSD,
        boolean, integer or bounded. Any other is real, complex or boolean, as its start is.
    random_start
        Draws the further starts of the option `starts`. By default they have random signs and
        phases, and lie within the bounds and cones.
    kind
        "bound" if the surrogate is never better than the truth, so that full steps are taken;
        "tangent" if it only agrees to first order, so that each step is searched;
        "dinkelbach" if it returns the pair (numerator, denominator) of the objective. With
        vectors, the objective is the worst of their ratios.
    gp
        The variables are positive, and each subproblem is a geometric program.

    Returns
    -------
    Problem
        One that `solve`, `plot`, `check`, `audit` and `extend` all accept.

    Examples
    --------
    >>> efficiency = cc.define(
    ...     "efficiency",
    ...     sense="max",
    ...     objective=lambda x: np.log1p(x["p"]) / (1 + x["p"]),
    ...     surrogate=lambda v, at: (cp.log1p(v["p"]), 1 + v["p"]),
    ...     kind="dinkelbach",
    ...     variables={"p": cp.Variable(bounds=[0, 10])},
    ...     start={"p": 5.0},
    ... )
    >>> round(cc.solve(efficiency).objective, 6)  # 1/e
    0.367879
    """
    if name in problem_names():
        raise InputError(f"name: {name!r} is a registered problem; choose another, or use extend")
    if sense not in ("max", "min"):
        raise unknown("sense", sense, ("max", "min"))
    if kind not in get_args(Kind):
        raise unknown("kind", kind, get_args(Kind))
    if not isinstance(start, Mapping) or not start:
        raise InputError('start: expected arrays by name, like {"x": np.zeros(3)}')
    declared = {} if variables is None else variables
    if not isinstance(declared, Mapping) or not all(
        isinstance(x, cp.Variable) for x in declared.values()
    ):
        raise InputError(
            'variables: expected CVXPY variables by name, like {"w": cp.Variable(4, complex=True)}'
        )
    for key in declared.keys() - start.keys():
        raise InputError(f"variables: {key!r} has no start; add it to `start`")
    own = {key: _variable(key, value, declared.get(key), gp) for key, value in start.items()}
    given = Parts(
        name=name,
        sense=sense,
        objective=objective,
        surrogates=_blocks(surrogate, list(start)),
        variables=own,
        start={
            key: fields.array(
                f"start[{key!r}]",
                start[key],
                x.shape,
                above=0 if gp else None,
                dtype=complex if x.is_complex() else float,
            )
            for key, x in own.items()
        },
        constraints=parts.labelled("constraints", constraints),
        random_start=random_start,
        kind=kind,
        gp=gp,
        terms={},
    )
    guessed = [] if gp else [key for key in start if key not in declared]
    given = _with_cones(given, guessed)
    questions = (_question(given, key) for key in guessed)
    return Defined(replace(given, question=next(filter(None, questions), "")))


def _variable(name: str, start: Any, declared: cp.Variable | None, gp: bool) -> cp.Variable:
    if declared is not None:
        if gp and not declared.attributes["pos"]:
            raise InputError(f"variables: with gp=True, {name!r} needs pos=True")
        return parts.twin(declared, name)
    try:
        kind, shape = np.asarray(start).dtype.kind, np.shape(start)
    except ValueError:
        raise InputError(f"start[{name!r}]: expected an array of numbers") from None
    return cp.Variable(shape, name=name, pos=gp, complex=kind == "c", boolean=kind == "b")


def _blocks(surrogate: Any, names: list[str]) -> dict[tuple[str, ...], Surrogate]:
    if callable(surrogate):
        return {tuple(names): surrogate}
    if not isinstance(surrogate, Mapping) or not all(map(callable, surrogate.values())):
        raise InputError(
            "surrogate: expected a function of (v, at), or one for each block, like "
            '{"x": ..., "y": ...}'
        )
    blocks = {
        key if isinstance(key, tuple) else (key,): function for key, function in surrogate.items()
    }
    moved = {name for block in blocks for name in block}
    for name in moved - set(names):
        raise unknown("variable in surrogate", name, names)
    for name in set(names) - moved:
        raise InputError(
            f"surrogate: no block moves {name!r}; give it a surrogate, or make it data"
        )
    return {tuple(sorted(block, key=names.index)): function for block, function in blocks.items()}


def _with_cones(given: Parts, guessed: list[str]) -> Parts:
    """Make symmetric, or Hermitian, each undeclared matrix that is to be semidefinite itself."""
    variables = dict(given.variables)
    if any(variables[key].ndim == 2 for key in guessed):
        for label, part in given.constraints.items():
            c = parts.constraint(label, part, Named(given.variables))
            for x in (
                c.expr.args if isinstance(c, cp.constraints.PSD) and len(c.variables()) == 1 else ()
            ):
                if isinstance(x, cp.Variable) and x.name() in guessed and x.shape == c.shape:
                    kind = {"hermitian" if x.is_complex() else "symmetric": True}
                    variables[x.name()] = cp.Variable(x.shape, name=x.name(), **kind)
    return replace(given, variables=variables)


def _question(given: Parts, name: str) -> str:
    """Ask about a real start that meets complex data, if the problem also holds with it complex."""
    real, doubtful = given.variables[name], False
    if real.is_complex() or real.attributes["boolean"]:
        return ""
    kind = "hermitian" if real.attributes["symmetric"] else "complex"
    wider = cp.Variable(real.shape, name=name, **{kind: True})
    with suppress(InputError, ValueError):
        stated = _stated(given, real)
        if any(
            np.iscomplexobj(c.value) and dense(c.value).imag.any()
            for part in stated.values()
            if real.id in {x.id for x in part.variables()}
            for c in part.constants()
        ):
            stated = _stated(given, wider)
            rules = {k: x for k, x in stated.items() if isinstance(x, cp.Constraint)}
            terms = {k: x for k, x in stated.items() if k not in rules}
            lower(given.sense, terms, rules, variables_of(stated.values(), {}))
            doubtful = all(x.is_real() for x in terms.values())
    shape = real.shape[0] if real.ndim == 1 else real.shape
    return doubtful * (
        f"start[{name!r}]: is real and meets complex data, and its type changes the answer. "
        f"Declare it: variables={{{name!r}: cp.Variable({shape}, {kind}=True)}}, or without "
        f"{kind}=True if it is real"
    )


def _stated(given: Parts, variable: cp.Variable) -> dict[str, Any]:
    """Return every constraint and term in which a variable moves, with it in its name's place."""
    name, stated = variable.name(), dict[str, Any]()
    for block, function in given.surrogates.items():
        if name in block:
            moving = {key: given.variables[key] for key in block} | {name: variable}
            named = Named(parts.constants(given.start) | moving)
            found = parts.called("surrogate", function, named, Named(given.start))
            found = (
                found.values()
                if isinstance(found, Mapping)
                else found
                if isinstance(found, tuple)
                else [found]
            )
            rules = [parts.constraint(k, part, named) for k, part in given.constraints.items()]
            for x in (*found, *rules):
                stated[str(len(stated))] = x if isinstance(x, cp.Constraint) else cp.sum(x)
    return stated
