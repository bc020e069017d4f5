"""Evaluates a subproblem at chosen points, and finds points that it admits."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcache.core import conic
from cvxcache.core.errors import InputError, SolverError
from cvxcache.core.problem import FEASIBILITY, Point
from cvxcache.core.subproblem import Subproblem
from cvxcache.prototype.scaled import Scaled, pinned
from cvxcache.prototype.symbolic.model import Model
from cvxcache.prototype.symbolic.steps import Stepper


class Probe:
    """A subproblem as a function of its named variables, with any auxiliary ones optimised out."""

    def __init__(self, subproblem: Subproblem[Any]) -> None:
        self._subproblem = subproblem
        self.is_bound = subproblem.kind == "bound"
        self.integer = bool(subproblem.problem.is_mixed_integer())

    def value(self, point: Point) -> float:
        """Return the surrogate objective at a point, or NaN where it has none."""
        form = self._subproblem.formulation
        named = {id(leaf) for x in form.variables.values() for leaf in x.variables()}
        auxiliary = [
            constraint
            for constraint in form.constraints.values()
            if any(id(leaf) not in named for leaf in constraint.variables())
        ]
        direct = all(id(leaf) in named for leaf in form.objective.variables())
        if not (direct and self._assign(point)) and not self._solve(
            self._subproblem.problem.objective, auxiliary + self._pins(point)
        ):
            return math.nan
        with np.errstate(all="ignore"):
            return float(np.sum(form.objective.value))

    def admits(self, point: Point) -> bool:
        """Tell whether the constraints hold at a point, or come within rounding of it."""
        nearest = self._nearest(point)
        return nearest is not None and all(
            np.max(np.abs(nearest[name] - x), initial=0) <= 1e-3 * _size(x)
            for name, x in point.items()
        )

    def ends(self, rng: np.random.Generator, count: int) -> list[Point]:
        """Return `count` random points that the subproblem admits, and then its optimum."""
        here, ends = self._subproblem.point, []
        for _ in range(count):
            spread = 1.0 if self.integer else 10 ** rng.uniform(-1, 0.5)
            target = {name: self._scatter(x, spread, rng) for name, x in here.items()}
            ends.append(self._nearest(target))
        with suppress(SolverError):
            ends.append(self._subproblem.solve().point)
        return [end for end in ends if end is not None]

    def _scatter(self, x: Any, spread: float, rng: np.random.Generator) -> Any:
        noise = spread * rng.normal(size=np.shape(x))
        if np.iscomplexobj(x):
            noise = noise + 1j * spread * rng.normal(size=np.shape(x))
        return x * np.exp(noise) if self._subproblem.formulation.gp else x + _size(x) * noise

    def _nearest(self, target: Point) -> Point | None:
        form, here = self._subproblem.formulation, self._subproblem.point
        constraints = list(form.constraints.values())
        if form.gp:
            ratios = [x / target[name] for name, x in form.variables.items()]
            distance = sum(
                (cp.sum(r + r**-1) for r in ratios[1:]), cp.sum(ratios[0] + ratios[0] ** -1)
            )
        else:
            constraints += form.objective.domain
            gaps = [(x - target[name]) / _size(here[name]) for name, x in self._affine().items()]
            distance = sum(cp.sum(cp.abs(g)) if self.integer else cp.sum_squares(g) for g in gaps)
        if not self._solve(cp.Minimize(distance), constraints):
            return None
        return self._subproblem.recover({n: np.array(x.value) for n, x in form.variables.items()})

    def _assign(self, point: Point) -> bool:
        """Set the named variables directly, where each is a plain CVXPY variable."""
        named = self._subproblem.variables
        if not all(isinstance(x, cp.Variable) for x in named.values()):
            return False
        for name, x in named.items():
            x.value = x.project(point[name])
        return True

    def _pins(self, point: Point) -> list[cp.Constraint]:
        if self._subproblem.formulation.gp:
            return [x == point[name] for name, x in self._subproblem.variables.items()]
        return [(x - point[name]) / _size(point[name]) == 0 for name, x in self._affine().items()]

    def _affine(self) -> dict[str, cp.Expression]:
        moving = {name: x for name, x in self._subproblem.variables.items() if x.variables()}
        for name, x in moving.items():
            if not x.is_affine():
                raise InputError(
                    f"{type(self._subproblem).__name__}: {name!r} is not affine in the solver's "
                    "variables, so it cannot be held at a point; audit another subproblem"
                )
        return moving

    def _solve(self, goal: Any, constraints: list[cp.Constraint]) -> bool:
        problem = cp.Problem(goal, constraints)
        solver = "HIGHS" if problem.is_mixed_integer() else "CLARABEL"
        try:
            conic.solve(problem, solver, gp=self._subproblem.formulation.gp, fall_back=False)
        except SolverError:
            return False
        return True


class ScaledProbe:
    """The same for a subproblem of the user's own, which is probed at its natural scales."""

    def __init__(self, subproblem: Scaled[Any], region: Model) -> None:
        self._subproblem, self._region = subproblem, region
        self.is_bound = subproblem.kind == "bound"
        self.integer = region.conic.whole is not None
        self.value = subproblem.value_at

    def admits(self, point: Point) -> bool:
        """Tell whether the constraints hold at the iterate, or come within rounding of it."""
        return not math.isnan(pinned(self._region, point, slack=1e-6)[0])

    def ends(self, rng: np.random.Generator, count: int) -> list[Point]:
        """Return `count` random points that the subproblem admits, and then its optimum."""
        region, stepper, conics = self._region, Stepper(), []
        size, moving = len(region.conic.cost), len(region.coordinates)
        for _ in range(count):
            cost, pull = np.zeros((2, size))
            cost[:moving] = rng.normal(size=moving) * 10 ** rng.uniform(-1, 0.5)
            pull[:moving] = not self.integer
            random = replace(region.conic, cost=cost, proximal=pull)
            conics.append(random.boxed(3, moving) if self.integer else random)
        moves = [stepper.move(region, each) for each in (*conics, region.conic)]
        # An answer that is only almost solved may lie outside, and then it shows nothing.
        moves = [m for m in moves if region.exact or m.answer.status == "Solved"]
        layout, ends = region.state.program.layout, [m.state for m in moves if m.answer.solved]
        if region.exact:  # an end far from the iterate is met only at the iterate's scales
            ends = [stepper.repaired(end, ~layout.whole) for end in ends]
            ends = [end for end in ends if max(end.violations.values(), default=0) <= FEASIBILITY]
        points = (layout.point(end.x) for end in ends)
        here = self._subproblem.point
        return [{name: point.get(name, x) for name, x in here.items()} for point in points]


def probe_of(subproblem: Subproblem[Any]) -> Probe | ScaledProbe:
    """Return the probe of a subproblem at its iterate."""
    if isinstance(subproblem, Scaled) and (region := subproblem.region()):
        return ScaledProbe(subproblem, region)
    return Probe(subproblem)


def _size(x: Any) -> float:
    return float(np.max(np.abs(x), initial=0)) or 1.0
