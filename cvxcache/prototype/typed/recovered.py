"""What solving a relaxation gives: its bound, how tight that is, and a feasible point."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from time import perf_counter

import numpy as np

from cvxcache.core.errors import SolverError
from cvxcache.core.fields import Array
from cvxcache.core.problem import FEASIBILITY, Point, Sense
from cvxcache.core.run import OutOfTime
from cvxcache.core.solve import solve
from cvxcache.core.text import aligned
from cvxcache.prototype.parts import Stuck
from cvxcache.prototype.relaxation.proof import Proof, Prover
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.layout import Layout
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import Stepper, gain
from cvxcache.prototype.typed import integers
from cvxcache.prototype.typed.bounding import CLOSED, gap_of, moments_of, ways_back
from cvxcache.prototype.typed.statement import Statement

_REPAIRED = 6
"""How many of the likeliest candidates are made feasible."""


@dataclass(frozen=True, kw_only=True, eq=False)
class RelaxedSolution:
    """A proven bound, and the best feasible point that the relaxation led to.

    Attributes
    ----------
    bound
        No feasible point has a better objective, however inexact the solver was.
    relaxed
        The relaxation's own values of the variables. They need not be feasible.
    matrices
        What stands for x xᴴ, in your units, for each group of lifted entries. A group goes by
        its variable's name, or else by the names of its entries.
    rank
        The highest rank among the lifted matrices; None without any.
    integral
        Whether the integer variables came out whole; None without any.
    variables, objective
        The feasible point and its true objective; None if none was found.
    recovery
        How that point was made, such as "leading eigenvector".
    tight
        Whether the point reaches the bound, to 1e-5, and so is the global optimum.
    """

    kind: str
    sense: Sense
    bound: float
    relaxed: Point
    matrices: Mapping[str, Array]
    rank: int | None
    integral: bool | None
    variables: Point | None
    objective: float | None
    recovery: str
    tight: bool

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


def solution_of(
    model: Statement, kind: str, prover: Prover, proof: Proof, way: str, point: State | None
) -> RelaxedSolution:
    """Return a proof and its point in the user's terms."""
    layout, sign, bound = model.program.layout, model.program.sign, prover.objective(proof.bound)
    whole, moments = layout.whole, moments_of(proof)
    x = np.full(layout.size, np.nan) if proof.values is None else prover.coordinates(proof.values)
    return RelaxedSolution(
        kind=kind,
        sense=model.sense,
        bound=sign * (min(bound, point.value) if point else bound),
        relaxed=layout.point(x),
        matrices={_name(layout, part.block.coordinates): part.products for part in moments},
        rank=max((part.rank for part in moments), default=None),
        integral=bool(np.abs(x - x.round())[whole].max() <= 1e-5) if whole.any() else None,
        variables=model.point(point) if point else None,
        objective=sign * point.value if point else None,
        recovery=way,
        tight=point is not None and gap_of(point, bound) <= CLOSED,
    )


def recovered(
    model: Statement, prover: Prover, proof: Proof, rng: np.random.Generator, draws: int
) -> tuple[str, State | None]:
    """Return the best feasible point that a solution suggests, after the way that it was made."""
    stepper, whole = Stepper(deadline=prover.deadline), model.program.layout.whole
    best: tuple[str, State | None] = "", None
    with suppress(OutOfTime, Unsupported):
        for way, state in islice(ways_back(model, prover, proof, rng, draws), _REPAIRED):
            if integers.is_whole(state):
                state = stepper.repaired(state, ~whole)
            elif (state := stepper.repaired(state)).violation <= FEASIBILITY:
                way, state = "rounding", integers.rounded(stepper, state, lambda s, _: s)
            feasible = state.violation <= FEASIBILITY and integers.is_whole(state)
            if feasible and (best[1] is None or gain(best[1], state) > 1e-7):
                best = way, state
    return best


def descended(
    model: Statement, way: str, point: State | None, known: State | None, deadline: float
) -> tuple[str, State | None]:
    """Return a recovered point after one descent, or the `known` one if that is better."""
    if point is not None and perf_counter() < deadline:
        with suppress(Stuck, SolverError):
            better = descent_from(model, point, deadline)
            way += ", then descent" * (gain(point, better) > 1e-6)
            point = min(point, better, key=lambda state: state.value)
    if known is not None and (point is None or gain(point, known) > 1e-6):
        return "descent from the usual start", known
    return way, point


def descent_from(model: Statement, start: State | None, deadline: float) -> State:
    """Return where one descent ends."""
    left = None if deadline == math.inf else max(deadline - perf_counter(), 0)
    result = solve(model, "sca", start=model.point(start) if start else None, time_limit=left)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return model.state(result.variables)


def _name(layout: Layout, coordinates: Array) -> str:
    for v in layout:
        if np.array_equal(coordinates, np.arange(v.span.start, v.span.stop)):
            return v.name
    return ", ".join(dict.fromkeys(map(layout.name_of, coordinates.tolist())))
