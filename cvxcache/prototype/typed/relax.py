"""`relax`: a convex relaxation of a typed problem, its bound, and the way back to a point."""

import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from time import perf_counter
from typing import get_args

import cvxpy as cp
import numpy as np

from cvxcache.core import conic, fields
from cvxcache.core.errors import InputError, SolverError, unknown
from cvxcache.core.problem import Problem
from cvxcache.core.solve import resolved
from cvxcache.prototype.parts import Stuck
from cvxcache.prototype.relaxation.logarithms import Logarithmic
from cvxcache.prototype.relaxation.proof import Proof, Prover
from cvxcache.prototype.relaxation.wording import described
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.typed.bounding import Kind, prover_of
from cvxcache.prototype.typed.recovered import (
    RelaxedSolution,
    descended,
    descent_from,
    recovered,
    solution_of,
)
from cvxcache.prototype.typed.statement import Statement

_LARGEST_MATRIX = 300
_ROUNDS, _TIGHTENED_WORK = 3, 20_000
"""Ranges are tightened in this many rounds, while entries times coefficients stay below this."""


def relax(
    problem: Problem | cp.Problem, kind: Kind | None = None, *, tighten: bool = True
) -> "Relaxation":
    """Derive a convex relaxation of a problem typed in CVXPY.

    Parameters
    ----------
    problem
        A `cvxpy.Problem`, or what `from_cvxpy` made of one.
    kind
        "semidefinite" lifts the quadratic terms, and takes envelopes of any others. "envelopes"
        takes McCormick envelopes and secants throughout. "box" is the same, for a problem with
        boolean or integer variables. By default the tightest that suits the problem.
    tighten
        Narrow the ranges that envelopes rest on: to the points that are as good as one descent's,
        and then by optimising over the relaxation. With False, only the constraints narrow them.

    Returns
    -------
    Relaxation
        Its `problem` is a real `cvxpy.Problem`. `explain()` describes it, and `solve()` gives
        the bound and a feasible point.

    Raises
    ------
    InputError
        If no relaxation bounds the problem. It names the term or the variable in the way.

    Examples
    --------
    >>> w = cp.Variable(2, name="beam", complex=True)
    >>> channels = 1e-5 * np.array([[1, 0], [0, 2j]])
    >>> floors = [cp.abs(channels @ w) ** 2 >= 1e-10]
    >>> found = cc.relax(cp.Problem(cp.Minimize(cp.sum_squares(w)), floors)).solve()
    >>> round(found.bound, 5), found.tight
    (1.25, True)
    """
    model = resolved(problem)
    if not isinstance(model, Statement):
        found = (
            f"the problem {model.name!r}" if isinstance(model, Problem) else type(model).__name__
        )
        raise InputError(
            f"problem: expected a cvxpy.Problem or the result of from_cvxpy, got {found}; "
            "a built-in problem's bound is in the result of `solve`"
        )
    if kind is not None and kind not in get_args(Kind):
        raise unknown("kind", kind, get_args(Kind))
    return Relaxation(model, kind, tighten)


