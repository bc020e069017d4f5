"""The local methods of a typed problem: one or many descents, and the test of the best."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, count, islice

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.loop import Step, iterate
from cvxcache.core.problem import FEASIBILITY, Point
from cvxcache.core.result import Status
from cvxcache.core.run import OutOfTime, Run
from cvxcache.prototype.driver import Starts
from cvxcache.prototype.own import require_feasible
from cvxcache.prototype.parts import Stuck
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.model import Model
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import SETTLED, Stepper, gain, snapped
from cvxcache.prototype.typed import integers
from cvxcache.prototype.typed.descent import Descent
from cvxcache.prototype.typed.finish import finished, roughly
from cvxcache.prototype.typed.geometric import solve_geometric
from cvxcache.prototype.typed.statement import Statement

SAME = 1e-4
"""Descents whose objectives differ by less than this share reached the same answer."""

_ROUGH = 1e-6
_ROUGH_STEPS, _CONTENDER = 40, 0.02
_SPARE_STARTS = 10
_ENOUGH_HITS, _MOST_STARTS, _MOST_TIMED_STARTS = 8, 24, 300
_WORK = 50_000
"""Without a time limit, `best` takes fewer starts where starts times coefficients exceeds this."""


def sca(problem: Statement, run: Run, *, starts: Starts = 1) -> Point:
    """Derive a convex surrogate at each iterate, and solve it, in all variables at once."""
    search = Search(problem, run)
    return search.direct() or search.over(islice(search.starts(), starts), alternate=False)


def alternating(problem: Statement, run: Run, *, starts: Starts = 1) -> Point:
    """Move one block of variables at a time, and finish with all of them at once."""
    search = Search(problem, run)
    if len(problem.blocks) == 1:
        run.note("no two groups of variables multiply each other, so there is one block")
    return search.direct() or search.over(islice(search.starts(), starts), alternate=True)


@dataclass(frozen=True)
class Outcome:
    """Where one descent ended, and whether it went by blocks."""

    state: State
    alternated: bool


class Search:
    """Descents from several starts. Each is rough, and only the best is finished and tested."""

    def __init__(self, problem: Statement, run: Run) -> None:
        self.problem, self.run, self.stepper = problem, run, Stepper.of(run)
        self.whole = problem.program.layout.whole
        self.outcomes: list[Outcome] = []
        self._failures: list[Stuck] = []
        self._finished: tuple[State, Status, str] | None = None

    @property
    def leader(self) -> Outcome:
        """The best outcome so far."""
        return min(self.outcomes, key=lambda outcome: outcome.state.value)

    @property
    def hits(self) -> int:
        """How many descents reached the best answer."""
        best = self.leader.state.value if self.outcomes else 0.0
        size = max(abs(best), self.leader.state.yardstick) if self.outcomes else 0.0
        return sum(outcome.state.value - best <= SAME * size for outcome in self.outcomes)

    def starts(self) -> Iterator[Point]:
        """Yield the caller's start or the usual one, and then random ones."""
        yield self.problem.usual if self.run.start is None else self.run.start
        while True:
            yield self.problem.point(self.problem.drawn(self.run.rng))

    def enough(self, starts: Iterator[Point], number: int | None) -> Iterator[Point]:
        """Yield `number` starts, or as many as their agreement, the size and the time call for."""
        run, timed = self.run, np.isfinite(self.run.time_limit)
        most = int(np.clip(_WORK / len(self.problem.program.rows.values), 3, _MOST_STARTS))
        for k in range(number or (_MOST_TIMED_STARTS if timed else most)):
            if number is None and self.outcomes:
                proven = (
                    run.bound is not None
                    and run.best
                    and abs(run.bound - run.best[0]) <= 1e-6 * abs(run.best[0])
                )
                if proven or self.hits >= _ENOUGH_HITS * (2 if timed else 1):
                    return
            if (
                timed
                and k
                and self._finished is None
                and self.outcomes
                and run.seconds > 0.6 * run.time_limit
            ):
                self._finish()
            yield next(starts)

    def direct(self) -> Point | None:
        """Solve a convex, geometric or integer linear program at once; None for any other."""
        problem, run, start = self.problem, self.run, next(self.starts())
        state = problem.state(start)
        if self.whole.any() and not (problem.convex and self._is_linear(state)):
            return None
        if not (problem.convex or problem.geometric):
            return None
        kind = (
            "an integer linear"
            if self.whole.any()
            else "a convex"
            if problem.convex
            else "a geometric"
        )
        proven = False

        def update(point: Point, k: int) -> Step:
            nonlocal state, proven
            if problem.convex:
                move, doubt = self.stepper.settle(state.rounded())
                state, proven = move.state, doubt <= SETTLED
            elif found := solve_geometric(problem, run):
                state = problem.state(found)
                with suppress(Unsupported):
                    state = self.stepper.repaired(state)
            return Step(problem.point(state), 0.0)

        iterate(run, update, start, phase=kind.split(" ", 1)[1])
        if run.status != "converged":
            return run.best[1] if run.best else None
        if state.violation > FEASIBILITY or not integers.is_whole(state):
            if not problem.convex or self.whole.any():
                return None
            require_feasible(state := self.stepper.repaired(state))
        if proven and self.stepper.further(state) is state:
            self._finished = snapped(state), "converged", ""
        self.outcomes.append(Outcome(state, False))
        point = self._answer()
        if run.status == "converged" and (proven or not self.whole.any()):
            run.note(f"it is {kind} program, so this optimum is global")
        return point

    def over(self, starts: Iterable[Point], alternate: bool | None = None) -> Point:
        """Descend from each start, and from spare ones if all fail. Return the best point."""
        spare = (start for start in islice(self.starts(), 1, _SPARE_STARTS) if not self.outcomes)
        try:
            for number, start in zip(count(1), chain(starts, spare)):
                try:
                    self._descend(
                        start,
                        self._mode(number) if alternate is None else alternate,
                        f"start {number}",
                    )
                except Stuck as error:
                    self._failures.append(error)
                    if len(self._failures) >= 2 * _SPARE_STARTS and not self.outcomes:
                        break
        except OutOfTime:
            if (
                self._finished is None
                or gain(self._finished[0], self.leader.state) > _ROUGH
                or self._overtaken()
            ):
                raise
            self.run.note("the time limit ended the search for better starts")
        finally:
            if len(self.outcomes) + len(self._failures) > 1 and self.outcomes:
                self._count()
        if not self.outcomes:
            raise self._failures[0]
        return self._answer()

    def _overtaken(self) -> bool:
        best = self.run.best
        return bool(
            best
            and self._finished
            and gain(self._finished[0], self.problem.state(best[1])) > _ROUGH
        )

    def _count(self) -> None:
        starts = len(self.outcomes) + len(self._failures)
        self.run.metrics |= {"starts": starts, "starts_at_best": self.hits}
        failed = f"; {len(self._failures)} found no feasible point" * bool(self._failures)
        self.run.note(f"{self.hits} of {starts} starts reached this answer{failed}")

    def _mode(self, number: int) -> bool:
        """Try both ways at first, and then mostly the one that leads."""
        if len(self.problem.blocks) == 1:
            return False
        if number <= 4 or not self.outcomes:
            return number % 2 == 1
        return self.leader.alternated != (number % 4 == 0)

    def _descend(self, start: Point, alternate: bool, phase: str) -> None:
        problem, everything = self.problem, np.ones(len(self.whole), dtype=bool)
        state = problem.state(start)
        if state.violation > FEASIBILITY or not state.defined.all():
            state = problem.state(problem.feasible_start(self.run, start))
        if alternate and len(problem.blocks) > 1:
            blocks = [block.free for block in problem.blocks]
            state = Descent(problem, self.run, state, blocks).descend(
                phase, 100 * _ROUGH, _ROUGH_STEPS
            )
        descent = Descent(problem, self.run, state, [everything])
        state = descent.descend(phase, _ROUGH, _ROUGH_STEPS)
        if self.whole.any():
            state = integers.rounded(self.stepper, state, partial(self._roughly, phase=phase))
            self.run.offer(problem.point(state), phase)
            if not integers.is_whole(state):
                raise Stuck("found no point whose integer variables are whole; give such a start")
        elif (
            self.run.status != "converged"
            and self.run.max_iterations is None
            and (not self.outcomes or gain(state, self.leader.state) < _CONTENDER)
        ):
            state = descent.descend(phase, _ROUGH, 4 * _ROUGH_STEPS)
        require_feasible(state)
        self.outcomes.append(Outcome(state, alternate))

    def _roughly(self, state: State, free: Array, phase: str) -> State:
        return roughly(self.problem, self.run, phase, state, free)

    def _is_linear(self, state: State) -> bool:
        return all(block.kind in ("zero", "nonneg") for block in Model(state).conic.cones)

    def _answer(self) -> Point:
        if self._finished is None or gain(self._finished[0], self.leader.state) > _ROUGH:
            self._finish()
        assert self._finished is not None
        state, self.run.status, note = self._finished
        if note:
            self.run.note(note)
        point = self.problem.memory["answer"] = self.problem.point(state)
        if self.run.best is None or self.run.best[0] != self.problem.objective(point):
            self.run.offer(point, "finish", force=True)
        return point

    def _finish(self) -> None:
        leader = self.leader
        self._finished = finished(self.problem, self.run, leader.state)
        self.outcomes[self.outcomes.index(leader)] = Outcome(self._finished[0], leader.alternated)
