"""From a program to a proven bound: relax it, tighten its ranges, solve, and certify.

A *cutoff* confines the search to points whose objective is no worse than some value. Either the
optimum is among them or it is worse than the cutoff, so the lesser of the two is a bound, whether
or not any feasible point reaches the cutoff.
"""

import math
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.relaxation.certificate import CLOSE, Certifier
from cvxcache.prototype.relaxation.first_order import is_large, roughly
from cvxcache.prototype.relaxation.lifting import Frame, Scaled
from cvxcache.prototype.relaxation.ranges import narrowed
from cvxcache.prototype.relaxation.relaxed import Relaxed
from cvxcache.prototype.symbolic.cones import Answer, Conic
from cvxcache.prototype.symbolic.scaling import State

_FRAMES = 3
_SLACK = 1e-6
"""A cutoff lies this far beyond a known point, so that the ranges keep an interior."""
_NARROWEST = 1e-4
"""Tightening leaves a range at least this share of its entry's size, for the same reason."""
_PROGRESS = 0.9
_ROUGHLY = {"Solved": 1e-4, "AlmostSolved": 1e-2}
"""How near SCS's value a bound must come. A solve that ran out is too slow to repeat for less."""


@dataclass(frozen=True, eq=False)
class Proof:
    """A relaxation, solved. All values are the program's, which is minimised.

    Attributes
    ----------
    bound
        -inf if there is none, and `reason` then says why; inf if no point is feasible.
    values
        The solver's value of each column, if it found any.
    failed
        The reason lies with the solver, and not with the problem.
    """

    relaxed: Relaxed
    bound: float
    values: Array | None = None
    reason: str = ""
    failed: bool = False