class Relaxation:
    """A convex relaxation. See `relax`.

    Attributes
    ----------
    kind
        "semidefinite", "envelopes" or "box"; or "convex" or "geometric" if nothing was relaxed.
    scale
        The objective of `problem` is this times yours. It is 1, unless a solver could not
        resolve your units. `explain` says where it is of your objective's logarithm or square.
    """

    def __init__(self, model: Statement, kind: Kind | None, tighten: bool) -> None:
        self.model = model
        prover = prover_of(model, model.state(model.usual), kind, largest=_LARGEST_MATRIX)
        relaxed = prover.relaxed()
        self._known: State | None = None
        whole = model.program.layout.whole.any()
        if tighten and (relaxed.ranged.any() or not (relaxed.uses or whole)):
            with suppress(Stuck, SolverError):
                self._known = descent_from(model, None, math.inf)
                prover = prover_of(model, self._known, kind, largest=_LARGEST_MATRIX)
                prover.cut(self._known)
            prover.tighten(_ROUNDS, _TIGHTENED_WORK // (1 + relaxed.scaled.conic.matrix.nnz))
            relaxed = prover.relaxed()
        self._prover, self._relaxed = prover, relaxed
        if relaxed.obstacle():
            self._require(prover.prove(relaxed))
        self.kind = (
            "geometric" if isinstance(prover, Logarithmic)
            else "semidefinite" if relaxed.blocks
            else kind or ("box" if whole else "convex" if model.convex else "envelopes")
        )  # fmt: skip
        unit = relaxed.scaled.unit
        self.scale = 1.0 if 1e-3 <= unit <= 1e6 else 10.0 ** -round(math.log10(unit))

    @cached_property
    def constraints(self) -> Mapping[str, cp.Constraint]:
        """The constraints of `problem`, by label."""
        found, seen = {}, Counter[str]()
        for block, constraint in self._relaxed.scaled.conic.constraints(self._u):
            seen[block.label] += 1
            count = seen[block.label]
            found[block.label if count == 1 else f"{block.label} ({count})"] = constraint
        return found

    @cached_property
    def problem(self) -> cp.Problem:
        """The `cvxpy.Problem`. Its one variable holds every quantity, centred and scaled."""
        scaled, sign = self._relaxed.scaled, self.model.program.sign
        cost = scaled.offset + scaled.unit * np.resize(scaled.conic.cost, self._u.size) @ self._u
        goal = type(self.model.typed.objective)(sign * self.scale * cost)
        return cp.Problem(goal, list(self.constraints.values()))

    @cached_property
    def variables(self) -> Mapping[str, cp.Expression]:
        """Your variables, in your units, as expressions in the variable of `problem`."""
        scaled, layout, u = self._relaxed.scaled, self.model.program.layout, self._u
        columns = scaled.columns
        x = Linear(columns, np.arange(len(columns)), scaled.scales[columns], scaled.centres)
        found = {}
        for v in layout:
            form = x.mapped(v.form.rows, v.form.columns, v.form.values, len(v.form))
            real, imag = (
                cp.reshape(p.matrix(u.size) @ u + p.constant, v.shape, order="C")
                for p in form.parts()
            )
            found[v.name] = real + 1j * imag if v.form.is_complex else real
        return {k: cp.exp(x) for k, x in found.items()} if self.kind == "geometric" else found

    def explain(self) -> str:
        """Say what was relaxed and how, and on which ranges.

        Returns
        -------
        str

        Examples
        --------
        >>> x = cp.Variable(2, name="x", bounds=[0, 1])
        >>> typed = cp.Problem(cp.Maximize(x[0] * x[1]), [cp.sum(x) <= 1])
        >>> "McCormick" in cc.relax(typed, "envelopes").explain()
        True
        """
        known = None if self._known is None else self.model.program.sign * self._known.value
        title = f"{self.model.name}: relaxation of kind {self.kind!r}"
        lines = described(self._relaxed, self.kind, known)
        times = "" if self.scale == 1 else f"{self.scale:g} times "
        if times or self._prover.goal != Prover.goal:
            lines.append(f"The objective of `problem` is {times}{self._prover.goal}.")
        return "\n".join([title, *lines])

    def solve(
        self,
        *,
        solver: str | None = None,
        time_limit: float | None = None,
        draws: int = 100,
        descend: bool = True,
        seed: int = 0,
    ) -> RelaxedSolution:
        """Solve the relaxation, prove its bound from the multipliers, and recover a point.

        Parameters
        ----------
        solver
            A CVXPY solver's name. By default Clarabel, or SCS for a large matrix.
        time_limit
            In seconds. A solve that is cut short gives a weaker bound.
        draws
            How many random points to try, if the solution is not of rank one or not whole.
        descend
            Finish the recovered point with one descent.

        Returns
        -------
        RelaxedSolution
            The bound, whether it is tight, and the point.

        Examples
        --------
        >>> x = cp.Variable(3, name="x", boolean=True)
        >>> typed = cp.Problem(cp.Maximize([3, 2, 2] @ x), [[2, 2, 2] @ x <= 3])
        >>> found = cc.relax(typed).solve()
        >>> round(found.bound, 5), found.integral, found.objective
        (4.0, False, 3.0)
        """
        prover, rng = self._prover, np.random.default_rng(fields.integer("seed", seed))
        draws = fields.integer("draws", draws)
        prover.solver, prover.deadline = solver and conic.solver_name(solver), math.inf
        if time_limit is not None:
            prover.deadline = perf_counter() + fields.number("time_limit", time_limit, least=0)
        proof = self._require(prover.prove(self._relaxed))
        if proof.relaxed is self._relaxed and proof.values is not None:
            self._u.value = np.resize(self._relaxed.scaled.inward(proof.values), self._u.size)
        way, point = recovered(self.model, prover, proof, rng, draws)
        if descend:
            way, point = descended(self.model, way, point, self._known, prover.deadline)
        return solution_of(self.model, self.kind, prover, proof, way, point)

    def __repr__(self) -> str:
        return self.explain()

    @cached_property
    def _u(self) -> cp.Variable:
        return cp.Variable(max(len(self._relaxed.scaled.columns), 1), name="scaled")

    def _require(self, proof: Proof) -> Proof:
        if proof.bound == math.inf:
            raise InputError("problem: no point meets the constraints, even relaxed; loosen one")
        if self._prover.objective(proof.bound) == -math.inf:
            if proof.failed:
                raise SolverError(f"{proof.reason}; allow more time, or try another solver")
            raise InputError(f"problem: no relaxation bounds it: {proof.reason}")
        return proof
