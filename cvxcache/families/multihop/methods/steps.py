"""The steps from which the methods are made, each on the run's engine."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from cvxcache.blocks.rounding import pipage_round, randomised_round
from cvxcache.core.errors import SolverError
from cvxcache.core.fields import Array
from cvxcache.core.loop import Step, iterate
from cvxcache.core.problem import Point, improvement, is_feasible
from cvxcache.core.run import OutOfTime, Run
from cvxcache.families.multihop.closed_form.caching import made_whole, relaxed_caching
from cvxcache.families.multihop.closed_form.powers import best_powers
from cvxcache.families.multihop.closed_form.responses import best_responses
from cvxcache.families.multihop.model import Multihop
from cvxcache.families.multihop.model.radio import PowerControl

if TYPE_CHECKING:
    from cvxcache.families.multihop.convex.caching import RelaxedCaching

Rounding = Literal["pipage", "randomised"]
_CLOSING_EVALUATIONS = 4


def conic_powers(problem: PowerControl, run: Run, start: Array) -> Array:
    """Repeat the log-power step, and go further along it while the true delay still falls."""
    from cvxcache.families.multihop.convex.powers import LogPowers

    builder, radio, busy = LogPowers(problem), problem.radio, problem.traffic > 0

    def update(point: Point, k: int) -> Point:
        proposal, origin = run.solve(builder, point).point, point["powers"][busy]
        for _ in range(6):
            powers = proposal["powers"].copy()
            powers[busy] *= np.clip(powers[busy] / origin, 1e-3, 1e3)
            further = {"powers": radio.within_budget(powers)}
            if problem.objective(further) >= problem.objective(proposal):
                break
            proposal = further
        return proposal

    begin = radio.revived(np.where(busy, start, 0.0), problem.traffic)
    return iterate(run, update, {"powers": begin}, max_iterations=200)["powers"]


class Steps:
    """The power step, the caching step and rounding, for one problem in one run."""

    def __init__(self, problem: Multihop, run: Run) -> None:
        self.problem, self.run, self.paths = problem, run, problem.paths
        if math.isfinite(run.time_limit):  # keep back what closing an early stop will take
            began = run.seconds
            is_feasible(problem, problem.start())
            run.time_limit -= _CLOSING_EVALUATIONS * (run.seconds - began)

    def powers(self, traffic: Array, start: Array) -> Array:
        """Return the best powers for the traffic of all links."""
        radio, traffic = self.problem.radio, traffic[: start.size]
        if self.run.engine == "closed-form" or not traffic.any():
            return best_powers(radio, traffic, start, self.run.check_time)
        control = PowerControl(radio, traffic)
        inner = self.run.inner(control)
        powers = conic_powers(control, inner, start)
        if inner.status != "converged":
            self.run.note("a power step stopped at its iteration limit")
        return powers

    def powered(self, held: Array, start: Array) -> Point:
        """Return whole slots with their best powers."""
        powers = self.powers(self.paths.traffic(held), start)
        return {"cached": self.problem.placement(held), "powers": powers}

    def weights(self, point: Point) -> Array:
        """Return what a miss of each stretch costs at a point's powers."""
        return self.paths.weights(self.problem.link_prices(point))

    def relaxed(self, point: Point) -> Array:
        """Return the slots that solve the linear program at a point's powers."""
        if self.run.engine == "cvxpy":
            return self.paths.held(self.run.solve(self._program, point).point["cached"])
        return relaxed_caching(self.paths, self.weights(point), lambda: self.run.remaining).held

    def rounded(self, held: Array, weights: Array, rounding: Rounding = "pipage") -> Array:
        """Return whole slots. With one size, pipage rounding never raises the delay.

        With sizes, a cache takes the items that save the most; a random draw that overfills it
        loses those that save the least for their size.
        """
        paths, run = self.paths, self.run
        if paths.limits.size or (paths.sized.size and rounding == "pipage"):
            return made_whole(paths, weights, held, lambda: run.remaining)
        part, merged = paths.only(held > 0, weights)
        pooled, whole = np.bincount(merged, weights), np.zeros(held.size)
        nodes, row = np.unique(part.node, return_inverse=True)
        column = np.arange(row.size) - np.searchsorted(row, row)
        table = np.zeros((nodes.size, column.max(initial=0) + 1))
        table[row, column] = held[held > 0]

        def gradient(cached: Array, index: int) -> Array:
            run.check_time()
            slopes = np.zeros(cached.shape[1])
            slopes[column[row == index]] = -part.savings(pooled, cached[row, column])[row == index]
            return slopes

        if rounding == "randomised":
            whole[held > 0] = randomised_round(table, run.rng)[row, column]
        else:
            whole[held > 0] = pipage_round(table, gradient, linear=True)[row, column]
        if paths.shelves.overfull(whole).any():
            return paths.shelves.greedily(whole * (paths.savings(weights, whole) + 1e-300))
        return whole

    def offer_nearest(self, held: Array, powers: Array) -> None:
        """Offer the slots that are most nearly whole: a rounding for when no time is left."""
        whole = self.paths.shelves.greedily(held * self.paths.size)
        self.run.offer(self.problem.usable(whole, powers), "rounding")

    def relax_and_round(
        self,
        update: Callable[[Point, int], Point],
        rounding: Rounding,
        max_iterations: int,
        tolerance: float,
        patience: int = 1,
    ) -> Point:
        """Iterate on the relaxed delay, round its best point, and solve the powers once more."""
        problem, run = self.problem, self.run
        least = start = run.initial()
        record = problem.relaxed_delay(start)

        def step(point: Point, k: int) -> Step:
            nonlocal least, record
            point = update(point, k)
            value = problem.relaxed_delay(point)
            progress = improvement("min", value, record)
            if progress >= 0:
                least, record = point, value
            return Step(point, max(progress, 0.0))

        try:
            iterate(
                run,
                step,
                start,
                tolerance=tolerance,
                phase="relaxed",
                max_iterations=max_iterations,
                patience=patience,
            )
            held = self.rounded(self.paths.held(least["cached"]), self.weights(least), rounding)
        except (OutOfTime, KeyboardInterrupt, SolverError):
            self.offer_popular(least)
            self.offer_nearest(self.paths.held(least["cached"]), least["powers"])
            raise
        finally:
            run.metrics["relaxed_delay"] = record
        run.offer(problem.usable(held, least["powers"]), "rounding")
        run.offer(self.powered(held, least["powers"]), "rounding")
        return self.incumbent

    def offer_popular(self, point: Point) -> None:
        """Offer the placement in which each cache holds what would save most if it were alone."""
        paths = self.paths
        held = paths.shelves.greedily(paths.worth(self.weights(point)))
        self.run.offer(self.problem.usable(held, point["powers"]), "popular")

    def descend(self, held: Array, powers: Array, phase: str) -> None:
        """From whole slots, refill single caches and solve the powers in turn, while that helps."""
        problem, run = self.problem, self.run

        def update(point: Point, k: int) -> Point:
            held = self.paths.held(point["cached"])
            better = best_responses(self.paths, self.weights(point), held, run.check_time)
            if np.array_equal(better, held):
                return point
            proposal = self.powered(better, point["powers"])
            return min(proposal, point, key=problem.objective)

        iterate(run, update, self.powered(held, powers), max_iterations=50, phase=phase)

    @property
    def incumbent(self) -> Point:
        """The best feasible point so far."""
        return self.run.initial() if self.run.best is None else self.run.best[1]

    @cached_property
    def _program(self) -> "RelaxedCaching":
        from cvxcache.families.multihop.convex.caching import RelaxedCaching

        return RelaxedCaching(self.problem)