class Prover:
    """Bounds the program of a state, at whose scales it starts."""

    goal = "yours"
    """What the relaxed program's objective is, beside the user's."""

    def __init__(
        self,
        state: State,
        *,
        lift: bool,
        convex: bool,
        deadline: float = math.inf,
        solver: str | None = None,
    ) -> None:
        state = self.own(state)
        self.program, self.lift, self.convex = narrowed(state.program), lift, convex
        self.frame, self.deadline, self.solver = Frame(state.tape, state.scales), deadline, solver
        self.cutoff, self._stated = math.inf, state.program

    def own(self, state: State) -> State:
        """Return a state of the user's program as one of the program that is relaxed."""
        return state

    def objective(self, value: float) -> float:
        """Return a value of the relaxed program's objective as one of the user's program."""
        return value

    def coordinates(self, values: Array) -> Array:
        """Return the user's coordinates that a solution stands for."""
        return values[: self.program.layout.size]

    def relaxed(self) -> Relaxed:
        """Return the relaxation on the present ranges."""
        return Relaxed(self.program, self.frame, lift=self.lift, convex=self.convex)

    def cut(self, known: State) -> None:
        """Confine the ranges to the points that are at least as good as this one."""
        known = self.own(known)
        self.cutoff = min(self.cutoff, known.value + _SLACK * known.yardstick)
        self.program = narrowed(self.program, self.cutoff)

    @np.errstate(all="ignore")
    def tighten(self, rounds: int, most_entries: int) -> None:
        """Minimise and maximise over the relaxation each entry that the envelopes rest on."""
        for _ in range(rounds):
            relaxed, before = self.relaxed(), self.program
            entries = np.flatnonzero(relaxed.ranged & (before.low < before.high))
            if not len(entries) or is_large(relaxed.scaled.conic):
                return
            scaled = relaxed.below(self.cutoff)
            low, high = relaxed.limits(before)
            for k in entries[np.isin(entries, scaled.columns)][:most_entries]:
                room = _NARROWEST * self.frame.scales[k]
                for sign, ends in ((1, low), (-1, high)):
                    if high[k] - low[k] <= 4 * room or perf_counter() >= self.deadline:
                        continue
                    conic = replace(scaled.conic, cost=sign * (scaled.columns == k) + 0.0)
                    judge = _certifier(replace(scaled, conic=conic), low, high)
                    answer = self._solve(conic)
                    if answer.solved:
                        end = sign * scaled.centres[k] + scaled.scales[k] * judge.floor(
                            answer, self._solve
                        )
                        ends[k] = sign * max(sign * ends[k], end - room)
            low, high = low[: before.size], high[: before.size]
            if (low > high).any():
                return
            self.program = narrowed(replace(before, low=low, high=high), self.cutoff)
            widths = [(p.high - p.low)[entries] for p in (before, self.program)]
            if not (widths[1] < _PROGRESS * widths[0]).any():
                return

    @np.errstate(all="ignore")
    def prove(self, relaxed: Relaxed | None = None) -> Proof:
        """Solve the relaxation, and again at its solution's scales if the bound is not close."""
        best = None
        for _ in range(_FRAMES):
            proof, close = self._attempt(relaxed or self.relaxed())
            if best is None or proof.bound > best.bound or (close and best.values is None):
                best = proof
            if close or proof.values is None or perf_counter() >= self.deadline:
                break
            self.frame, relaxed = self._frame_at(proof.relaxed, proof.values), None
        assert best is not None
        return best

    def _solve(self, conic: Conic) -> Answer:
        if not len(conic.cost):
            return Answer("Solved", conic.cost, 0 * conic.offset)
        seconds = self.deadline - perf_counter()
        if self.solver is None and is_large(conic):
            return roughly(conic, seconds)
        return conic.solve(self.solver, seconds)

    def _attempt(self, relaxed: Relaxed) -> tuple[Proof, bool]:
        scaled, program, cutoff = relaxed.scaled, relaxed.program, self.cutoff
        answer = self._solve(scaled.conic)
        least = min(float(program.ranges[0][program.objective]), cutoff)
        least -= 1e-12 * abs(least)
        if "PrimalInfeasible" in answer.status:
            judge = _certifier(scaled, *relaxed.limits(program))
            if cutoff == math.inf and judge.refutes(answer):
                return Proof(relaxed, math.inf, reason="no point meets the constraints"), True
            reason = "the solver found the relaxation infeasible"
            return Proof(relaxed, least, reason=reason, failed=True), True
        if "DualInfeasible" in answer.status or not np.isfinite(answer.u).all():
            reason = relaxed.obstacle() or "the relaxation is unbounded"
            return Proof(relaxed, least, reason=reason), True
        value = scaled.offset + scaled.unit * float(scaled.conic.cost @ answer.u)
        if answer.solved or cutoff == math.inf:
            cutoff = min(cutoff, value + 0.1 * max(scaled.unit, abs(value - scaled.offset)))
            program = narrowed(program, cutoff)
        judge = _certifier(scaled, *relaxed.limits(program))
        bound = scaled.offset + scaled.unit * judge.floor(answer, self._solve)
        bound, reason = max(min(bound, cutoff), least), ""
        if bound == -math.inf:
            reason = relaxed.obstacle() or _blocked(relaxed, judge.blocker(answer), answer)
        size = max(abs(value), 1e-3 * scaled.unit)
        near = _ROUGHLY.get(answer.status, 0) if is_large(scaled.conic) else 10 * CLOSE
        close = answer.solved and value - bound <= near * size
        failed = not (answer.solved or relaxed.obstacle())
        return Proof(relaxed, bound, scaled.outward(answer.u), reason, failed), close

    def _frame_at(self, relaxed: Relaxed, values: Array) -> Frame:
        program, n = self.program, self.program.layout.size
        at = np.clip(values[: program.size], program.low, program.high)
        x = at[:n].copy()
        for block in relaxed.blocks:
            spread = np.sqrt(np.maximum(block.moments(values)[1].diagonal(), 0))
            x[block.coordinates] += block.scale * spread
        state = State(self._stated, np.clip(x, *program.box))
        return Frame(at, np.maximum(state.scales, np.abs(at - state.tape)))


def _certifier(scaled: Scaled, low: Array, high: Array) -> Certifier:
    return Certifier(scaled.conic, scaled.inward(low), scaled.inward(high), scaled.sizes)


def _blocked(relaxed: Relaxed, column: int | None, answer: Answer) -> str:
    program = relaxed.program
    endless = np.flatnonzero(~np.isfinite(program.box[1] - program.box[0]))
    if column is None or not answer.solved or not len(endless):
        return f"the relaxation's solver gave no multipliers that prove one ({answer.status})"
    entry = relaxed.scaled.columns[column]
    name = program.layout.name_of(entry if entry in endless else endless[0])
    return f"{name} has no finite range, so the solver's error cannot be limited; give it bounds"
