"""Whole numbers: from a relaxed point to an integer one that no exchange improves."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.core.problem import FEASIBILITY
from cvxcache.prototype.symbolic.model import Model
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import Stepper, gain

Descend = Callable[[State, Array], State]
"""Improves a feasible point by moving the coordinates that are marked."""

_WHOLE = 1e-5
_BATCH = 0.25
"""The share of the fractional entries that is rounded at a time."""


def rounded(stepper: Stepper, state: State, descend: Descend) -> State:
    """Round the entries nearest to whole, descend on the rest, and repeat. It may fail."""
    whole, free, relaxed = state.program.layout.whole, np.ones(len(state.x), dtype=bool), state
    while (left := np.flatnonzero(whole & free)).size:
        distance = np.abs(state.x - state.x.round())[left]
        order, done = left[np.argsort(distance, kind="stable")], int((distance <= _WHOLE).sum())
        many = done + max(1, int(_BATCH * (len(left) - done)))
        for count, turn in dict.fromkeys([(many, False), (done + 1, False), (done + 1, True)]):
            x, picks, rest = state.x.copy(), order[:count], free.copy()
            x[picks], rest[picks] = x[picks].round(), False
            if turn:
                x[picks[-1]] += np.sign(state.x - x)[picks[-1]]
            if (found := stepper.repaired(state.moved(x), rest)).violation <= FEASIBILITY:
                break
        else:
            return _by_linear_program(stepper, relaxed, np.ones(len(free), dtype=bool), descend)
        state, free = descend(found, rest) if rest.any() else found, rest
    return state


def exchanged(
    stepper: Stepper,
    state: State,
    blocks: Sequence[Array],
    descend: Descend,
    rng: np.random.Generator,
    tries: int,
) -> tuple[State, bool]:
    """Improve an integer point. Tell whether every unit change and swap was then tried in vain."""
    rest = ~state.program.layout.whole
    while True:
        linear = (_by_linear_program(stepper, state, free, descend) for free in blocks)
        for found in chain(linear, _neighbours(state, rng)):
            if (tries := tries - 1) < 0:
                return state, False
            stepper.check_time()
            if rest.any() and (found := stepper.repaired(found, rest)).violation <= FEASIBILITY:
                found = descend(found, rest)
            if (
                found.value < state.value
                and is_whole(found)
                and found.violation <= FEASIBILITY
                and gain(state, found) > 1e-7
            ):
                state = found
                break
        else:
            return state, True


def is_whole(state: State) -> bool:
    """Tell whether the integer coordinates are whole."""
    x = state.x[state.program.layout.whole]
    return bool((x == x.round()).all())


def _by_linear_program(stepper: Stepper, state: State, free: Array, descend: Descend) -> State:
    """Return the integer optimum of the first-order model, where that is a linear program."""
    whole = state.program.layout.whole
    base = state.rounded()
    model = Model(base, order="flat", free=free, integral=True)
    if any(block.kind not in ("zero", "nonneg") for block in model.conic.cones):
        return base
    found = stepper.repaired(stepper.move(model).state, ~whole)
    return descend(found, ~whole) if not whole.all() and found.violation <= FEASIBILITY else found


def _neighbours(state: State, rng: np.random.Generator) -> Iterator[State]:
    """Yield each change of one entry by 1, and each swap of 1 between entries of one constraint."""
    program, x = state.program, state.x
    (low, high), whole, top = program.box, program.layout.whole, program.top
    up, down = np.flatnonzero(whole & (x + 1 <= high)), np.flatnonzero(whole & (x - 1 >= low))
    moves = {(k, -1) for k in up.tolist()} | {(-1, k) for k in down.tolist()}
    ends = np.searchsorted(top.rows, np.arange(1, len(top) + 1))
    for columns in np.split(top.columns, ends)[1:-1]:
        if len(columns) > 1 and len(moves) < 100_000:
            ups, downs = (np.intersect1d(columns, side)[:300].tolist() for side in (up, down))
            moves.update((a, b) for a in ups for b in downs if a != b)
    for more, less in rng.permutation(sorted(moves)):
        change = np.zeros(len(x) + 1)
        change[more] += 1
        change[less] -= 1
        yield state.moved(x + change[:-1])
