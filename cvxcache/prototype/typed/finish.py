"""From a rough answer to one that passes the test of stationarity, or a note of why it does not."""

from contextlib import suppress
from functools import partial

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import FEASIBILITY
from cvxcache.core.result import Status
from cvxcache.core.run import Run
from cvxcache.prototype.driver import earned
from cvxcache.prototype.symbolic.atoms import Unsupported
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import Stepper, gain, snapped
from cvxcache.prototype.typed import integers
from cvxcache.prototype.typed.descent import Descent
from cvxcache.prototype.typed.statement import Statement

_TOLERANCES = 1e-9, 1e-11, 1e-13
_EXCHANGES, _MIXED_EXCHANGES = 20_000, 150
_NUDGE = 0.03


def roughly(problem: Statement, run: Run, phase: str, state: State, free: Array) -> State:
    """Take a few steps in the coordinates marked `free`."""
    return Descent(problem, run, state, [free]).descend(phase, 1e-5, 20)


def finished(problem: Statement, run: Run, state: State) -> tuple[State, Status, str]:
    """Return the final point, its status and any note."""
    whole, note, tried_all = problem.program.layout.whole, "", True
    if whole.any():
        state, tried_all = integers.exchanged(
            Stepper.of(run),
            state,
            [block.free for block in problem.blocks],
            partial(roughly, problem, run, "exchanges"),
            run.rng,
            _EXCHANGES if whole.all() else _MIXED_EXCHANGES,
        )
        run.offer(problem.point(state), "exchanges")
        note = "no change of one integer by 1, and no swap within a constraint, improves this point"
    state, left, limited = _polished(problem, run, state)
    if earned(run, left) and (found := _off_a_saddle(problem, run, state)) is not state:
        state, left, limited = _polished(problem, run, found)
    if not earned(run, left):
        note = (
            f"not shown to be stationary: a first-order model allows a relative gain of {left:.1g}"
        )
        return state, "iteration_limit" if limited else "stalled", note
    if not tried_all:
        return (
            state,
            "stalled",
            "the integers have too many neighbours to try, so one may be better",
        )
    return state, "converged", note


def _polished(problem: Statement, run: Run, state: State) -> tuple[State, float, bool]:
    """Descend ever more finely. Return the point, the gain left, and whether steps ran out."""
    program, free = problem.program, ~problem.program.layout.whole
    solved_once = free.all() and (problem.convex or problem.geometric)
    limited = run.max_iterations is not None and run.status == "iteration_limit"
    rows = np.concatenate([program.where("<="), program.where("==")])
    # The last try lets every non-linear row give, as one with no interior may pin the point.
    tries = [*((each, None) for each in _TOLERANCES), (_TOLERANCES[1], rows[~program.affine[rows]])]
    for attempt, (tolerance, soft) in enumerate(tries):
        if free.any() and not limited and (attempt or not solved_once):
            with suppress(Unsupported):
                found = Descent(problem, run, state, [free], soft).descend("finish", tolerance)
                if found.violation <= FEASIBILITY and found.value <= state.value:
                    state = found
            limited = run.status == "iteration_limit"
        if attempt:
            state = snapped(state, 1e-7, problem.state(problem.usual))
        left, better = problem.judged(Stepper.of(run), state)
        if earned(run, left) or limited:
            break
        state = better
    return snapped(state), left, limited


def _off_a_saddle(problem: Statement, run: Run, state: State) -> State:
    """Return a better point found by nudging the entries that are 0, or else this one.

    Products and squares have no slope at 0, so such a point is stationary however poor it is.
    """
    free, scales = ~state.program.layout.whole, state.scales[: len(state.x)]
    idle = free & (np.abs(state.x) < 1e-4 * scales)
    if problem.convex or not idle.any() or run.max_iterations is not None:
        return state
    nudge, aside = _NUDGE * scales * idle * run.rng.uniform(0.5, 1, len(idle)), run.inner(problem)
    with suppress(Unsupported):
        x = state.x + np.where(state.program.box[1] > 0, nudge, -nudge)
        found = Stepper.of(run).repaired(state.moved(x), free)
        if found.violation <= FEASIBILITY:
            found = roughly(problem, aside, "", found, free)
            if found.violation <= FEASIBILITY and gain(state, found) > 1e-5:
                return found
    return state
