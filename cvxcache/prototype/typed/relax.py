"""`relax`: a convex relaxation of a typed problem, its bound, and the way back to a point."""

import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from time import perf_counter
from typing import Any, get_args

import cvxpy as cp
import numpy as np

from cvxcache.core import conic, fields
from cvxcache.core.errors import InputError, SolverError, unknown
from cvxcache.core.fields import Array
from cvxcache.core.problem import FEASIBILITY, Point, Problem, Sense
from cvxcache.core.run import OutOfTime
from cvxcache.core.solve import resolved, solve
from cvxcache.core.text import aligned
from cvxcache.prototype.parts import Stuck
from cvxcache.prototype.relaxation.logarithms import Logarithmic
from cvxcache.prototype.relaxation.proof import Proof
from cvxcache.prototype.relaxation.wording import described
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import Stepper
from cvxcache.prototype.typed import integers
from cvxcache.prototype.typed.bounding import Kind, moments_of, prover_of, ways_back
from cvxcache.prototype.typed.certified import CLOSED
from cvxcache.prototype.typed.statement import Statement

_LARGEST_MATRIX = 300
_REPAIRED = 6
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


@dataclass(frozen=True, kw_only=True, eq=False)
class RelaxedSolution:
    """A proven bound, and the best feasible point that the relaxation led to.

    Attributes
    ----------
    bound
        No feasible point has a better objective, however inexact the solver was.
    relaxed
        The relaxation's own values of the variables. They need not be feasible.
    rank
        The highest rank among the lifted matrices; None without any.
    integral
        Whether the integer variables came out whole; None without any.
    variables, objective
        The feasible point and its true objective; None if none was found.
    recovery
        How that point was made, such as "leading eigenvector".
    """

    kind: str
    sense: Sense
    bound: float
    relaxed: Point
    rank: int | None
    integral: bool | None
    variables: Point | None
    objective: float | None
    recovery: str
    tight: bool
    """Whether the point reaches the bound, to 1e-5, and so is the global optimum."""

    @property
    def gap(self) -> float | None:
        """The proven distance from the point to the global optimum, relative to its objective."""
        if self.objective is None:
            return None
        return abs(self.bound - self.objective) / (abs(self.objective) or abs(self.bound) or 1.0)

    def __repr__(self) -> str:
        side = "upper" if self.sense == "max" else "lower"
        rows = [("bound", f"{self.bound:.9g} ({side})"), ("tight", "yes" if self.tight else "no")]
        if self.rank is not None:
            rows.append(("rank", str(self.rank)))
        if self.integral is not None:
            rows.append(("integral", "yes" if self.integral else "no"))
        if self.objective is None:
            rows.append(("point", "none found"))
        else:
            rows += [
                ("point", f"{self.objective:.9g}, by {self.recovery}"),
                ("gap", f"{self.gap:.2g}"),
            ]
        return "\n".join([f"relaxation: {self.kind}", *aligned(rows, "  ")])


class Relaxation:
    """A convex relaxation. See `relax`.

    Attributes
    ----------
    kind
        "semidefinite", "envelopes" or "box"; or "convex" or "geometric" if nothing was relaxed.
    scale
        The objective of `problem` is this times yours. It is 1, unless a solver could not
        resolve your units.
    """

    def __init__(self, model: Statement, kind: Kind | None, tighten: bool) -> None:
        self.model = model
        prover = prover_of(model, model.state(model.usual), kind, largest=_LARGEST_MATRIX)
        relaxed, self._known = prover.relaxed(), None
        if tighten and (relaxed.ranged.any() or not relaxed.uses):
            with suppress(Stuck, SolverError):
                self._known = model.state(solve(model, "sca").variables)
                prover = prover_of(model, self._known, kind, largest=_LARGEST_MATRIX)
                prover.cut(self._known)
            prover.tighten(_ROUNDS, _TIGHTENED_WORK // relaxed.scaled.conic.matrix.nnz)
            relaxed = prover.relaxed()
        self._prover, self._relaxed = prover, relaxed
        if relaxed.obstacle():
            self._require(prover.prove(relaxed))
        whole = model.program.layout.whole
        self.kind = (
            "geometric" if isinstance(prover, Logarithmic)
            else "semidefinite" if relaxed.blocks
            else kind or ("box" if whole.any() else "envelopes" if relaxed.uses else "convex")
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
        return "\n".join([title, *described(self._relaxed, self.kind, known, self.scale)])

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
        model, prover, sign = self.model, self._prover, self.model.program.sign
        seconds = (
            math.inf if time_limit is None else fields.number("time_limit", time_limit, least=0)
        )
        rng, draws = (
            np.random.default_rng(fields.integer("seed", seed)),
            fields.integer("draws", draws),
        )
        prover.solver, prover.deadline = (
            solver and conic.solver_name(solver),
            perf_counter() + seconds,
        )
        proof = self._require(prover.prove(self._relaxed))
        way, point = self._recovered(proof, rng, draws, descend)
        bound, whole = prover.objective(proof.bound), model.program.layout.whole
        x: Array = (
            np.full(len(whole), np.nan)
            if proof.values is None
            else prover.coordinates(proof.values)
        )
        tight = point is not None and point.value - bound <= CLOSED * max(
            abs(point.value), 1e-2 * point.yardstick
        )
        return RelaxedSolution(
            kind=self.kind,
            sense=model.sense,
            bound=sign * (min(bound, point.value) if point else bound),
            relaxed=model.program.layout.point(x),
            rank=max((part.rank for part in moments_of(proof)), default=None),
            integral=bool(np.abs(x - x.round())[whole].max() <= 1e-5) if whole.any() else None,
            variables=model.point(point) if point else None,
            objective=sign * point.value if point else None,
            recovery=way,
            tight=tight,
        )

    def __repr__(self) -> str:
        return self.explain()

    @cached_property
    def _u(self) -> cp.Variable:
        return cp.Variable(max(len(self._relaxed.scaled.columns), 1), name="scaled")

    def _require(self, proof: Proof) -> Proof:
        if proof.bound == math.inf:
            raise InputError("problem: no point meets the constraints, even relaxed; loosen one")
        if self._prover.objective(proof.bound) == -math.inf:
            raise InputError(f"problem: no relaxation bounds it: {proof.reason}")
        return proof

    def _recovered(
        self, proof: Proof, rng: np.random.Generator, draws: int, descend: bool
    ) -> tuple[str, State | None]:
        model, stepper = self.model, Stepper(deadline=self._prover.deadline)
        whole, found = model.program.layout.whole, list[tuple[str, State]]()
        with suppress(OutOfTime, Unsupported):
            for way, state in islice(ways_back(model, self._prover, proof, rng, draws), _REPAIRED):
                if integers.is_whole(state):
                    state = stepper.repaired(state, ~whole)
                elif (state := stepper.repaired(state)).violation <= FEASIBILITY:
                    way, state = "rounding", integers.rounded(stepper, state, lambda s, _: s)
                if state.violation <= FEASIBILITY and integers.is_whole(state):
                    found.append((way, state))
        if not found:
            return "", None
        least = min(state.value for _, state in found)
        way, state = next(x for x in found if x[1].value <= least + 1e-7 * x[1].yardstick)
        left: Any = None if stepper.deadline == math.inf else stepper.deadline - perf_counter()
        if descend and (left is None or left > 0):
            with suppress(Stuck, SolverError):
                result = solve(model, "sca", start=model.point(state), time_limit=left)
                better = model.state(result.variables)
                if better.value < state.value:
                    way += ", then descent" * (better.value < state.value - 1e-6 * state.yardstick)
                    state = better
        return way, state
