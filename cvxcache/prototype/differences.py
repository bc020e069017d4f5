"""The stationarity of a point under an objective that can only be evaluated.

A first-order model is used only once the true objective has confirmed its slopes. The first that
is tried is a gradient by differences. At a kink there is none, and the surrogate is tried.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic.linear import Linear
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import Stepper

Function = Callable[[Array], float]
"""The objective to minimise, of the coordinates."""

MOST_COORDINATES = 2_000
STEPS = 1e-5, 1e-8
"""The steps of the differences, beside each coordinate's scale."""
_DIRECTIONS = 3


@dataclass(frozen=True)
class Verdict:
    """The relative gain that is left nearby, and the multipliers of the program's rows."""

    left: float
    prices: Array


@np.errstate(all="ignore")
def by_gradient(stepper: Stepper, f: Function, state: State, length: float) -> Verdict:
    """Test the constraints of `state` against a gradient of `f` by differences."""
    program, x, here = state.program, state.x, f(state.x)
    scales, (slopes, bends) = state.scales[: len(x)], np.zeros((2, len(x)))
    for k in np.flatnonzero(~program.layout.whole):
        stepper.check_time()
        step = np.zeros(len(x))
        step[k] = length * scales[k]
        ahead, behind = (_inside(f, state, x + side * step) for side in (1, -1))
        if np.isfinite(ahead) and np.isfinite(behind):
            slopes[k], bends[k] = (ahead - behind) / 2, ahead + behind - 2 * here
        elif np.isfinite(ahead) or np.isfinite(behind):
            side = 1 if np.isfinite(ahead) else -1
            slopes[k] = side * _slope(f, x, side * step, here)
    slopes, bends = slopes / length, np.maximum(bends - 1e-15 * abs(here), 0) / length**2
    if not np.isfinite(slopes).all():
        return Verdict(np.inf, np.zeros(0))
    linear, curved = np.abs(slopes).sum(), bends.sum()
    size = (
        np.clip(abs(here), 1e-2 * linear + length * curved, max(linear + curved, 1e-4 * abs(here)))
        or 1.0
    )
    line = Linear(
        np.zeros(len(x), dtype=np.intp), np.arange(len(x)), slopes / scales, np.zeros(1)
    ).compact()
    rows = np.arange(len(program.rows))
    form = Linear.stack(
        [program.rows[rows < program.objective], line, program.rows[rows > program.objective]]
    )
    tangent = State(replace(program, rows=form), x, given=lambda x: scales)
    left, prices = stepper.slope(tangent, "first", bends, size)
    doubt = _mismatch(f, lambda y: line.value(y - x)[0], state, length)[0]
    return Verdict(left + len(x) * (doubt / size) ** 2 / 2, prices)


@np.errstate(all="ignore")
def by_surrogate(stepper: Stepper, f: Function, own: Function, truth: State, state: State) -> float:
    """Test the tangent of a surrogate, with its kinks kept, against the true constraints.

    `state` is that program, and `own` the surrogate's value. `truth` is the problem's program.
    """
    doubt, steepest = min(_mismatch(f, own, truth, length) for length in (1e-4, *STEPS))
    size = min(state.yardstick, max(abs(f(truth.x)), 1e-4 * steepest)) or 1.0
    left = stepper.slope(state, "flat", yardstick=size)[0]
    return left + len(truth.x) * (doubt / size) ** 2 / 2


def _inside(f: Function, state: State, x: Array) -> float:
    low, high = state.program.box
    return (
        f(x)
        if ((x >= np.minimum(low, state.x)) & (x <= np.maximum(high, state.x))).all()
        else np.nan
    )


def _slope(f: Function, x: Array, step: Array, here: float) -> float:
    """Return the change along `step` to first order, from one side."""
    return 4 * f(x + step / 2) - f(x + step) - 3 * here


def _mismatch(f: Function, g: Function, state: State, length: float) -> tuple[float, float]:
    """Return how far the slopes of f and g differ in random directions, and f's steepest."""
    x, (low, high), rng = state.x, state.program.box, np.random.default_rng(0)
    reach = length * state.scales[: len(x)] * ~state.program.layout.whole
    pairs, here = [], (f(x), g(x))
    for attempt in range(4 * _DIRECTIONS):
        step = reach * rng.uniform(0.5, 1, len(x)) * rng.choice([-1, 1], len(x))
        step = np.where((x + step < low) | (x + step > high), -step, step)
        step[(x + step < low) | (x + step > high)] = 0
        for way in (step, -step) if attempt < _DIRECTIONS else (np.abs(step),):
            way = np.where((x + way < low) | (x + way > high), 0, way)
            pair = [
                _slope(h, x, way, start) / length for h, start in zip((f, g), here, strict=True)
            ]
            pairs += [pair] if np.isfinite(pair[0]) else []
        if len(pairs) >= 2 * _DIRECTIONS:
            break
    if not pairs or not np.isfinite(pairs).all():
        return np.inf, 0.0
    first, second = np.array(pairs).T
    return float(np.abs(first - second).max()), float(np.abs(first).max())
