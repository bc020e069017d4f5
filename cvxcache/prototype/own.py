"""What the two kinds of a user's own problem share: declared variables, rows, starts and plots."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from cvxcache.core.errors import InputError, unknown
from cvxcache.core.fields import Array
from cvxcache.core.loop import Step, iterate
from cvxcache.core.problem import FEASIBILITY, Point, decode_arrays
from cvxcache.core.result import Result
from cvxcache.core.run import Run
from cvxcache.prototype.parts import Own, Stuck
from cvxcache.prototype.symbolic.program import Program
from cvxcache.prototype.symbolic.scaling import State
from cvxcache.prototype.symbolic.steps import REPAIRS, Stepper

_MOST_PANELS = 8
_NEARLY_WHOLE = 1e-4


class Lowered(Own):
    """A problem whose constraints are a `program`. `scales` may take the place of its own."""

    program: Program
    scales: Callable[[Array], Array] | None = None
    stationary = 1e-5
    _last: State | None = None

    def state(self, point: Point) -> State:
        """Return the program at a point."""
        x = self.program.layout.coordinates(point)
        last = self._last
        if last is None or last.program is not self.program or not np.array_equal(last.x, x):
            last = self._last = State(self.program, x, given=self.scales)
        return last

    def point(self, state: State) -> Point:
        """Return a state's variables."""
        self._last = state
        return self.program.layout.point(state.x)

    def violations(self, point: Point) -> dict[str, float]:
        state = self.state(point)
        whole = np.where(self.program.layout.whole, state.x.round(), state.x)
        fractions = np.abs(state.x - whole)
        # What passes for whole is judged as whole, or x ≤ M·b would leak through a b of 1e-9.
        nearly = 0 < fractions.max(initial=0) <= _NEARLY_WHOLE
        judged = State(self.program, whole, given=self.scales) if nearly else state
        found = dict(judged.violations)
        for v in self.program.layout:
            if v.whole.any():
                found[f"{v.name} is whole"] = float(fractions[v.span][v.whole].max())
            if v.structure:
                off = np.abs(v.form.value(state.x) - np.ravel(point[v.name]))
                sizes = v.form.spread(state.scales) if off.any() else np.ones(len(off))
                sizes = np.where(sizes > 0, sizes, sizes.min(initial=np.inf, where=sizes > 0))
                found[f"{v.name} is {v.structure}"] = float((off / sizes).max())
        return found

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {v.name: v.shape for v in self.program.layout}

    def decode(self, variables: Mapping[str, Any]) -> Point:
        names = [v.name for v in self.program.layout if v.form.is_complex]
        return decode_arrays(variables, self.shapes(), complex_names=names)

    def feasible_start(self, run: Run, start: Point) -> Point:
        state = self.state(start)
        state = state.moved(state.x)
        path = Stepper.of(run).repairs(state)

        def update(point: Point, k: int) -> Step:
            nonlocal state
            before, state = state, next(path, state)
            return Step(
                self.point(state),
                0.0 if state is before or state.violation <= FEASIBILITY / 10 else np.inf,
            )

        limit, run.max_iterations = run.max_iterations, None
        try:
            iterate(run, update, start, max_iterations=REPAIRS, phase="penalty")
        finally:
            run.max_iterations = limit
        require_feasible(state)
        return self.point(state)

    def floor(self, point: Point) -> float:
        """The objective counts as 0 if the seventh digit of the variables changes it by more.

        It is then measured against the change that their second digit makes.
        """
        state = self.state(point)
        here, signs = self._cost(state.x), np.random.default_rng(0).choice([-1, 1], len(state.x))
        step = signs * state.scales[: len(signs)]

        def change(share: float) -> float:
            ends = [self._cost(state.moved(state.x + share * way).x) for way in (step, -step)]
            return max((abs(end - here) for end in ends if np.isfinite(end)), default=0.0)

        return change(1e-2) if abs(here) <= change(1e-7) else 0.0

    def _cost(self, x: Array) -> float:
        """Return the objective to minimise, of the coordinates."""
        try:
            return self.program.sign * self.objective(self.program.layout.point(x))
        except InputError:  # it may raise outside its domain
            return np.nan

    def panels(self) -> dict[str, Callable[[Any, Result], None]]:
        """Return a panel for each of the first few variables."""
        return {name: partial(_panel, name) for name in list(self.shapes())[:_MOST_PANELS]}


def require_feasible(state: State) -> None:
    """Name the constraint that a point violates most."""
    label, worst = max(state.violations.items(), key=lambda item: item[1], default=("", 0.0))
    if worst > FEASIBILITY:
        raise Stuck.on(label, worst)
    if not state.defined.all():
        raise Stuck(
            "objective: is undefined at every point that was tried; give a start where it is finite"
        )


def relabelled(
    old: Mapping[str, Any], new: Mapping[str, Any], without: Sequence[str] = ()
) -> dict[str, Any]:
    """Return labelled parts with some dropped and others added."""
    for label in without:
        if label not in old:
            raise unknown("constraint", label, old)
    kept = {label: part for label, part in old.items() if label not in without}
    for label in kept.keys() & new.keys():
        raise InputError(
            f"label {label!r}: is in use; choose another, or drop that constraint with "
            f"without=[{label!r}]"
        )
    return kept | dict(new)


def _panel(name: str, ax: Any, result: Result) -> None:
    """Draw one variable: a vector as steps, a few long columns as lines, else an image."""
    value = np.atleast_1d(result.variables[name])
    value, title = (np.abs(value), f"|{name}|") if np.iscomplexobj(value) else (value, name)
    if value.ndim == 1:
        ax.stairs(value, np.arange(value.size + 1) - 0.5, fill=True)
    elif value.ndim == 2 and value.shape[1] <= min(4, len(value) / 3):
        ax.plot(value, marker=".", label=[f"column {k}" for k in range(value.shape[1])])
        ax.legend()
    else:
        image = ax.imshow(value.reshape(len(value), -1), aspect="auto", interpolation="nearest")
        ax.figure.colorbar(image, ax=ax)
        ax.grid(visible=False)
        ax.locator_params(axis="y", integer=True)
    ax.locator_params(axis="x", integer=True)
    ax.set_title(title, parse_math=False)
    ax.set_xlabel("index")
