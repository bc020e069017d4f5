"""A whole problem, which is not convex: a correct solver may stop at a local optimum."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cvxcache.checking.report import Trial
from cvxcache.checking.solution import Check, assess, is_game, read_point
from cvxcache.checking.subjects.base import Solver, Subject, failed
from cvxcache.core.comparison import Instance, Reference
from cvxcache.core.errors import InputError, MethodWarning, SolverError
from cvxcache.core.problem import Problem, improvement
from cvxcache.core.registry import Definition, definition_of
from cvxcache.core.result import Result
from cvxcache.core.solve import solve

_NEAR = 1e-4
_STATIONARY = 1e-3
_HOPELESS = 0.5
"""Sending nothing is stationary. This far behind, a local optimum must also beat the start."""


class Whole(Subject):
    """The random models of a registered problem. An instance is a model's `to_data`."""

    instances = 20
    patience = 36

    def __init__(
        self, name: str, known: Definition, tolerance: float | None, feasibility: float
    ) -> None:
        self.name, self.known, self.feasibility = name, known, feasibility
        self.against = next(iter(known.methods))
        self.strict, self.tolerance = (
            tolerance is not None,
            _NEAR if tolerance is None else tolerance,
        )

    def model(self, instance: Instance) -> Problem:
        """Return a new model of the instance."""
        return self.known.model.from_data(deepcopy(instance))

    def draw(self, rng: np.random.Generator, size: int) -> Instance:
        if self.known.draw is None:
            raise InputError(f"{self.name}: draws no random models; give a model of your own")
        return self.known.draw(rng, size).to_data()

    def smaller(self, instance: Instance) -> Iterator[Instance]:
        """Drop runs of the longest axis, usually the files. The model refuses what is no model."""
        arrays = {name: x for name, x in instance.items() if isinstance(x, np.ndarray) and x.ndim}
        count = max((x.shape[-1] for x in arrays.values()), default=0)
        along = {name: x for name, x in arrays.items() if x.shape[-1] == count}
        for parts in dict.fromkeys(min(n, count) for n in (2, 4, 8) if count > 1):
            for run in np.array_split(np.arange(count), parts):
                yield {**instance, **{k: np.delete(x, run, axis=-1) for k, x in along.items()}}

    def prepare(
        self, solver: Solver, instance: Instance
    ) -> tuple[Callable[[], Any], Callable[[], Mapping[str, Any]]]:
        model = self.model(instance)
        return partial(solver, model), model.to_data

    def reference(self, instance: Instance) -> tuple[Reference, float]:
        model = self.model(instance)
        ours = _best(model)
        accurate = ours.status != "solver_failed"
        return Reference(model.decode(ours.variables), accurate), ours.objective

    def judge(self, instance: Instance, answer: Any) -> Trial:
        model = self.model(instance)
        try:
            point = read_point(model, answer)
        except InputError as error:
            return failed(instance, "malformed", f"the answer is malformed: {error}")
        try:
            ours = _best(model)
        except SolverError:
            ours = None
        found = assess(model, point, ours, None, self.feasibility, [])
        return replace(
            self._verdict(instance, model, found, ours),
            behind=found.behind if found.feasible else None,
            violation=max(found.violations.values(), default=0.0),
            answer=point,
            reference=model.decode(ours.variables) if ours else {},
        )

    def _verdict(
        self, instance: Instance, model: Problem, found: Check, ours: Result | None
    ) -> Trial:
        trial = partial(Trial, instance=instance)
        residual = np.inf if found.stationarity is None else found.stationarity
        if not found.feasible:
            return failed(instance, "infeasible", f"the answer {found.message}")
        if not found.passed:
            past = found.gap is not None and found.gap < 0
            return failed(instance, "past-bound" if past else "suboptimal", found.message)
        if is_game(model):
            limit = self.tolerance if self.strict else _STATIONARY
            if residual <= limit:
                return trial(verdict="passed")
            message = f"no equilibrium: its residual is {residual:.2g}, over {limit:g}"
            return failed(instance, "suboptimal", message)
        if ours is None or found.behind is None or ours.status == "solver_failed":
            return trial(verdict="inconclusive", reason="inaccurate", message="our solve failed")
        if found.behind <= self.tolerance:
            return trial(verdict="passed")
        gain = improvement(model.sense, found.objective, model.objective(model.start()))
        excusable = not self.strict and (found.behind < _HOPELESS or gain > 0)
        if excusable and residual <= _STATIONARY:
            return trial(verdict="passed", reason="local")
        message = (
            f"{found.sense}imising, the objective is {found.objective:.10g}, and our best is "
            f"{found.best:.10g}: worse by {found.behind:.2g}, over {self.tolerance:g}"
        )
        if found.stationarity is not None:
            message += f"; the stationarity residual is {residual:.2g}"
        if not self.strict:
            message += "\nif the solver promises only to come near, say how near with `tolerance`"
        if excusable and found.stationarity is None:  # it may be a local optimum, or may not
            return trial(verdict="inconclusive", reason="undecided", message=message)
        return failed(instance, "suboptimal", message)


class Given(Whole):
    """One model, as it is. It may be extended or defined, and so have no data to rebuild from."""

    patience = 0

    def __init__(self, problem: Problem, tolerance: float | None, feasibility: float) -> None:
        super().__init__(problem.name, definition_of(problem), tolerance, feasibility)
        self.problem = problem

    def model(self, instance: Instance) -> Problem:
        return (
            super().model(instance)
            if self.problem.definition is None and instance
            else self.problem
        )

    def drawn(self, instances: int | None, size: int, seed: int) -> list[tuple[int, Instance]]:
        return [(1, self.problem.to_data())]


def _best(model: Problem) -> Result:
    """Solve, and pass on Ctrl-C, which `solve` takes for itself."""
    with warnings.catch_warnings(action="ignore", category=MethodWarning):
        ours = solve(model)
    if ours.status == "interrupted":
        raise KeyboardInterrupt
    return ours
