"""The method `global`: a few descents, tight ranges, and then SCIP's branch and bound."""

import math
from contextlib import suppress
from typing import Annotated

from pydantic import Field

from cvxcache.core.problem import FEASIBILITY, Point
from cvxcache.core.run import OutOfTime, Run
from cvxcache.prototype.parts import Stuck
from cvxcache.prototype.relaxation import scip
from cvxcache.prototype.relaxation.proof import Prover
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import gain
from cvxcache.prototype.typed import integers
from cvxcache.prototype.typed.bounding import CLOSED, prover_of
from cvxcache.prototype.typed.certified import Bounded
from cvxcache.prototype.typed.statement import Statement

_STARTS, _SECONDS = 4, 60.0
_ROUNDS, _SEARCHES = 4, 3


def branch_and_bound(
    problem: Statement, run: Run, *, gap: Annotated[float, Field(ge=0)] = CLOSED
) -> Point:
    """Prove the global optimum with SCIP, to a relative `gap`. It stops after 60 s unless told."""
    scip.library()
    if unlimited := run.time_limit == math.inf:
        run.time_limit = _SECONDS
    search = _Branching(problem, run, gap)
    with search.reconciled():
        try:
            return search.everywhere()
        except OutOfTime:
            if unlimited:
                run.note(f"it stopped at {_SECONDS:g} s; give a time_limit to go on longer")
            raise


class _Branching(Bounded):
    largest, most = 300, math.inf

    def everywhere(self) -> Point:
        """Search again after SCIP finds a better point, as the ranges then narrow, or fails."""
        run, tree, notes = self.run, None, len(self.run.notes)
        try:
            self.local(_STARTS)
        except Stuck as error:  # SCIP may find a feasible point where the descents found none
            self._failures.insert(0, error)
        of_descents = run.notes[notes:]
        for _ in range(_SEARCHES):
            before, failed = self.known, tree is not None and tree.status == "error"
            if not self.closed:
                self.bound(_ROUNDS)
            if self.closed or (tree := self._branch(loose=failed)) is None:
                break
            after = self.known
            if better := after is not None and (before is None or gain(before, after) > CLOSED):
                run.notes[:] = [note for note in run.notes if note not in of_descents]
                run.metrics.pop("starts_at_best", None)
                run.note("branch and bound found a better point than the descents")
            if tree.status == "userinterrupt":
                raise KeyboardInterrupt
            if tree.status == "timelimit" and not self.closed:
                raise OutOfTime
            if not (better or (tree.status == "error" and not failed)):
                break
        if run.best is None:
            infeasible = tree is not None and tree.status == "infeasible"
            raise (
                Stuck("SCIP finds no point that meets the constraints")
                if infeasible
                else self._failures[0]
            )
        run.status = "converged" if self.closed else "stalled"
        if not self.closed:
            ended = f": SCIP ended with the status {tree.status!r}" if tree else ""
            run.note(f"this point is not proven to be the global optimum{ended}")
        return run.best[1]

    def _branch(self, loose: bool) -> scip.Tree | None:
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
        if export.unsafe:
            run.note(f"no branch and bound: {export.unsafe}")
            return None
        if export.left_out:
            run.note(f"SCIP cannot express {export.left_out[0]}, so its model leaves that out")
        spare = min(0.05 * run.remaining, 1.0)
        tree = export.search(
            run.remaining - spare,
            max(self.gap - 3 * scip.TOLERANCE, 0) / 2,
            incumbent=bool(known),
            loose=loose,
        )
        run.metrics["nodes"] = run.metrics.get("nodes", 0) + tree.nodes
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
