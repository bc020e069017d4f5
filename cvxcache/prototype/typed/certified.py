"""The methods that prove something: `best`, with a relaxation's bound, and `global`, with SCIP."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from time import perf_counter
from typing import Annotated

import numpy as np
from pydantic import Field

from cvxcache.core.problem import FEASIBILITY, Point
from cvxcache.core.run import OutOfTime, Run
from cvxcache.prototype.driver import Starts
from cvxcache.prototype.parts import Stuck
from cvxcache.prototype.relaxation import scip
from cvxcache.prototype.relaxation.proof import Proof, Prover
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import gain
from cvxcache.prototype.typed import integers
from cvxcache.prototype.typed.bounding import prover_of, ways_back
from cvxcache.prototype.typed.methods import Search
from cvxcache.prototype.typed.statement import Statement

CLOSED = 1e-5
"""The relative gap at which a point counts as the global optimum."""

_SHARE = 0.25
"""The part of the time left that one step toward a bound may take."""
_LARGEST_MATRIX, _MOST_COEFFICIENTS = 66, 100_000
"""What `best` affords: the order of a lifted matrix, and the size of the problem."""
_RELAXED_STARTS, _DRAWS = 3, 30
_GLOBAL_STARTS, _GLOBAL_SECONDS = 6, 60.0


def best(
    problem: Statement, run: Run, *, starts: Starts | None = None, bound: bool = True
) -> Point:
    """Descend from many starts, some from a relaxation, which also gives a bound if affordable."""
    search = _Bounded(problem, run)
    if not bound:
        return search.direct() or search.over(search.enough(search.starts(), starts))
    with search.reconciled():
        return search.local(starts)


def branch_and_bound(
    problem: Statement, run: Run, *, gap: Annotated[float, Field(ge=0)] = CLOSED
) -> Point:
    """Prove the global optimum with SCIP, to a relative `gap`. It stops after 60 s unless told."""
    scip.library()
    if run.time_limit == math.inf:
        run.time_limit = _GLOBAL_SECONDS
    search = _Bounded(problem, run, gap)
    search.largest, search.most = math.inf, math.inf
    with search.reconciled():
        return search.everywhere()


class _Bounded(Search):
    """A search that also works on a bound, and stops once the two are within `gap`."""

    largest: float = _LARGEST_MATRIX
    most: float = _MOST_COEFFICIENTS

    def __init__(self, problem: Statement, run: Run, gap: float = 1e-6) -> None:
        super().__init__(problem, run)
        self.gap, self.reason = gap, ""
        self.prover: Prover | None = None
        self._bounded_at: State | None = None
        self._stands = False

    @property
    def known(self) -> State | None:
        """The best feasible point so far."""
        return None if self.run.best is None else self.problem.state(self.run.best[1])

    @property
    def closed(self) -> bool:
        """Whether the bound is within the gap of that point."""
        known, bound = self.known, self.run.bound
        if known is None or bound is None:
            return False
        return known.value - self.problem.program.sign * bound <= self.gap * _size(known)

    @contextmanager
    def reconciled(self) -> Iterator[None]:
        """However the work ends, say why there is no bound, or keep it from passing the point.

        A point that is feasible only within the tolerance may be slightly past a true bound.
        """
        run, sign = self.run, self.problem.program.sign
        try:
            yield
        finally:
            if run.bound is None and self.reason:
                run.note(f"no bound: {self.reason}")
            elif run.bound is not None and (known := self.known):
                past = sign * run.bound - known.value
                run.bound = (
                    sign * known.value if 0 < past <= CLOSED * known.yardstick else run.bound
                )

    def local(self, starts: int | None) -> Point:
        """Search as `best` does, and bound again if that found a better point."""
        point = self.direct() or self.over(self.enough(self._with_relaxed(), starts))
        before, known = self._bounded_at, self.known
        if (
            known
            and not self.closed
            and not (before and (self._stands or gain(before, known) < 1e-7))
        ):
            self._bound()
        return point

    def everywhere(self) -> Point:
        """Search briefly, tighten the ranges, and leave the rest to SCIP."""
        run, point = self.run, None
        with suppress(Stuck):  # SCIP may find a feasible point where the descents found none
            point = self.local(_GLOBAL_STARTS)
        if not self.closed:
            self._bound(rounds=4)
        if point is not None and self.closed:
            run.status = "converged"
            return point
        tree = self._branch()
        run.status = "converged" if self.closed else "stalled"
        if tree is not None and tree.status == "userinterrupt":
            raise KeyboardInterrupt
        if not self.closed and (run.remaining <= 0 or (tree and tree.status == "timelimit")):
            raise OutOfTime
        if run.best is None:
            raise (
                Stuck("SCIP finds that no point meets the constraints")
                if tree and tree.status == "infeasible"
                else self._failures[0]
            )
        if not self.closed:
            run.note("this point is not proven to be the global optimum")
        return run.best[1]

    def _with_relaxed(self) -> Iterator[Point]:
        """Yield the first start, then those that the relaxation suggests, and then random ones."""
        starts = self.starts()
        yield next(starts)
        if (proof := self._bound()) and self.prover:
            found = ways_back(self.problem, self.prover, proof, self.run.rng, _DRAWS)
            for _, state in islice(found, _RELAXED_STARTS):
                yield self.problem.point(state)
        yield from starts

    def _bound(self, rounds: int = 0) -> Proof | None:
        """Relax the problem around the best point, and record the bound."""
        problem, run, known = self.problem, self.run, self.known
        if len(problem.program.rows.values) > self.most:
            self.reason = "the problem is large; cc.relax or the method global may give one"
            return None
        if run.remaining <= 0:
            return None
        deadline = perf_counter() + _SHARE * run.remaining
        around = known or problem.state(problem.usual)
        prover = self.prover = prover_of(problem, around, largest=self.largest, deadline=deadline)
        if known:
            prover.cut(known)
        prover.tighten(rounds, 60)
        prover.deadline = perf_counter() + _SHARE * run.remaining
        proof = prover.prove()
        self._bounded_at, self._stands = known, not proof.relaxed.ranged.any()
        self.reason = proof.reason
        if proof.bound == math.inf and known is None:
            raise Stuck(
                "a convex relaxation proves that no point meets the constraints; loosen one"
            )
        run.prove(problem.program.sign * prover.objective(proof.bound))
        return proof

    def _branch(self) -> scip.Tree | None:
        problem, run, known = self.problem, self.run, self.known
        run.check_time()
        prover = self.prover
        if prover is None or type(prover) is not Prover:
            prover = prover_of(problem, known or problem.state(problem.usual), "envelopes")
            if known:
                prover.cut(known)
        if obstacle := prover.relaxed().unbounded():
            run.note(f"no branch and bound: {obstacle}")
            return None
        export = scip.Export(prover.program, known or problem.state(problem.usual))
        if export.left_out:
            run.note(f"SCIP cannot express {export.left_out[0]}, so its model leaves that out")
        spare = min(0.05 * run.remaining, 1.0)
        tree = export.search(
            run.remaining - spare, max(self.gap - 3 * scip.TOLERANCE, 0) / 2, incumbent=bool(known)
        )
        run.metrics["nodes"] = tree.nodes
        bound = min(tree.bound, prover.cutoff)
        try:
            self._adopt(tree)
        finally:
            known = self.known
            if known and bound - known.value > CLOSED * known.yardstick:
                run.note("SCIP's bound excludes a feasible point, so it is not used")
            elif bound > -math.inf:
                before = run.bound
                run.prove(problem.program.sign * bound)
                if run.bound != before:
                    run.note("the bound is SCIP's, and rests on its tolerances")
            elif tree.status not in ("timelimit", "userinterrupt"):
                run.note(f"SCIP ended with the status {tree.status}, and gave no bound")
        return tree

    def _adopt(self, tree: scip.Tree) -> None:
        """Judge SCIP's points on the true problem, and descend from one that may be better."""
        problem, run = self.problem, self.run
        states = [State(problem.program, x).rounded() for x in tree.points]
        for state in states:
            run.offer(problem.point(state), "branch and bound")
        for state in states if tree.status != "userinterrupt" else ():
            known = self.known
            if known and state.value >= known.value and state.violation > FEASIBILITY:
                continue
            if self.outcomes and gain(self.leader.state, state) < 1e-6:
                continue
            with suppress(Stuck, Unsupported, OutOfTime):
                state = self.stepper.repaired(state, ~self.whole)
                if state.violation <= FEASIBILITY and integers.is_whole(state):
                    run.offer(problem.point(state), "branch and bound")
                    if not self.whole.all():
                        self._roughly(state, ~self.whole, "branch and bound")
                    return


def _size(state: State) -> float:
    """Return what a gap is relative to: the objective, unless that is all but 0."""
    return float(np.maximum(abs(state.value), 1e-2 * state.yardstick))
