"""The method `best`: many descents, with a relaxation for a bound and for starts."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from time import perf_counter

from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.prototype.driver import Starts
from cvxcache.prototype.parts import Stuck
from cvxcache.prototype.relaxation.proof import Proof, Prover
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import gain
from cvxcache.prototype.typed.bounding import CLOSED, gap_of, prover_of, ways_back
from cvxcache.prototype.typed.methods import Search
from cvxcache.prototype.typed.statement import Statement

_SHARE = 0.25
"""The part of the time left that one step toward a bound may take."""
_LARGEST_MATRIX, _MOST_COEFFICIENTS = 66, 100_000
"""What `best` affords: the order of a lifted matrix, and the size of the problem."""
_RELAXED_STARTS, _DRAWS = 3, 30


def best(
    problem: Statement, run: Run, *, starts: Starts | None = None, bound: bool = True
) -> Point:
    """Descend from many starts, some from a relaxation, which also gives a bound if affordable."""
    search = Bounded(problem, run)
    if not bound:
        return search.direct() or search.over(search.enough(search.starts(), starts))
    with search.reconciled():
        return search.local(starts)


class Bounded(Search):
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
        return -CLOSED <= gap_of(known, self.problem.program.sign * bound) <= self.gap

    @contextmanager
    def reconciled(self) -> Iterator[None]:
        """However the work ends, say why there is no bound, or keep it from passing the point.

        A point that is feasible only within the tolerance may be slightly past a true bound.
        """
        run, sign = self.run, self.problem.program.sign
        try:
            yield
        finally:
            if run.bound is None and (self.reason or run.remaining <= 0):
                run.note(f"no bound: {self.reason or 'the time limit came first'}")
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
            self.bound()
        return point

    def _with_relaxed(self) -> Iterator[Point]:
        """Yield the first start, then those that the relaxation suggests, and then random ones."""
        starts = self.starts()
        yield next(starts)
        if (proof := self.bound()) and self.prover:
            found = ways_back(self.problem, self.prover, proof, self.run.rng, _DRAWS)
            for _, state in islice(found, _RELAXED_STARTS):
                yield self.problem.point(state)
        yield from starts

    def bound(self, rounds: int = 0) -> Proof | None:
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
