"""One descent on a typed problem: surrogate steps with momentum, jointly or block by block."""

from collections.abc import Sequence

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.loop import Step, iterate
from cvxcache.core.problem import FEASIBILITY, Point
from cvxcache.core.run import Run
from cvxcache.prototype.own import Lowered
from cvxcache.prototype.symbolic.model import Model
from cvxcache.prototype.symbolic.program import Program
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import MET, Move, Stepper

_REPAIR_EVERY = 10
_PINNING = 1e3
"""A multiplier this large, beside its row and the objective, marks a row that pins the point."""
_FIRST_PRICE = 10.0
"""What a violation as large as its row first costs, beside the objective's size."""


def soft_rows(program: Program) -> Array:
    """Return the rows of the equalities that are not linear."""
    equal = program.where("==")
    return equal[~program.affine[equal]]


def first_prices(state: State, soft: Array) -> Array | None:
    """Return the `weights` of a model in which these rows may be violated."""
    if not len(soft):
        return None
    weights = np.full(len(state.rows), np.nan)
    weights[soft] = _FIRST_PRICE * state.yardstick / state.sizes[soft]
    return weights


class Descent:
    """The update for `iterate`, which keeps its own `state`.

    The surrogate is built a little ahead of the iterate, as in Nesterov's method. It is a bound
    wherever it is built, so its optimum is feasible, and is taken if it is truly better.

    No inner approximation of a non-linear equality has room to move. Such rows are `soft`: a
    violation costs twice the row's last multiplier, which makes the penalty exact.
    """

    def __init__(
        self,
        problem: Lowered,
        run: Run,
        state: State,
        blocks: Sequence[Array],
        soft: Array | None = None,
    ) -> None:
        self.problem, self.run, self.stepper = problem, run, Stepper.of(run)
        self.state, self.blocks = state, blocks
        self.soft = soft_rows(state.program) if soft is None else soft
        self.weights, self._phase = first_prices(state, self.soft), ""
        self._curved = not state.program.affine[state.program.objective + 1 :].all()
        self._before, self._streak, self._tolerance = state.x, 0, 0.0

    def descend(self, phase: str, tolerance: float, limit: int = 500) -> State:
        """Iterate, and return the last point, made feasible."""
        self._tolerance = tolerance if self.run.tolerance is None else self.run.tolerance
        self._phase, self.stepper.gap = phase, float(np.clip(self._tolerance / 10, 1e-10, 1e-6))
        iterate(
            self.run,
            self,
            self.problem.point(self.state),
            tolerance=tolerance,
            max_iterations=limit,
            phase=phase,
        )
        return self._feasible()

    def __call__(self, point: Point, k: int) -> Step:
        before, ahead = self.state, self._ahead()
        prices = np.zeros(len(before.rows))
        for free in self.blocks:
            found = None
            if ahead is not None:
                move = self.stepper.move(Model(ahead, free=free, weights=self.weights), retry=False)
                found = move.state if move.answer.solved and self._better(move.state) else None
            if found is None:
                self._streak, ahead = self._streak * (ahead is None), None
                move = self.stepper.move(Model(self.state, free=free, weights=self.weights))
                found = self._shortened(move, free)
            self.state = found
            if self._curved:
                prices = np.maximum(prices, np.abs(move.model.prices(move.answer)))
        residual = (self._merit(before) - self._merit(self.state)) / self.state.yardstick
        self._before, self._streak = before.x, self._streak + 1
        if residual <= self._tolerance and ahead is not None:  # only a plain step can tell
            self._streak, residual = 0, np.inf
        if self.weights is not None:
            residual = self._reprice(self.weights, prices, residual)
            if k % _REPAIR_EVERY == 0:
                self._feasible()
        if self._curved and self._soften(prices):
            residual = np.inf
        return Step(self.problem.point(self.state), residual)

    def _soften(self, prices: Array) -> bool:
        """Make soft the inequalities whose approximation has no interior, as that of x·y ≤ 0."""
        program, state = self.state.program, self.state
        rows = program.where("<=")
        rows = rows[~program.affine[rows]]
        pinning = rows[prices[rows] * state.sizes[rows] > _PINNING * state.yardstick]
        if not len(pinning := np.setdiff1d(pinning, self.soft)):
            return False
        self.soft, fresh = np.concatenate([self.soft, pinning]), first_prices(state, pinning)
        self.weights = (
            fresh if self.weights is None or fresh is None else np.fmax(self.weights, fresh)
        )
        return True

    def _ahead(self) -> State | None:
        if len(self.blocks) > 1 or self._streak < 2:
            return None
        x, low, share = self.state.x, self.state.program.box[0], self._streak / (self._streak + 2)
        with np.errstate(all="ignore"):  # what is positive tends to grow, or shrink, by a factor
            growth = np.clip((x - low) / (self._before - low), 0.25, 4) ** share
            scaled = (low >= 0) & (x > low) & (self._before > low)
            ahead = self.state.moved(
                np.where(scaled, low + (x - low) * growth, x + share * (x - self._before))
            )
        ahead.scales = self.state.scales  # near enough, and it saves a pass
        return ahead if ahead.defined.all() else None

    def _merit(self, state: State) -> float:
        if self.weights is None:
            return state.value
        return float(state.value + self.weights[self.soft] @ state.excess[self.soft])

    def _violation(self, state: State) -> float:
        return state.violation if self.weights is None else state.violation_without(self.soft)

    def _better(self, found: State) -> bool:
        allowed = max(FEASIBILITY / 2, self._violation(self.state))
        return self._merit(found) <= self._merit(self.state) and self._violation(found) <= allowed

    def _shortened(self, move: Move, free: Array) -> State:
        """Return the step; or, where the solver was inexact, the step repaired or cut short."""
        found = move.state
        if self._better(found):
            return found
        gains = self._merit(found) < self._merit(self.state)
        if gains and self._better(mended := self.stepper.repaired(found, free)):
            return mended
        for share in (0.5, 0.1):
            if self._better(part := found.moved(self.state.x + share * (found.x - self.state.x))):
                return part
        return self.state

    def _reprice(self, weights: Array, prices: Array, residual: float) -> float:
        soft, state = self.soft, self.state
        usual = state.yardstick / state.sizes[soft]
        wanted = np.maximum(2 * prices[soft], weights[soft] / 2)
        violations = state.excess[soft] / state.sizes[soft]
        if residual <= self._tolerance and violations.max() > max(np.sqrt(self._tolerance), MET):
            wanted = np.where(violations > MET, np.maximum(4 * weights[soft], usual), wanted)
            residual = np.inf if (wanted < 1e6 * usual).all() else residual
        weights[soft] = np.clip(wanted, 1e-6 * usual, 1e6 * usual)
        return residual

    def _feasible(self) -> State:
        found = self.stepper.repaired(self.state, np.any(self.blocks, axis=0))
        if found is not self.state:
            self.run.offer(self.problem.point(found), self._phase)
        return found
