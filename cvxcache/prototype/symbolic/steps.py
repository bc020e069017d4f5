"""Moves on a program: one convex step, the way back to feasibility, and what is left to gain.

No solver's word is taken. A point is judged on the program, and a claim of optimality by duality.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from cvxcache.core.errors import InputError
from cvxcache.core.fields import Array
from cvxcache.core.problem import FEASIBILITY
from cvxcache.core.run import OutOfTime, Run
from cvxcache.prototype.symbolic.cones import ATTEMPTS, Answer, Conic
from cvxcache.prototype.symbolic.model import Model, Order
from cvxcache.prototype.symbolic.scaling import State

MET = FEASIBILITY / 10
"""The violation to which the steps work, so that their points are feasible with room to spare."""
REPAIRS = 30

_TRUST = 1e3
_DAMPING = (1, 1 - 1e-9, 1 - 1e-6, 0.999, 0.9, 0.5, 0.1, 0.01)
SETTLED = 1e-7
_ROUNDS = 20
_ENDLESS, _OVERFLOWING = 1e100, 1e300


@dataclass(frozen=True)
class Move:
    """A model, its solver's answer, and the point that this leads to."""

    model: Model
    answer: Answer
    state: State


@dataclass
class Stepper:
    """Takes steps with one solver, until a deadline. `counts` gathers the solves by solver."""

    solver: str | None = None
    deadline: float = math.inf
    counts: dict[str, int] = field(default_factory=dict)
    gap: float = 1e-10
    """The duality gap at which Clarabel may stop."""

    @staticmethod
    def of(run: Run) -> "Stepper":
        """Return a stepper with a run's solver and clock."""
        return Stepper(run.solver, run.began + run.time_limit, run.solver_counts)

    def check_time(self) -> None:
        """End the solve if its time is up."""
        if perf_counter() >= self.deadline:
            raise OutOfTime

    def solve(self, conic: Conic, **settings: Any) -> Answer:
        """Solve a conic program within the time left."""
        self.check_time()
        answer = conic.solve(
            self.solver,
            self.deadline - perf_counter(),
            tol_gap_abs=self.gap,
            tol_gap_rel=self.gap,
            **settings,
        )
        self.counts[answer.solver] = self.counts.get(answer.solver, 0) + 1
        if not answer.solved:
            self.check_time()
        return answer

    def move(self, model: Model, conic: Conic | None = None, *, retry: bool = True) -> Move:
        """Solve a model, within a trust region if need be, and stay inside the domain."""
        conic, state = conic or model.conic, model.state
        if not len(model.coordinates):
            return Move(model, Answer("Solved", 0 * conic.cost, 0 * conic.offset), state)
        answer = self.solve(conic)
        if retry and not answer.solved:
            boxed = conic.boxed(_TRUST, len(model.coordinates))
            answer = self.solve(boxed, max_step_fraction=0.8)
        if "Infeasible" in answer.status or not np.isfinite(answer.u).all():
            return Move(model, answer, state)
        for share in _DAMPING:
            found = state.moved(model.point(share * answer.u))
            if (found.defined | ~state.defined).all():
                if name := _endless(state, found):
                    raise InputError(
                        f"{name}: grows without end, so the problem is unbounded; add a "
                        "constraint that limits it"
                    )
                return Move(model, answer, found)
        return Move(model, answer, state)

    def repairs(self, state: State, free: Array | None = None) -> Iterator[State]:
        """Yield points that come nearer to feasibility, until one is there or none moves."""
        program = state.program
        for _ in range(REPAIRS):
            if state.violation <= MET and state.defined.all():
                return
            inside = bool(state.defined.all())
            pull = 1e-2 / (len(state.x) * np.clip(state.violation, 1e-7, 1))
            for held in (program.affine, False):  # linear constraints give way only if they must
                weights = np.where(held, np.nan, 1 / state.sizes)
                model = Model(
                    state, free=free, weights=weights, goal="feasible" if inside else "inside"
                )
                move = self.move(model, model.pulled(pull), retry=held is False)
                if move.answer.solved:
                    break
            moved = np.abs(move.state.x - state.x) / state.scales[: len(state.x)]
            stuck = moved.max(initial=0) < 1e-4 * min(state.violation, 1)
            found = move.state
            if found.violation > MET:  # a row such as x ≤ 0 may leave no scale but x itself
                landed = _on_limits(found, 1e-6 * state.scales[: len(state.x)], free)
                found = landed if landed.violation <= MET and landed.defined.all() else found
            yield (state := found)
            if stuck:
                return

    def repaired(self, state: State, free: Array | None = None) -> State:
        """Return a feasible point nearby, or else the least infeasible that was found."""
        return [state, *self.repairs(state, free)][-1]

    def settle(self, state: State) -> tuple[Move, float]:
        """Solve a convex program, again at new scales if need be. Its integers must start whole.

        Return too how far from the optimum duality allows the point to be, relatively.
        """
        if not state.defined.all():
            state = self.repaired(state, ~state.program.layout.whole)
        mended = False
        for _ in range(_ROUNDS):
            move, doubt = self.move(Model(state, integral=True)), math.inf
            model, found, feasible = move.model, move.state, state.violation <= FEASIBILITY
            if not (move.answer.solved or feasible or mended):
                state, mended = self.repaired(state).rounded(), True
                continue
            if found.violation > MET and move.answer.solved:
                found = self.repaired(found, ~state.program.layout.whole)
            if state.violation <= MET and not (
                found.violation <= FEASIBILITY and found.value < state.value
            ):
                found = state
            if found.violation <= FEASIBILITY and found.yardstick < 1e-6 * state.yardstick:
                found = snapped(found, 1e-4, state)
            move = Move(model, move.answer, found)
            if found.violation <= FEASIBILITY and _alike(state, found):
                least = state.value - model.unit * model.conic.most_gain(move.answer)
                doubt = abs(found.value - least) / found.yardstick
                if model.conic.whole is not None and move.answer.status == "Solved":
                    # Its integers are only nearly whole, and rounding may lose what they gained.
                    lost = (found.value - model.value(move.answer.u)) / found.yardstick
                    doubt = 0.0 if lost <= 10 * SETTLED else lost
            if doubt <= SETTLED or found is state or (feasible and gain(state, found) <= SETTLED):
                break
            state = found
        return move, doubt

    def slope(
        self, state: State, order: Order, curvature: Any = 0.0, yardstick: float = 0.0
    ) -> tuple[float, Array]:
        """Return the relative gain that a first-order model allows nearby, and the rows' prices.

        Moving every coordinate by its scale is charged the objective's own size, so a relative
        slope of ε counts as ε²/2. It is an upper limit, by duality. Integers are held.
        """
        model = Model(state, order=order, free=~state.program.layout.whole)
        if not len(model.coordinates):
            return 0.0, np.zeros(len(state.rows))
        size = yardstick or state.yardstick
        unit = model.unit if model.conic.cost.any() else size
        conic = model.pulled(np.maximum(size / len(model.coordinates), curvature) / unit)
        left, prices = math.inf, np.zeros(len(state.rows))
        for settings in ATTEMPTS:
            answer = Stepper(None, self.deadline).solve(conic, **settings)
            limit = conic.most_gain(answer) * unit / size
            if -1e-3 < limit < left:  # far below 0, the duals only prove the model infeasible
                left, prices = limit, model.prices(answer)
            if answer.status == "Solved":
                break
        return max(left, 0.0), prices

    def further(self, state: State) -> State:
        """Return a better point found at wider scales, or else this one.

        An entry held small by one constraint may gain only by growing a millionfold.
        """
        n, free = len(state.x), ~state.program.layout.whole
        widest = State(state.program, state.x, state.typical, 1.0)
        if (widest.scales[:n] / state.scales[:n]).max(initial=0) > 1e4:
            for wide in (widest, State(state.program, state.x, state.typical, 0.5)):
                found = self.move(Model(wide, free=free), retry=False).state
                if gain(state, found) > SETTLED:
                    found = self.repaired(found, free)
                    if found.violation <= FEASIBILITY and gain(state, found) > SETTLED:
                        return found
        return state


