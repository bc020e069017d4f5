"""The climb from one start: each tier in turn, and all tiers at once where that crawls."""

from functools import partial
from typing import Any

import numpy as np

from cvxcache.core.loop import Step, blend, iterate, line_search
from cvxcache.core.problem import Point, improvement, is_feasible
from cvxcache.core.run import Run
from cvxcache.families.tiers.methods import gap
from cvxcache.families.tiers.robust.closed_form import maximise_block
from cvxcache.families.tiers.robust.linearised import Linearised
from cvxcache.families.tiers.robust.model import Robust
from cvxcache.prototype.narrowing import CLOSED_GAP

_LINEAR_STEPS = 15
_HOPELESS_RATIO = 5
"""A climb ends once it trails the best point so far by this many times its last gain."""


class Polish:
    """Climbs from any start on the run's engine, and sets the run's status."""

    def __init__(self, model: Robust, run: Run) -> None:
        self._model, self._run = model, run
        # The closed forms do not see rows across files, nor the CVXPY blocks any row.
        hidden = model.region.has_rows if run.engine == "cvxpy" else model.region.limits.size
        tiers = range(0 if hidden else model.cache.size)
        self._blocks = [partial(maximise_block, model, tier=m) for m in tiers]
        if run.engine == "cvxpy":
            from cvxcache.families.tiers.robust.convex import WorstCase

            self._joint = WorstCase(model)
            self._blocks = [partial(self._solved, WorstCase(model, tier=m)) for m in tiers]
        else:
            self._linear = Linearised(model)

    def __call__(self, start: Point, phase: str = "") -> Point:
        model, run = self._model, self._run
        together = self._conic_step if run.engine == "cvxpy" else self._linear_steps
        alone = model.cache.size == 1 and bool(self._blocks)
        jointly = alone or not self._blocks
        self._reach = np.full(start["placement"].shape, 0.05)

        def update(point: Point, k: int) -> Step:
            nonlocal jointly
            if not is_feasible(model, point):
                return Step(self._restored(point), np.inf)
            before, point = model.objective(point), self._ranked(point)
            if jointly and not alone:
                point = together(point)
            for block in self._blocks:
                point = block(point)
            if (left := gap(run, point)) <= CLOSED_GAP / 10:  # no need to wait for it to settle
                return Step(point, 0.0)
            gain = improvement("max", model.objective(point), before)
            if not jointly:  # sweeps alone go on while they close the gap quickly
                jointly = gain < left / 2
                return Step(point, np.inf)
            behind = improvement("max", run.best[0], model.objective(point)) if run.best else 0.0
            return Step(point, 0.0 if behind > _HOPELESS_RATIO * gain else gain)

        return iterate(
            run, update, start, max_iterations=100, tolerance=3e-7, monotone=True, phase=phase
        )

    def _solved(self, subproblem: Any, point: Point) -> Point:
        return self._run.solve(subproblem, point).point

    def _ranked(self, point: Point) -> Point:
        """Deal the files' columns out again, the best to the most popular, if that is better."""
        model, placement = self._model, point["placement"]
        rank = np.argsort(np.argsort(model.limits.lower + model.limits.upper, kind="stable"))
        dealt = {"placement": placement[:, np.argsort(model.success(placement))[rank]]}
        better = model.objective(dealt) > model.objective(point) * (1 + 1e-9)
        return dealt if better and is_feasible(model, dealt) else point

    def _restored(self, point: Point) -> Point:
        if self._run.engine == "cvxpy":
            return self._solved(self._joint, point)
        return {"placement": self._linear.maximise(point["placement"])[0]}

    def _conic_step(self, point: Point) -> Point:
        proposal = self._solved(self._joint, point)
        return blend(point, proposal, line_search(self._run, point, proposal, 1))

    def _linear_steps(self, point: Point) -> Point:
        """Solve linear programs within a reach that shrinks for each entry that turns back."""
        model, run, success = self._model, self._run, self._model.success
        here, value, last = point["placement"], model.objective(point), np.zeros(1)
        reach = np.maximum(self._reach, 1e-3)
        for _ in range(_LINEAR_STEPS):
            run.check_time()
            trial, promised = self._linear.maximise(here, reach, 0.0, run.remaining)
            if promised - value <= 1e-8 * value:
                break
            reached = model.objective({"placement": trial})
            if reached - value < (promised - value) / 2:  # correct for the bend of the kinks
                linear = success(here) + np.sum(success.gradient(here) * (trial - here), axis=0)
                trial, _ = self._linear.maximise(
                    here, reach, success(trial) - linear, run.remaining
                )
                reached = model.objective({"placement": trial})
            move = trial - here
            if reached <= value or not is_feasible(model, {"placement": trial}):
                reach = reach / 4
                continue
            onward = np.abs(move) >= 0.99 * reach
            reach = np.minimum(reach * np.where(move * last < 0, 0.5, np.where(onward, 1.5, 1)), 1)
            here, value, last = trial, reached, move
        self._reach = reach
        return {"placement": here}