def gain(old: State, new: State) -> float:
    """Return how much better a point is than another, beside the yardstick of the better."""
    return (old.value - new.value) / (new if new.value < old.value else old).yardstick


def snapped(state: State, within: float = 1e-7, earlier: State | None = None) -> State:
    """Return the point with what is all but on a bound, or all but 0, put there, if no worse.

    Scales shrink with a point that tends to 0, so those of an `earlier` one may be used.
    """
    found = _on_limits(state, within * (earlier or state).scales[: len(state.x)])
    if found is state:
        return state
    keeps = found.defined.all() and found.value <= state.value
    return found if keeps and found.violation <= max(MET, state.violation) else state


def _on_limits(state: State, near: Array, free: Array | None = None) -> State:
    """Return the point with each `free` coordinate that is this near to 0 or a bound put there."""
    x = state.x
    for limit in (np.zeros(len(x)), *state.program.box):
        x = np.where((np.abs(state.x - limit) <= near) & (True if free is None else free), limit, x)
    return state if (x == state.x).all() else state.moved(x)


def _alike(old: State, new: State) -> bool:
    """Tell whether the scales that a step was solved at suit the point that it led to."""
    n = len(old.x)
    return bool((new.scales[:n] <= 1e3 * old.scales[:n]).all())


def _endless(before: State, after: State) -> str:
    """Name a variable, or a term on its way to a pole, that a step has taken out of all measure."""
    program = after.program
    if np.abs(after.x).max() > _ENDLESS:
        return program.layout.name_of(int(np.abs(after.x).argmax()))
    grown = np.abs(after.tape) > np.maximum(np.abs(before.tape), _OVERFLOWING)
    if grown.any() and after.value < before.value:
        for node in program.nodes:
            if grown[node.out].any():
                return program.term(node, int(grown[node.out].argmax()))
    return ""
